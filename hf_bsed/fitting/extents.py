"""How much of a recording a fit hears, and under which key the cache keeps that."""

import os
from typing import Any

from ..audio.containers import header
from ..audio.excerpts import excerpt
from ..audio.sources import content_of, measure, native_rate
from ..core.events import Span
from ..core.paths import stamp
from ..datasets.recordings import Recording

_UNLABELLED_SECONDS = 120


class Extents:
    """Unless it `hears_all`, only the beginning of an unlabelled recording counts."""

    def __init__(self, hears_all: bool) -> None:
        self._hears_all = hears_all

    def _span(self, recording: Recording) -> Span | None:
        if recording.supervision != "nothing" or self._hears_all:
            return recording.region
        source = _plain(recording.source)
        length = header(source).duration if isinstance(source, str | os.PathLike) else measure(source)
        return None if length and length <= _UNLABELLED_SECONDS else (0, _UNLABELLED_SECONDS)

    def key(self, recording: Recording) -> object:
        source = _plain(recording.source)
        version = stamp(source) if isinstance(source, str | os.PathLike) else (content_of(source), native_rate(source))
        return version, self._span(recording)

    def audio(self, recording: Recording) -> Any:
        """The part of a recording that counts, at its own rate."""
        span = self._span(recording)
        return recording.source if span is None else excerpt(recording.source, span, recording.name)


def _plain(source: Any) -> Any:
    """The path itself, for a dataset's value that holds only a path."""
    is_path = isinstance(source, dict) and not any(source.get(key) is not None for key in ("array", "raw", "bytes"))
    return source["path"] if is_path else source
