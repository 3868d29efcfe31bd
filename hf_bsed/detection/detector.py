"""The one owner of "run this model with these options": audio to windows, frames and events."""

import itertools
import logging
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..audio.bands import with_bands
from ..audio.replay import Replay
from ..audio.samples import Samples
from ..audio.sources import read_blocks, source_name
from ..audio.ultrasound import UnheardSounds
from ..classifiers.classification import Namer, candidate_threshold, classifier_of
from ..classifiers.protocol import Classifier
from ..core.errors import AudioError, BsedError
from ..core.events import Event, merge_events, sort_events
from ..core.paths import digest
from ..core.settings import Settings
from .backends.protocol import Backend
from .decoding.decoder import Decoder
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
    `settings` stands in for the backend's, to try other decoding settings. `classifier` is the one that the options
    or settings name, if it is loaded already.
    """

    def __init__(
        self,
        backend: Backend,
        options: Options | None = None,
        settings: Settings | None = None,
        classifier: Classifier | None = None,
    ) -> None:
        self.backend = backend
        self.options = options or Options()
        self.settings = settings or backend.settings
        self.timing = self.settings.timing
        given = self.options
        self.namer: Namer | None = None
        #: `labels`, `thresholds` and `wanted` are those of the last stage; the decoder's are the network's.
        if given.classifier or self.settings.second_stage:
            classifier = classifier or classifier_of(self.settings.second_stage, given.classifier)
            self.namer = Namer(self.settings, classifier, given.threshold, given.labels, given.species_list)
            floor = candidate_threshold(self.settings, given.decoder)
            self.decoder = Decoder(self.settings, given.decoder, floor, None, given.max_events, given.max_classes)
            self.labels = self.namer.labels
            self.thresholds = self.namer.thresholds
            self.wanted = self.namer.wanted
        elif given.species_list:
            raise BsedError("A species list limits a classifier's labels, and there is none. Try --model birdnet.")
        else:
            self.decoder = Decoder(
                self.settings, given.decoder, given.threshold, given.labels, given.max_events, given.max_classes
            )
            self.labels = self.settings.labels
            self.thresholds = dict(zip(self.labels, self.decoder.thresholds.tolist(), strict=True))
            self.wanted = [self.labels[index] for index in self.decoder.wanted]

    @property
    def notice(self) -> str | None:
        """The terms of both stages."""
        classifier = self.namer.classifier if self.namer else None
        return (
            " ".join(filter(None, [self.settings.notice, classifier.description.terms if classifier else None])) or None
        )

    @property
    def highest_rate(self) -> int:
        """At which either stage hears."""
        classifier = self.namer and self.namer.classifier
        return max(self.timing.sampling_rate, classifier.description.sampling_rate if classifier else 0)

    def scoring_identity(self) -> str:
        """Changes when the model or its classifier does, but for the saved thresholds."""
        return digest(self.backend.identity(), self.namer and self.namer.identity())

    def identity(self) -> str:
        stage = self.settings.second_stage
        return digest(self.scoring_identity(), self.settings.thresholds, stage and stage.thresholds)

    def with_options(self, **changes: Any) -> "Detector":
        loaded = self.namer.classifier if self.namer and "classifier" not in changes else None
        return Detector(self.backend, self.options.updated(**changes), self.settings, loaded)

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
                parts.append(item._replace(heard=()))
            if isinstance(item, AudioError) or item.is_last:
                yield item if isinstance(item, AudioError) else parts
                parts = []

    def events(self, parts: Sequence[Part]) -> list[Event]:
        """Decode one recording's outputs, without running the network again. A second stage needs `detect`."""
        assert self.namer is None
        return or_raise(next(self._results(parts))).events

    def frames(self, parts: Sequence[Part]) -> Frames:
        """Stitch one recording's outputs."""
        length = self.timing.frame_length
        presence, onset, offset = (join(parts, length, name) for name in Frames._fields[:3])
        return Frames(presence, onset, offset, self.settings.labels, length)

    def stream(self, delay: float = 1.0) -> Stream:
        if self.options.frequencies:
            raise BsedError("A stream cannot measure frequencies, which takes a second pass. Give frequencies=False.")
        return Stream(self.backend, self.timing, self.decoder, self.options, delay, self.namer)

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
        heard: list[tuple[Samples, int]] = []

        def watch(block: Samples, native_rate: int) -> None:
            if not has_warned:
                unheard.add(block, native_rate)
            if self.namer:
                heard.append((block, native_rate))

        for index, source in enumerate(sources):
            name = source_name(source, f"audio item {index}")
            unheard = UnheardSounds(rate / 2)
            heard.clear()
            blocks = read_blocks(
                source, rate, given.channel, name, given.sampling_rate, given.max_duration, on_native_block=watch
            )
            window = None
            try:
                for window in split(blocks, self.timing, self.settings.window_overlap):
                    if window.is_last and unheard.prevail:
                        logger.warning(_UNHEARD, name, unheard.top / 1000)
                        has_warned = True
                    yield window._replace(heard=tuple(heard))
                    heard.clear()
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
        items = iter(parts)
        for first in items:
            yield self._result(itertools.chain([first], items), keep)

    def _result(self, parts: Iterator[Part | AudioError], keep: bool) -> Result | AudioError:
        """Takes no more of `parts` than one recording's."""
        stitcher = Stitcher()
        listener = self.namer.listener() if self.namer else None
        events = []
        kept = []

        def settle(until: float) -> list[Event]:
            found = self.decoder.report(stitcher.take(until))
            return self.namer.events(listener.take(found, until)) if self.namer and listener else found

        while isinstance(part := next(parts), Part):
            if listener:
                for block, rate in part.heard:
                    listener.tape.add(block, rate)
            events += settle(part.start)
            stitcher.add(decode_window(part, self.decoder), part.start, part.end, part.seam)
            if keep:
                kept.append(part._replace(heard=()))
            if part.is_last:
                return Result(self._tidy(events + settle(math.inf)), part.end, kept)
        return part

    def _tidy(self, events: list[Event]) -> list[Event]:
        gap = self.options.merge_gap
        shortest = (self.options.min_length or 0) - 1e-9
        events = sort_events(events if gap is None else merge_events(events, gap))
        return [event for event in events if event["end"] - event["start"] >= shortest]
