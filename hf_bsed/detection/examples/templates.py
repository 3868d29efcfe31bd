"""Templates: coarse spectrograms of spans, each stretched to the same few columns, and the search for their like."""

import functools
from dataclasses import dataclass

import numpy as np

from ...classifiers.features import Matrix
from ..boundaries.features import NUM_BANDS
from .stretches import Spans, Stretch

_MOST_BANDS = 32
_BLUR = 0.7  # bands
_FLAT = 0.02  # a spread of levels that is next to none
_LEAST_LIKENESS = 0.1


@dataclass(frozen=True)
class TemplateView:
    """A span is seen in the bands from `low` to `high`, as `columns` and a quarter as many on each side.

    Its description is a row: that patch, its spectrum in all bands, and the logarithms of its length and its level.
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
        return self.patch_size + _MOST_BANDS + 2

    def describe(self, stretch: Stretch, spans: Spans) -> Matrix:
        lengths = np.diff(spans)
        edges = np.arange(-self._beside, self.columns + self._beside + 1) / self.columns
        patches = _means(stretch, _filters(self.low, self.high), spans[:, :1] + edges * lengths)
        around = _means(stretch, _filters(0, NUM_BANDS), spans[:, :1] + np.arange(-1, 3) * lengths)
        spectra = around[:, 1] - np.minimum(around[:, 0], around[:, 2]) / 2
        levels = patches[:, self._beside : -self._beside].mean(1).max(1, keepdims=True)
        shapes = [_standard(patches.reshape(len(spans), self.patch_size)), _standard(spectra)]
        return np.hstack([*shapes, np.log(lengths), np.log(levels + 0.3)], dtype="f")

    def likeness(self, described: Matrix, templates: Matrix) -> Matrix:
        """The correlation of each patch with each template's."""
        return described[:, : self.patch_size] @ templates[:, : self.patch_size].T

    def spectral_likeness(self, described: Matrix, templates: Matrix) -> Matrix:
        return described[:, self.patch_size : -2] @ templates[:, self.patch_size : -2].T

    def peaks(self, stretch: Stretch, templates: Matrix, length: float) -> Spans:
        """The spans of this length that are more like the templates than their neighbours are."""
        width = self.columns + 2 * self._beside
        step = length / self.columns / 2
        count = int(max(stretch.end - stretch.start - length, 0) / step) + 1
        times = stretch.start + (np.arange(count + 2 * width) - 2 * self._beside) * step
        halves = _means(stretch, _filters(self.low, self.high), times[None])[0]
        columns = (halves[:-1] + halves[1:]) / 2
        per_column = columns.shape[1]
        shapes = templates[:, : self.patch_size].reshape(-1, per_column)
        products = (columns @ shapes.T).reshape(len(columns), len(templates), width)
        moments = np.column_stack([columns.sum(1), np.einsum("ij,ij->i", columns, columns)])
        parts = [slice(2 * column, 2 * column + count) for column in range(width)]
        sums, squares = np.sum([moments[part] for part in parts], axis=0).T
        spread = np.sqrt((squares - sums**2 / self.patch_size).clip(0) + _FLAT**2 * self.patch_size)
        correlations = np.sum([products[part, :, n] for n, part in enumerate(parts)], axis=0) / spread[:, None]
        curve = (correlations.max(1) + correlations.mean(1)) / 2
        reach = max(self.columns // 2, 1)
        padded = np.concatenate([np.zeros(reach), curve, np.zeros(reach)])
        highest = np.max([padded[shift : shift + count] for shift in range(2 * reach + 1)], axis=0)
        starts = stretch.start + step * np.flatnonzero((curve == highest) & (curve > _LEAST_LIKENESS))
        return np.column_stack([starts, (starts + length).clip(max=stretch.end)])


@functools.cache
def _filters(low: int, high: int) -> Matrix:
    """From all bands to a few blurred ones."""
    count = min(high - low, _MOST_BANDS)
    width = (high - low) / count
    distances = np.arange(NUM_BANDS)[:, None] + 0.5 - (low + (np.arange(count) + 0.5) * width)
    weights = np.exp(-((distances / (_BLUR * width**0.5)) ** 2) / 2)
    return (weights / weights.sum(0)).astype(np.float32)


def _means(stretch: Stretch, filters: Matrix, times: np.ndarray) -> Matrix:
    """The mean levels between successive `times` of each row, `(num_rows, num_times - 1, num_filters)`."""
    sums = stretch.sums @ filters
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
