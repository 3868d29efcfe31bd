"""Decoding audio beside inference."""

import queue
import threading
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")


def prefetch(items: Iterable[Item], size: int) -> Iterator[Item]:
    """Produce up to `size` items ahead, in another thread."""
    ready: queue.Queue[tuple[Any, ...] | BaseException] = queue.Queue(size)

    def produce() -> None:
        try:
            for item in items:
                ready.put((item,))
            ready.put(())
        except BaseException as error:
            ready.put(error)

    threading.Thread(target=produce, daemon=True).start()
    while message := ready.get():
        if isinstance(message, BaseException):
            raise message
        yield message[0]
