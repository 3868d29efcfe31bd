"""The one owner of "run this model with these options": audio to windows, frames and events."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..audio.bands import with_bands
from ..audio.replay import Replay
from ..audio.sources import read_blocks, source_name
from ..audio.ultrasound import UnheardSounds
from ..core.errors import AudioError, BsedError
from ..core.events import Event, merge_events, sort_events
from ..core.settings import Settings
from ..decoding.decoder import Decoder
from .backends.protocol import Backend
from .options import Options
from .prefetch import prefetch
from .stitching import Stitcher
from .streaming import Stream
from .windows import Part, Window, decode_window, join, run_all, split

logger = logging.getLogger(__name__)

Value = TypeVar("Value")

_UNHEARD = (
    "%s: nearly all that stands out in it lies above %g kHz, and the model hears nothing higher. For such sounds, "
    "train a model on your own recordings, without --from."
)


class Frames(NamedTuple):
    """Probabilities over a whole recording, `(num_frames, num_labels)`. Frame `t` begins at `t * frame_length` s."""

    presence: NDArray[np.float32]
    onset: NDArray[np.float32]
    offset: NDArray[np.float32]
    labels: list[str]
    frame_length: float


class Result(NamedTuple):
    """A recording's events and its length in seconds. `parts` is empty unless it was asked for."""

    events: list[Event]
    duration: float
    parts: Sequence[Part] = ()


def or_raise(result: Value | AudioError) -> Value:
    """For callers that stop at a bad recording."""
    if isinstance(result, AudioError):
        raise result
    return result


class Detector:
    """Holds no state between calls, so threads can share it.

    Methods that take several sources give one result for each, in order: a bad source gives its error, as a value.
    `settings` stands in for the backend's, to try other decoding settings.
    """

    def __init__(self, backend: Backend, options: Options | None = None, settings: Settings | None = None) -> None:
        self.backend = backend
        self.options = options or Options()
        self.settings = settings or backend.settings
        self.timing = self.settings.timing
        self.labels = self.settings.labels
        given = self.options
        self.decoder = Decoder(
            self.settings, given.decoder, given.threshold, given.labels, given.max_events, given.max_classes
        )

    def with_options(self, **changes: Any) -> "Detector":
        return Detector(self.backend, self.options.updated(**changes), self.settings)

    def detect(
        self, sources: Iterable[Any], keep_parts: bool = False, read_ahead: bool = False
    ) -> Iterator[Result | AudioError]:
        """Each source's events. Without `keep_parts`, memory does not grow with a recording's length."""
        if self.options.frequencies:
            return self._detect_with_bands(sources, keep_parts, read_ahead)
        return self._results(self._parts(sources, read_ahead), keep_parts)

    def analyse(self, sources: Iterable[Any], embed: bool = False) -> Iterator[list[Part] | AudioError]:
        """All the network's outputs, or its embeddings, for each source; for `events`, `frames` and `join`."""
        parts: list[Part] = []
        for item in self._parts(sources, embed=embed):
            if isinstance(item, Part):
                parts.append(item)
            if isinstance(item, AudioError) or item.is_last:
                yield item if isinstance(item, AudioError) else parts
                parts = []

    def events(self, parts: Sequence[Part]) -> list[Event]:
        """Decode one recording's outputs, without running the network again."""
        return or_raise(next(self._results(parts))).events

    def frames(self, parts: Sequence[Part]) -> Frames:
        """Stitch one recording's outputs."""
        length = self.timing.frame_length
        presence, onset, offset = (join(parts, length, name) for name in Frames._fields[:3])
        return Frames(presence, onset, offset, self.labels, length)

    def stream(self, delay: float = 1.0) -> Stream:
        if self.options.frequencies:
            raise BsedError("A stream cannot measure frequencies, which takes a second pass. Give frequencies=False.")
        return Stream(self.backend, self.timing, self.decoder, self.options, delay)

    def _detect_with_bands(self, sources: Iterable[Any], keep: bool, read_ahead: bool) -> Iterator[Result | AudioError]:
        held: deque[Replay] = deque()

        def remembered() -> Iterator[Any]:
            for index, source in enumerate(sources):
                held.append(replay := Replay(source, source_name(source, f"audio item {index}")))
                yield replay.source

        array_rate = self.options.sampling_rate or self.timing.sampling_rate
        for result in self._results(self._parts(remembered(), read_ahead), keep):
            with held.popleft() as replay:
                try:
                    if isinstance(result, Result) and result.events:
                        blocks, rate = replay.read(array_rate, self.options.channel)
                        result = result._replace(
                            events=with_bands(result.events, blocks, rate, self.timing.frame_length)
                        )
                except AudioError as error:
                    result = error
            yield result

    def _windows(self, sources: Iterable[Any]) -> Iterator[Window | AudioError]:
        """A source ends with a last window or with its error."""
        given = self.options
        rate = self.timing.sampling_rate
        has_warned = False
        for index, source in enumerate(sources):
            name = source_name(source, f"audio item {index}")
            unheard = UnheardSounds(rate / 2)
            watch = None if has_warned else unheard.add
            blocks = read_blocks(
                source, rate, given.channel, name, given.sampling_rate, given.max_duration, on_native_block=watch
            )
            window = None
            try:
                for window in split(blocks, self.timing):
                    if window.is_last and unheard.prevail:
                        logger.warning(_UNHEARD, name, unheard.top / 1000)
                        has_warned = True
                    yield window
                if window is None:
                    raise AudioError(f"{name}: it holds too few samples to resample.")
            except AudioError as error:
                yield error

    def _parts(
        self, sources: Iterable[Any], read_ahead: bool = False, embed: bool = False
    ) -> Iterator[Part | AudioError]:
        size = self.options.batch_size or self.backend.batch_size
        windows = self._windows(sources)
        windows = prefetch(windows, 2 * size) if read_ahead else windows
        return run_all(self.backend.embed if embed else self.backend.run, windows, self.timing, size)

    def _results(self, parts: Iterable[Part | AudioError], keep: bool = False) -> Iterator[Result | AudioError]:
        stitcher = Stitcher()
        events = []
        kept = []
        for part in parts:
            if isinstance(part, AudioError):
                yield part
            else:
                events += self.decoder.report(stitcher.take(part.start))
                stitcher.add(decode_window(part, self.decoder), part.start, part.end, part.seam)
                if keep:
                    kept.append(part)
                if not part.is_last:
                    continue
                yield Result(self._tidy(events + self.decoder.report(stitcher.take())), part.end, kept)
            stitcher = Stitcher()
            events = []
            kept = []

    def _tidy(self, events: list[Event]) -> list[Event]:
        gap = self.options.merge_gap
        shortest = (self.options.min_length or 0) - 1e-9
        events = sort_events(events if gap is None else merge_events(events, gap))
        return [event for event in events if event["end"] - event["start"] >= shortest]
