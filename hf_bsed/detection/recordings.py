"""Taking recordings through the network and the steps after it. Each is decoded once, in blocks."""

import itertools
import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..audio.buffer import AudioBuffer
from ..audio.samples import Samples
from ..audio.sources import mono_blocks, resampled, source_name
from ..audio.ultrasound import UnheardSounds
from ..classifiers.places import report_removed
from ..core.errors import AudioError
from ..core.events import Event, sort_events
from ..core.places import LabelSearch
from ..core.settings import Settings
from .decoding.decoder import Decoder
from .options import Options
from .prefetch import prefetch
from .steps import END, Filtering, Horizon, Step, TimingRows, advance, ended
from .stitching import Stitcher
from .windows import Part, Run, Window, decode_window, run_all, split

logger = logging.getLogger(__name__)

Value = TypeVar("Value")
Blocks = Iterator[tuple[Samples, int]]

_SILENCE = 1e-4
UNHEARD = (
    "nearly all that stands out in it lies above {:g} kHz, and the model hears nothing higher. For such sounds, "
    "train a model on your own recordings, without --from."
)


class Result(NamedTuple):
    """A recording's events and its length in seconds. `parts` is empty unless asked for. A `search` needs a place."""

    events: list[Event]
    duration: float
    warnings: Sequence[str] = ()
    is_silent: bool = False
    parts: Sequence[Part] = ()
    search: LabelSearch | None = None

    def logged(self) -> "Result":
        """Itself, once its warnings are shown."""
        for warning in self.warnings:
            logger.warning("%s", warning)
        report_removed({"the recording": self.search.removed} if self.search else {})
        return self


def or_raise(result: Value | AudioError) -> Value:
    """For callers that stop at a bad recording."""
    if isinstance(result, AudioError):
        raise result
    return result


def events_of(parts: Iterable[Part], decoder: Decoder, steps: Sequence[Step], buffer: AudioBuffer) -> list[Event]:
    """Decode and stitch one recording's windows, and take the events through the steps as they become final."""
    stitcher = Stitcher()

    def settle(horizon: Horizon) -> list[Event]:
        found = [("ended", event) for event in decoder.report(stitcher.take(horizon.ended_by))]
        return ended(advance(steps, buffer, found, horizon)[0])

    events = []
    for part in parts:
        events += settle(Horizon(part.start, stitcher.earliest_start(part.start)))
        if part.arrays:
            stitcher.add(decode_window(part, decoder), part.start, part.end, part.seam)
    return sort_events(events + settle(END))


class OpenRecording:
    """A recording on its way: its audio buffer and steps, and what has been noticed in it."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.buffer = AudioBuffer()
        self.steps: list[Step] = []
        self.warnings: list[str] = []
        self.is_silent = True

    def warn(self, fault: str) -> None:
        self.warnings.append(f"{self.name}: {fault}")

    def result(
        self, parts: Iterable[Part], decoder: Decoder, keep_parts: bool, on_part: Callable[[Part], None] | None
    ) -> Result | AudioError:
        kept: deque[Part] = deque(maxlen=None if keep_parts else 1)

        def watched() -> Iterator[Part]:
            for part in parts:
                kept.append(part)
                if on_part:
                    on_part(part)
                yield part

        try:
            events = events_of(watched(), decoder, self.steps, self.buffer)
        except AudioError as error:
            return error
        search = next((step.search for step in self.steps if isinstance(step, Filtering)), None)
        return Result(events, kept[-1].end, self.warnings, self.is_silent, list(kept) if keep_parts else (), search)


class Reader:
    """Reads sources one after the other, so that a batch of windows can span several."""

    def __init__(
        self,
        settings: Settings,
        options: Options,
        steps: Callable[[AudioBuffer, Any], list[Step]],
        top: float | None = None,
    ) -> None:
        """`steps` takes a buffer and its source. `top` is the highest frequency heard; by default the network's."""
        self._top = top or settings.sampling_rate / 2
        self._settings = settings
        self._options = options
        self._steps = steps
        self._open: deque[OpenRecording] = deque()
        self._has_warned_of_ultrasound = False

    def run(
        self, network: Run | None, sources: Iterable[Any], batch_size: int, read_ahead: bool = False
    ) -> Iterator[tuple[OpenRecording, Iterator[Part]]]:
        """Each recording with the network's outputs, which must be used up before the next. They raise if it is bad.

        Without a network, an empty part tells of each block that has been read.
        """
        size = batch_size if network else 1
        windows = self._windows(sources, self._split if network else _after_each_block)
        windows = prefetch(windows, 2 * size) if read_ahead else windows
        items = run_all(network or (lambda batch: [{}]), windows, self._settings.timing, size)
        for first in items:
            yield self._open.popleft(), _until_last(itertools.chain([first], items))

    def _split(self, blocks: Blocks) -> Iterator[Window]:
        settings = self._settings
        return split(resampled(blocks, settings.sampling_rate), settings.timing, settings.window_overlap)

    def _windows(
        self, sources: Iterable[Any], cut: Callable[[Blocks], Iterator[Window]]
    ) -> Iterator[Window | AudioError]:
        """A source ends with a last window or with its error."""
        for index, source in enumerate(sources):
            self._open.append(recording := OpenRecording(source_name(source, f"audio item {index}")))
            window = None
            try:
                recording.steps = self._steps(recording.buffer, source)
                for window in cut(self._blocks(source, recording, needs_all=cut is not _after_each_block)):
                    yield window
                if window is None:
                    raise AudioError(f"{recording.name}: it holds too few samples to resample.")
            except AudioError as error:
                yield error

    def _blocks(self, source: Any, recording: OpenRecording, needs_all: bool) -> Blocks:
        options = self._options
        model_rate = self._settings.sampling_rate
        unheard = UnheardSounds(self._top)
        array_rate = model_rate if options.sampling_rate is None else options.sampling_rate
        needs_audio = any(step.reads_audio for step in recording.steps)
        spans = next((step.spans for step in recording.steps if isinstance(step, TimingRows) and not needs_all), None)
        for block, rate in mono_blocks(
            source, options.channel, recording.name, array_rate, options.max_duration, recording.warn, spans
        ):
            if needs_audio:
                recording.buffer.add(block, rate)
            if spans is None and not self._has_warned_of_ultrasound:
                unheard.add(block, rate)
            recording.is_silent = recording.is_silent and bool(np.abs(block).max(initial=0) < _SILENCE)
            yield block, rate
        if unheard.prevail:
            recording.warn(UNHEARD.format(unheard.top / 1000))
            self._has_warned_of_ultrasound = True


def _after_each_block(blocks: Blocks) -> Iterator[Window]:
    nothing = np.zeros(0, np.float32)
    seconds = Fraction(0)
    for block, rate in blocks:
        seconds += Fraction(len(block), rate)
        yield Window(nothing, float(seconds), float(seconds), 0.0, False)
    yield Window(nothing, float(seconds), float(seconds), 0.0, True)


def _until_last(items: Iterable[Part | AudioError]) -> Iterator[Part]:
    for item in items:
        part = or_raise(item)
        yield part
        if part.is_last:
            return
