"""What is heard of a recording: a spectrogram at some speed, and the embeddings of the classifier's plain windows.

At a speed of 4, a recording is analysed as if it were played four times slower. That brings ultrasound and very short
sounds into the reach of one spectrogram and one boundary network, and a speed below 1 does so for very low ones.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...audio.buffer import AudioBuffer
from ...classifiers.features import Matrix
from ...classifiers.protocol import Classifier
from ..backends import voice_network
from ..boundaries.decoding import decode
from ..boundaries.features import BLOCK_COLUMNS, COLUMN_LENGTH, HOP, LOGIT_LIMIT, RATE, logits_of, mel_power
from ..boundaries.network import Network
from .voiceprints import VOICE_FRAME, band_shares, voiceprints_of

#: Starts and ends in seconds, `(num_spans, 2)`.
Spans = NDArray[np.float64]

_STRIDE = 9.0  # seconds, at a scale of 1
_MARGIN = 2.0
_SPARE = 0.002  # seconds after a window, which resampling reads
_QUIET = 0.3  # the quantile of a band's power that is its background
_LEAST_BACKGROUND = 1e-6  # of the mean power


class HeardWindows(NamedTuple):
    """A row for each of the classifier's plain windows. There are none without a classifier."""

    spans: Spans
    embeddings: Matrix
    logits: NDArray[np.float16]


class Hearing(Protocol):
    """A recording, or as much of it as has arrived."""

    @property
    def end(self) -> float: ...

    def power(self, start: float, end: float, speed: float) -> Matrix:
        """`(num_columns, num_bands)`."""

    def windows(self, start: float, end: float) -> HeardWindows:
        """Those that reach between the two times."""


class LiveHearing:
    """Works on a buffer. Each window is heard when it is first asked for."""

    def __init__(self, buffer: AudioBuffer, classifier: Classifier | None) -> None:
        self._buffer = buffer
        self._classifier = classifier
        self._heard: dict[int, tuple[Matrix, NDArray[np.float16]]] = {}
        self._length = classifier.num_samples / classifier.description.sampling_rate if classifier else 0.0
        #: Seconds of audio that must follow a time before its windows can be heard.
        self.ahead = self._length + _SPARE

    @property
    def end(self) -> float:
        return self._buffer.end

    def power(self, start: float, end: float, speed: float) -> Matrix:
        rate = round(RATE * speed)
        return mel_power(self._buffer.cut(start, max(round((end - start) * rate), HOP), rate))

    def windows(self, start: float, end: float) -> HeardWindows:
        if self._classifier is None:
            return HeardWindows(np.zeros((0, 2)), np.zeros((0, 0), np.float32), np.zeros((0, 0), np.float16))
        first = int(start / self._length)
        numbers = range(first, max(math.ceil((end - _SPARE) / self._length), first + 1))
        if new := [number for number in numbers if number not in self._heard]:
            size, rate = self._classifier.num_samples, self._classifier.description.sampling_rate
            latest = max(self.end - self._length, 0)  # a probe would learn the silence after a recording's end
            windows = np.stack([self._buffer.cut(min(number * self._length, latest), size, rate) for number in new])
            probabilities, embeddings = self._classifier.run(windows)
            logits = logits_of(probabilities)
            self._heard.update(zip(new, zip(embeddings, logits.astype(np.float16), strict=True), strict=True))
        spans = (np.array(numbers)[:, None] + [0, 1]) * self._length
        return HeardWindows(spans, *map(np.stack, zip(*(self._heard[number] for number in numbers), strict=True)))

    def forget(self, before: float) -> None:
        self._heard = {n: row for n, row in self._heard.items() if (n + 1) * self._length >= before}


