"""What the second stage hears of each event, gathered as the audio passes."""

import functools
import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import soxr

from ..audio.samples import Samples
from ..audio.spectra import hann, mel_filters
from ..core.events import Event
from .protocol import Classifier, Prediction, Vector

_LONGEST = 30.0  # seconds at the end of an event by which it is judged
_MOST_WINDOWS = 4  # for one long event
_BANDS = 24
_MOMENTS = 4
_FINE_BANDS = 48
_COLUMNS = 16
_RANGE = 40  # decibels
SHAPE_SIZE = _MOMENTS * _BANDS + _FINE_BANDS


class Cue(NamedTuple):
    """An event, its own small spectrogram, and the classifier's answer for the window around it, if there is one."""

    event: Event
    shape: Vector
    answer: Prediction | None


class AudioBuffer:
    """The latest audio of a recording, at the rate at which it began."""

    def __init__(self) -> None:
        self._rate = 0
        self._blocks: deque[tuple[int, Samples]] = deque()
        self._size = 0

    @property
    def end(self) -> float:
        return self._size / self._rate if self._rate else 0.0

    def add(self, samples: Samples, rate: int) -> None:
        self._rate = self._rate or rate
        block = samples.copy() if rate == self._rate else soxr.resample(samples, rate, self._rate)
        self._blocks.append((self._size, block))
        self._size += len(block)

    def forget(self, before: float) -> None:
        while len(self._blocks) > 1 and self._blocks[1][0] <= before * self._rate:
            self._blocks.popleft()

    def cut(self, start: float, num_samples: int, rate: int) -> Samples:
        """Silence stands in for what is not held."""
        first = round(start * self._rate)
        piece = np.zeros(math.ceil(num_samples * self._rate / rate) + 1, np.float32)
        for position, block in self._blocks:
            low = max(first, position)
            high = min(first + len(piece), position + len(block))
            if low < high:
                piece[low - first : high - first] = block[low - position : high - position]
        return (piece if rate == self._rate else soxr.resample(piece, self._rate, rate))[:num_samples]


class Listener:
    """Gives the cues of one recording's events. Neighbours share a window, and none is run where there is no event.

    Spectrograms are taken at `shape_rate`, and are empty without one.
    """

    def __init__(self, classifier: Classifier | None, shape_rate: int | None) -> None:
        self.tape = AudioBuffer()
        self._classifier = classifier
        self._shape_rate = shape_rate
        self._waiting: list[Event] = []
        #: Seconds; also the longest that an event waits for its neighbours and its window.
        self.window_length = classifier.num_samples / classifier.description.sampling_rate if classifier else 0.0
        stated = classifier.description.group_length if classifier else None
        self._group_length = min(stated or self.window_length / 2, self.window_length)

    def take(self, events: Iterable[Event], settled: float = math.inf) -> list[Cue]:
        """The cues that are ready, given that all events which end by `settled` have now been handed in."""
        self._waiting = sorted([*self._waiting, *events], key=lambda event: event["start"])
        cues = []
        while self._waiting and (settled == math.inf or self._is_ready(self._waiting[0], settled)):
            first, *others = self._waiting
            reach = first["start"] + self._group_length
            group = [first, *(event for event in others if event["end"] <= reach)]
            self._waiting = [event for event in others if event["end"] > reach]
            answer = self._answer(first["start"], max(event["end"] for event in group))
            cues += [Cue(event, self._shape(event), answer) for event in group]
        self.tape.forget(settled - _LONGEST - 2 * self.window_length)
        return cues

    def _is_ready(self, first: Event, settled: float) -> bool:
        reach = first["start"] + self._group_length
        window_end = first["start"] + (self._group_length + self.window_length) / 2
        return settled >= reach and self.tape.end >= max(window_end, self.window_length)

    def _answer(self, start: float, end: float) -> Prediction | None:
        classifier = self._classifier
        if classifier is None:
            return None
        start = max(start, end - _LONGEST)
        count = min(math.ceil((end - start) / self.window_length), _MOST_WINDOWS)
        centres = start + (np.arange(count) + 0.5) * (end - start) / count
        firsts = (centres - self.window_length / 2).clip(0, max(self.tape.end - self.window_length, 0))
        rate = classifier.description.sampling_rate
        answers = classifier.run(np.stack([self.tape.cut(first, classifier.num_samples, rate) for first in firsts]))
        return Prediction(*(values.mean(0) for values in answers))

    def _shape(self, event: Event) -> Vector:
        """A coarse spectrogram and a finer mean spectrum."""
        rate = self._shape_rate
        if rate is None:
            return np.zeros(0, np.float32)
        start = max(event["start"], event["end"] - _LONGEST)
        size = max(round((event["end"] - start) * rate), 1)
        taper, filters = _analysis(rate)
        samples = np.pad(self.tape.cut(start, size, rate), (0, max(len(taper) - size, 0)))
        firsts = np.linspace(0, len(samples) - len(taper), _COLUMNS).astype(int)
        power = np.abs(np.fft.rfft(samples[firsts[:, None] + np.arange(len(taper))] * taper)) ** 2 @ filters
        coarse = power.reshape(_MOMENTS, -1, _BANDS, _FINE_BANDS // _BANDS).mean((1, 3))
        return np.concatenate([_levels(coarse).ravel(), _levels(power.mean(0))], dtype=np.float32)


@functools.cache
def _analysis(rate: int) -> tuple[np.ndarray, np.ndarray]:
    """A taper, and filters from its spectrum to the fine bands."""
    size = 512
    return hann(size, size), mel_filters(rate, size, _FINE_BANDS, rate / 200, 0.47 * rate).T


def _levels(power: np.ndarray) -> np.ndarray:
    """From 1 for the peak down to 0."""
    decibels = 10 * np.log10(power + 1e-20)
    return (1 + (decibels - decibels.max()) / _RANGE).clip(0)
