"""Feature extraction: what a classifier and a small spectrogram tell of each event."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..audio.buffer import AudioBuffer
from ..audio.spectra import hann, mel_filters
from ..core.events import LONGEST_HEARD, Event
from .protocol import Classifier, Prediction

Matrix = NDArray[np.float32]

_MOST_WINDOWS = 4  # for one long event
_BANDS = 24
_MOMENTS = 4
_FINE_BANDS = 48
_COLUMNS = 16
_RANGE = 40  # decibels
SHAPE_SIZE = _MOMENTS * _BANDS + _FINE_BANDS


class Features(NamedTuple):
    """The first five have a row for each event, and the last two for each of the classifier's windows."""

    #: Start and end.
    spans: NDArray[np.float64]
    #: The network's score and the id of its label; 0 and -1 for an event that a user gave.
    network_scores: NDArray[np.float64]
    network_labels: NDArray[np.intp]
    shapes: Matrix
    #: The row of the window around the event.
    windows: NDArray[np.intp]
    probabilities: Matrix
    embeddings: Matrix

    def at(self, rows: NDArray[np.intp] | slice) -> "Features":
        """Of some of the events."""
        used, windows = np.unique(self.windows[rows], return_inverse=True)
        of_events = (self.spans[rows], self.network_scores[rows], self.network_labels[rows], self.shapes[rows])
        return Features(*of_events, windows, self.probabilities[used], self.embeddings[used])


def joined(several: Sequence[Features]) -> Features:
    firsts = np.cumsum([0, *(len(features.embeddings) for features in several)])
    shifted = [
        features._replace(windows=features.windows + first) for features, first in zip(several, firsts, strict=False)
    ]
    return Features(*map(np.concatenate, zip(*shifted, strict=True)))


class FeatureExtractor:
    """For one recording. Neighbouring events share a window, and none is run where there is no event.

    Args:
        labels: the network's.
        shape_rate: at which spectrograms are taken. They are empty without one.
    """

    def __init__(
        self, buffer: AudioBuffer, classifier: Classifier | None, labels: list[str], shape_rate: int | None
    ) -> None:
        self._buffer = buffer
        self._classifier = classifier
        self._ids = {label: index for index, label in enumerate(labels)}
        self._shape_rate = shape_rate
        self.waiting: list[Event] = []
        #: Seconds; also the longest that an event waits for its neighbours and its window.
        self.window_length = classifier.num_samples / classifier.description.sampling_rate if classifier else 0.0
        stated = classifier.description.group_length if classifier else None
        self._group_length = min(stated or self.window_length / 2, self.window_length)

    def take(self, events: Iterable[Event], ended_by: float = math.inf) -> Features | None:
        """Of the events that are ready, if any, given that all which end by `ended_by` have now been handed in."""
        self.waiting = sorted([*self.waiting, *events], key=lambda event: event["start"])
        groups = []
        while self.waiting and (ended_by == math.inf or self._is_ready(self.waiting[0], ended_by)):
            first, *others = self.waiting
            reach = first["start"] + self._group_length
            groups.append([first, *(event for event in others if event["end"] <= reach)])
            self.waiting = [event for event in others if event["end"] > reach]
        if not groups:
            return None
        ready = [event for group in groups for event in group]
        predictions = [self._predict(group[0]["start"], max(event["end"] for event in group)) for group in groups]
        return Features(
            np.array([(event["start"], event["end"]) for event in ready], np.float64),
            np.array([event.get("score", 0) for event in ready], np.float64),
            np.array([self._ids[event["label"]] if "label" in event else -1 for event in ready], np.intp),
            np.array([self._shape(event) for event in ready], np.float32),
            np.repeat(np.arange(len(groups)), [len(group) for group in groups]),
            *(np.array(values, np.float32) for values in zip(*predictions, strict=True)),
        )

    def _is_ready(self, first: Event, ended_by: float) -> bool:
        reach = first["start"] + self._group_length
        window_end = first["start"] + (self._group_length + self.window_length) / 2
        return ended_by >= reach and self._buffer.end >= max(window_end, self.window_length)

    def _predict(self, start: float, end: float) -> Prediction:
        """The mean over the windows that cover a span."""
        classifier = self._classifier
        if classifier is None:
            return Prediction(np.zeros(0, np.float32), np.zeros(0, np.float32))
        start = max(start, end - LONGEST_HEARD)
        count = min(math.ceil((end - start) / self.window_length), _MOST_WINDOWS)
        centres = start + (np.arange(count) + 0.5) * (end - start) / count
        firsts = (centres - self.window_length / 2).clip(0, max(self._buffer.end - self.window_length, 0))
        rate = classifier.description.sampling_rate
        windows = np.stack([self._buffer.cut(first, classifier.num_samples, rate) for first in firsts])
        return Prediction(*(values.mean(0) for values in classifier.run(windows)))

    def _shape(self, event: Event) -> Matrix:
        """A coarse spectrogram and a finer mean spectrum."""
        rate = self._shape_rate
        if rate is None:
            return np.zeros(0, np.float32)
        start = max(event["start"], event["end"] - LONGEST_HEARD)
        size = max(round((event["end"] - start) * rate), 1)
        taper, filters = _analysis(rate)
        samples = np.pad(self._buffer.cut(start, size, rate), (0, max(len(taper) - size, 0)))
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
