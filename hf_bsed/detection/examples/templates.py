"""Templates: coarse spectrograms of spans, each stretched to the same few columns, and the search for their like."""

import functools
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...classifiers.features import Matrix
from ..boundaries.features import NUM_BANDS
from .stretches import Spans, Stretch
from .voiceprints import VOICEPRINT_SIZE

Aspect = Literal["amplitudes", "patch", "spectrum", "voice"]

_MOST_BANDS = 32
_BLUR = 0.7  # bands
_FLAT = 0.02  # a spread of levels that is next to none
_LEAST_LIKENESS = 0.1
_VOICE_LENGTH = 1.5  # which sets how closely a probe may follow its examples


@dataclass(frozen=True)
class TemplateView:
    """A span is seen in the bands from `low` to `high`, as `columns` and a quarter as many on each side.

    Its description is a row: that patch in amplitudes and in levels, its spectrum in all bands, its voiceprint, and the
    logarithms of its length and its level.
    """

    low: int
    high: int
    columns: int

    @property
    def _beside(self) -> int:
        return max(round(self.columns / 4), 1)

    @property
    def patch_size(self) -> int:
        return (self.columns + 2 * self._beside) * min(self.high - self.low, _MOST_BANDS)

    @property
    def size(self) -> int:
        return 2 * self.patch_size + _MOST_BANDS + VOICEPRINT_SIZE + 2

    def describe(self, stretch: Stretch, spans: Spans) -> Matrix:
        lengths = np.diff(spans)
        edges = spans[:, :1] + lengths * np.arange(-self._beside, self.columns + self._beside + 1) / self.columns
        filters = _filters(self.low, self.high)
        amplitudes, patches = (_means(stretch, s @ filters, edges) for s in (stretch.amplitude_sums, stretch.sums))
        around = _means(stretch, stretch.sums @ _filters(0, NUM_BANDS), spans[:, :1] + np.arange(-1, 3) * lengths)
        spectra = around[:, 1] - np.minimum(around[:, 0], around[:, 2]) / 2
        levels = patches[:, self._beside : -self._beside].mean(1).max(1, keepdims=True)
        shapes = [_standard(each.reshape(len(spans), self.patch_size)) for each in (amplitudes, patches)]
        voiceprints = stretch.voiceprints(spans, self.low, self.high)
        return np.hstack([*shapes, _standard(spectra), voiceprints, np.log(lengths), np.log(levels + 0.3)], dtype="f")

    def likeness(self, described: Matrix, templates: Matrix, aspect: Aspect = "patch") -> Matrix:
        """The correlation of each description with each template, in one aspect."""
        columns = self._columns(aspect)
        return described[:, columns] @ templates[:, columns].T

    def shape_inputs(self, described: Matrix) -> Matrix:
        """Of a probe: the patch, the spectrum and a constant."""
        shapes = [described[:, self._columns(aspect)] for aspect in ("patch", "spectrum")]
        return np.hstack([*shapes, np.ones_like(described[:, :1])])

    def voice_inputs(self, described: Matrix) -> Matrix:
        return np.hstack([_VOICE_LENGTH * described[:, self._columns("voice")], np.ones_like(described[:, :1])])

    def _columns(self, aspect: Aspect) -> slice:
        edges = (0, self.patch_size, 2 * self.patch_size, 2 * self.patch_size + _MOST_BANDS, -2)
        number = get_args(Aspect).index(aspect)
        return slice(edges[number], edges[number + 1])

    def peaks(self, stretch: Stretch, templates: Matrix, length: float) -> Spans:
        """The spans of this length that are more like the templates than their neighbours are."""
        width = self.columns + 2 * self._beside
        step = length / self.columns / 2
        count = int(max(stretch.end - stretch.start - length, 0) / step) + 1
        times = stretch.start + (np.arange(count + 2 * width) - 2 * self._beside) * step
        halves = _means(stretch, stretch.sums @ _filters(self.low, self.high), times[None])[0]
        columns = (halves[:-1] + halves[1:]) / 2
        shapes = templates[:, self._columns("patch")].reshape(len(templates), width, -1).transpose(1, 0, 2)
        slid = sliding_window_view(columns, count, axis=0)[: 2 * width : 2]
        moments = np.stack([columns.sum(1), np.einsum("ij,ij->i", columns, columns)])
        sums, squares = sliding_window_view(moments, count, axis=1)[:, : 2 * width : 2].sum(1)
        spread = np.sqrt((squares - sums**2 / self.patch_size).clip(0) + _FLAT**2 * self.patch_size)
        correlations = (shapes @ slid).sum(0) / spread
        curve = overall(correlations.T)
        reach = max(self.columns // 2, 1)
        padded = np.concatenate([np.zeros(reach), curve, np.zeros(reach)])
        highest = sliding_window_view(padded, count).max(0)
        starts = stretch.start + step * np.flatnonzero((curve == highest) & (curve > _LEAST_LIKENESS))
        return np.column_stack([starts, (starts + length).clip(max=stretch.end)])


def overall(likeness: Matrix) -> Matrix:
    """For each row, from its likeness to each template."""
    return (likeness.max(1) + likeness.mean(1)) / 2


@functools.cache
def _filters(low: int, high: int) -> Matrix:
    """From all bands to a few blurred ones."""
    count = min(high - low, _MOST_BANDS)
    width = (high - low) / count
    distances = np.arange(NUM_BANDS)[:, None] + 0.5 - (low + (np.arange(count) + 0.5) * width)
    weights = np.exp(-((distances / (_BLUR * width**0.5)) ** 2) / 2)
    return (weights / weights.sum(0)).astype(np.float32)


def _means(stretch: Stretch, sums: Matrix, times: np.ndarray) -> Matrix:
    """From running sums, the means between successive `times` of each row, `(num_rows, num_times - 1, -1)`."""
    places = (times - stretch.start) / stretch.column_length
    inside = places.clip(0, len(sums) - 1.001)
    before = inside.astype(int)
    reached = sums[before]
    reached += (sums[before + 1] - reached) * (inside - before).astype(np.float32)[..., None]
    return np.diff(reached, axis=1) / np.diff(places).astype(np.float32)[..., None]


def _standard(rows: np.ndarray) -> Matrix:
    """Without their means and of the length 1, unless they are flat."""
    rows = rows - rows.mean(1, keepdims=True)
    return rows / np.sqrt(np.einsum("ij,ij->i", rows, rows) + _FLAT**2 * rows.shape[1])[:, None]