class Pace(NamedTuple):
    """How a recording is cut up for a sound. Labels with the same pace share their stretches.

    Each second of the boundary network's stands for `scale` seconds of the recording.
    """

    speed: float
    scale: float

    @classmethod
    def for_sound(cls, speed: float, longest: float) -> "Pace":
        return cls(speed, max(1 / speed, 2.0 ** math.ceil(math.log2(longest / (1.5 * _MARGIN)))))

    @property
    def stride(self) -> float:
        return _STRIDE * self.scale

    @property
    def margin(self) -> float:
        """Seconds that are heard before and after a stride."""
        return _MARGIN * self.scale

    def stretch(self, hearing: Hearing, until: float) -> "Stretch":
        """For the stride that ends at `until`. At the end of a recording, it reaches further back instead."""
        end = min(until + self.margin, hearing.end)
        column = COLUMN_LENGTH / self.speed
        start = max(round((min(until, end) - self.stride - self.margin) / column), 0) * column
        return Stretch(start, end, self, hearing.power(start, end, self.speed), *hearing.windows(start, end))

    def around(self, hearing: Hearing, time: float) -> "Stretch":
        return self.stretch(hearing, (time // self.stride + 1) * self.stride)


@dataclass(eq=False)
class Stretch:
    """Times are seconds from the start of the recording."""

    start: float
    end: float
    pace: Pace
    power: Matrix
    windows: Spans
    embeddings: Matrix
    logits: NDArray[np.float16]

    @property
    def speed(self) -> float:
        return self.pace.speed

    @property
    def column_length(self) -> float:
        return COLUMN_LENGTH / self.speed

    @functools.cached_property
    def _background(self) -> Matrix:
        padded = np.pad(self.power, ((1, 1), (0, 0)), "edge")
        smooth = (padded[:-2] + padded[1:-1] + padded[2:]) / 3
        rank = int(_QUIET * len(smooth))
        return np.partition(smooth, rank, axis=0)[rank] + _LEAST_BACKGROUND * self.power.mean() + 1e-20

    @functools.cached_property
    def sums(self) -> Matrix:
        """The running sums of each band's level above its background, `(num_columns + 1, num_bands)`."""
        return np.pad(np.log1p(self.power / (2 * self._background)), ((1, 0), (0, 0))).cumsum(0)

    @functools.cached_property
    def amplitude_sums(self) -> Matrix:
        """The same of amplitudes, in which a loud band counts for more, however loud its background is."""
        above = (np.sqrt(self.power) - np.sqrt(self._background)).clip(0) / np.sqrt(self._background.min())
        return np.pad(above, ((1, 0), (0, 0))).cumsum(0)

    @functools.cached_property
    def _pooled(self) -> Matrix:
        """What the networks hear, in which a long sound looks as short as others."""
        count = round(self.pace.scale * self.speed)
        power = np.pad(self.power, ((0, -len(self.power) % (count * BLOCK_COLUMNS)), (0, 0)), "symmetric")
        return power.reshape(-1, count, power.shape[1]).mean(1)

    @functools.cached_property
    def _voice_maps(self) -> Matrix:
        return voice_network()(self._pooled)[0]

    def voiceprints(self, spans: Spans, low: int, high: int) -> Matrix:
        frames = band_shares(low, high) @ self._voice_maps
        times = self.start + (np.arange(len(frames))[:, None] + [0, 1]) * VOICE_FRAME * self.pace.scale
        return voiceprints_of(frames, common(spans, times).astype(np.float32))

    def timed(self, network: Network, windows: Spans, logits: Matrix) -> Callable[[int, int], NDArray[np.float64]]:
        """For a row of `logits` and a unit, the result gives each event's start, end and presence."""
        spans = ((windows - self.start) / self.pace.scale).astype(np.float32)
        presence, durations = network(self._pooled, spans, logits.clip(-LOGIT_LIMIT, LOGIT_LIMIT))

        @functools.cache
        def events(row: int, unit: int) -> NDArray[np.float64]:
            found = np.array([each[:3] for each in decode(presence[row, :, unit], durations[row, :, unit], 0.0)])
            found = found.reshape(-1, 3)
            found[:, :2] = (self.start + found[:, :2] * self.pace.scale).clip(max=self.end)
            return found[found[:, 1] > found[:, 0]]

        return events


def common(first: Spans, second: Spans) -> NDArray[np.float64]:
    """The seconds that each of the `first` shares with each of the `second`."""
    return (np.minimum(first[:, 1:2], second[:, 1]) - np.maximum(first[:, :1], second[:, 0])).clip(0)


def iou(first: Spans, second: Spans) -> NDArray[np.float64]:
    shared = common(first, second)
    return shared / (first[:, 1:2] - first[:, :1] + second[:, 1] - second[:, 0] - shared)
