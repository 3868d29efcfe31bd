"""Decoding audio beside inference."""

import queue
import threading
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")
_PATIENCE = 2.0  # seconds for the thread to let go of its file and resampler, if the reader stops early


def prefetch(items: Iterable[Item], size: int) -> Iterator[Item]:
    """Produce up to `size` items ahead, in another thread."""
    ready: queue.Queue[tuple[Any, ...] | BaseException] = queue.Queue(size)
    abandoned = threading.Event()

    def produce() -> None:
        try:
            for item in items:
                ready.put((item,))
                if abandoned.is_set():
                    return
            ready.put(())
        except BaseException as error:
            ready.put(error)

    thread = threading.Thread(target=produce, daemon=True)
    thread.start()
    try:
        while message := ready.get():
            if isinstance(message, BaseException):
                raise message
            yield message[0]
    finally:
        abandoned.set()
        while not ready.empty():
            ready.get()
        thread.join(_PATIENCE)
