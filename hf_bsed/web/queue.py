"""The detections of all recordings as one table, and the orders in which to check them."""

import functools
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.events import Event
from ..core.paths import digest
from .catalogue import NOTHING, Catalogue, Detections, ListedRecording, Thresholds
from .verdicts import TRAINED_ON, UNCHECKED

Order = Literal["spread", "top", "near", "random", "species", "compare"]
#: A recording's id, a label and a start.
Key = tuple[str, str, float]
Mask = NDArray[np.bool_]
_HIGHEST = 2000


class Queued(NamedTuple):
    """The next items, each with its rank, and how many there are in all."""

    ranked: list[tuple[float, Event]]
    left: int


@functools.cache
def _number(name: str) -> int:
    return int(digest(name)[:15], 16)


class DetectionPool:
    """`score`, `label`, `verdict` and the masks run over the detections of all the recordings."""

    def __init__(
        self,
        catalogue: Catalogue,
        parts: Sequence[tuple[ListedRecording, Detections, NDArray[np.int8]]],
        thresholds: Thresholds,
        skipped: Iterable[Key],
        seed: int,
    ) -> None:
        self._catalogue = catalogue
        self._parts = parts
        self._seed = seed
        self._edges = np.cumsum([0, *(len(verdicts) for _, _, verdicts in parts)])
        self._owner = np.repeat(np.arange(len(parts)), np.diff(self._edges))
        self.sources = [detections for _, detections, _ in parts]
        found = [NOTHING, *self.sources]
        self._start = np.concatenate([detections.start for detections in found])
        self.score = np.concatenate([detections.score for detections in found])
        self.label = np.concatenate([detections.label for detections in found])
        self.verdict = np.concatenate([np.zeros(0, np.int8), *(verdicts for _, _, verdicts in parts)])
        self._limits = catalogue.limits(thresholds, self.label)
        self.is_reported = ~(self.score < self._limits)
        self.is_skipped = np.zeros(len(self.label), bool)
        places = {recording.id: place for place, (recording, _, _) in enumerate(parts)}
        for id, label, start in skipped:
            if id in places:
                rows = slice(*self._edges[places[id] : places[id] + 2])
                self.is_skipped[rows] |= (self._start[rows] == start) & (self.label[rows] == catalogue.code(label))
        self.is_skipped &= self.verdict == UNCHECKED

    def having(self, labels: Collection[str] | None, recordings: Collection[str] | None = None) -> Mask:
        """Any of `labels`, in any of the `recordings`, which are ids. `None` is all."""
        among = np.ones(len(self.label), bool)
        if labels is not None:
            among = np.isin(self.label, [self._catalogue.code(label) for label in labels])
        if recordings is not None:
            among &= np.array([recording.id in recordings for recording, _, _ in self._parts], bool)[self._owner]
        return among

    def by_recording(self) -> Iterator[tuple[ListedRecording, NDArray[np.intp]]]:
        for place, (recording, _, _) in enumerate(self._parts):
            yield recording, np.arange(*self._edges[place : place + 2])

    def by_label(self, rows: NDArray[np.intp]) -> dict[str, NDArray[np.intp]]:
        """Each label's share of `rows`, in their order."""
        codes = self.label[rows]
        small = codes.astype(np.min_scalar_type(len(self._catalogue.labels)))  # which sort far faster
        shares = np.split(rows[small.argsort(kind="stable")], np.bincount(codes).cumsum())
        return {label: own for label, own in zip(self._catalogue.labels, shares, strict=False) if len(own)}

    def shuffled(self, among: Mask) -> NDArray[np.intp]:
        """The rows that a sample may hold, in an order that holds while others are checked or added."""
        rows = np.flatnonzero(among & ~self.is_skipped & (self.verdict != TRAINED_ON))
        recordings = np.array([_number(recording.id) for recording, _, _ in self._parts], np.uint64)
        labels = np.array([_number(label) for label in list(self._catalogue.labels)], np.uint64)
        value = recordings[self._owner[rows]] + np.uint64(self._seed)
        for part in (self._start[rows] * 1e6, labels[self.label[rows]], np.zeros(1)):
            value = (value ^ part.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
            value ^= value >> np.uint64(32)
        return rows[value.argsort()]

    def queue(self, among: Mask, order: Order, count: int) -> Queued:
        """`random` draws from the detections that reach their thresholds; the other orders go on below them."""
        if order == "random":
            rows = self.shuffled(among & self.is_reported)
            rows = rows[self.verdict[rows] == UNCHECKED]
            rank = np.arange(len(rows), dtype=float)
        else:
            rows = np.flatnonzero(among & (self.verdict == UNCHECKED) & ~self.is_skipped)
            if order == "near":
                rank = np.abs(self.score[rows] - np.nan_to_num(self._limits[rows], neginf=0))
            else:
                rank = -self.score[rows] if order == "top" else self._spread(rows, count)
        rank = np.nan_to_num(rank, nan=np.inf)
        best = np.flatnonzero(rank <= np.partition(rank, count)[count]) if len(rank) > count else np.arange(len(rank))
        best = best[rank[best].argsort(kind="stable")[:count]]
        return Queued([(rank[place], self.item(rows[place])) for place in best], len(rows))

    def _spread(self, rows: NDArray[np.intp], count: int) -> NDArray[np.float64]:
        """Ranks that are right for the first `count`. Mostly, only the highest scores can be among those."""
        scores = np.nan_to_num(self.score[rows], nan=1).clip(1e-9)
        if len(rows) > _HIGHEST:
            lowest = np.partition(scores, -_HIGHEST)[-_HIGHEST]
            rank = np.zeros(len(rows))
            rank[scores >= lowest] = self._discounted(rows[scores >= lowest], scores[scores >= lowest])
            if np.sum(rank <= -lowest) >= count:
                return rank
        return self._discounted(rows, scores)

    def _group(self, rows: NDArray[np.intp]) -> NDArray[np.intp]:
        return (self._owner[rows] << 32) + self.label[rows]

    def _discounted(self, rows: NDArray[np.intp], scores: NDArray[np.float64]) -> NDArray[np.float64]:
        """A score counts for less with each detection of its label and recording that is checked or comes before it."""
        checked = np.sort(self._group(np.flatnonzero(self.verdict)))
        order = np.lexsort((-scores, self._group(rows)))
        groups = self._group(rows[order])
        before = np.arange(len(rows)) - groups.searchsorted(groups)
        before += checked.searchsorted(groups, "right") - checked.searchsorted(groups)
        rank = np.empty(len(rows))
        rank[order] = -scores[order] / (1 + before)
        return rank

    def item(self, row: int) -> Event:
        place = self._owner[row]
        recording, found, _ = self._parts[place]
        (event,) = self._catalogue.unpack(found, np.array([row - self._edges[place]]))
        return {**event, "kind": "detection", "recording": recording.id}
