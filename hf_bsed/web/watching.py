"""Watching an analysis from the page: its progress, its warnings, and stopping it."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Stopped(Exception):
    """Nobody waits for the result any more."""


class Tap:
    """A backend or a classifier with another `run`."""

    def __init__(self, tapped: Any, run: Callable[[Any], Any]) -> None:
        self._tapped = tapped
        self.run = run

    def __getattr__(self, name: str) -> Any:
        return getattr(self._tapped, name)


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.messages.append(record.getMessage())


@contextmanager
def logged_warnings() -> Iterator[list[str]]:
    """Those of this thread."""
    collector = _Collector()
    logger = logging.getLogger("hf_bsed")
    logger.addHandler(collector)
    try:
        yield collector.messages
    finally:
        logger.removeHandler(collector)
