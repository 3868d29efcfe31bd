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


class Stack:
    """The detections of many recordings, end to end. Requests share it for as long as those stay the same."""

    def __init__(self, catalogue: Catalogue, parts: Sequence[tuple[ListedRecording, Detections]], seed: int) -> None:
        self.catalogue = catalogue
        self.parts = parts
        self._seed = seed
        self.edges = np.cumsum([0, *(len(found.start) for _, found in parts)])
        self.owner = np.repeat(np.arange(len(parts), dtype=np.int32), np.diff(self.edges))
        self.score = np.concatenate([NOTHING.score, *(found.score for _, found in parts)])
        self.label = np.concatenate([NOTHING.label, *(found.label for _, found in parts)])
        self._reported: tuple[Thresholds, Mask] | None = None

    def holds(self, parts: Sequence[tuple[ListedRecording, Detections]]) -> bool:
        return [(r, id(found)) for r, found in parts] == [(r, id(found)) for r, found in self.parts]

    def is_reported(self, thresholds: Thresholds) -> Mask:
        """The same array while the thresholds are the same."""
        if (known := self._reported) is None or known[0] != thresholds:
            known = self._reported = thresholds, ~(self.score < self.catalogue.limits(thresholds, self.label))
        return known[1]

    @functools.cached_property
    def random_order(self) -> NDArray[np.int32]:
        """Two rows keep their order while others are checked or added."""
        labels = np.array([_number(label) for label in list(self.catalogue.labels)], np.uint64)
        values = [np.zeros(0, np.uint64)]
        for recording, found in self.parts:
            value = np.full(len(found.start), _number(recording.id) + self._seed, np.uint64)
            for part in (found.start * 1e6, labels[found.label], np.zeros(1)):
                value = (value ^ part.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
                value ^= value >> np.uint64(32)
            values.append(value)
        return np.concatenate(values).argsort().astype(np.int32)


class DetectionPool:
    """A stack with its `verdicts`, by recording. `score`, `label`, `verdict` and the masks run over all its rows."""

    def __init__(
        self, stack: Stack, verdicts: Sequence[NDArray[np.int8]], thresholds: Thresholds, skipped: Iterable[Key]
    ) -> None:
        self._stack = stack
        self._catalogue = stack.catalogue
        self._thresholds = thresholds
        self.score = stack.score
        self.label = stack.label
        self.verdict = np.concatenate([np.zeros(0, np.int8), *verdicts])
        self.is_reported = stack.is_reported(thresholds)
        self.is_skipped = np.zeros(len(self.label), bool)
        places = {recording.id: place for place, (recording, _) in enumerate(stack.parts)}
        for id, label, start in skipped:
            if id in places:
                _, found = stack.parts[places[id]]
                is_meant = (found.start == start) & (found.label == self._catalogue.code(label))
                self.is_skipped[slice(*stack.edges[places[id] : places[id] + 2])] |= is_meant
        self.is_skipped &= self.verdict == UNCHECKED

    def having(self, labels: Collection[str] | None, recordings: Collection[str] | None = None) -> Mask:
        """Any of `labels`, in any of the `recordings`, which are ids. `None` is all."""
        among = np.ones(len(self.label), bool)
        if labels is not None:
            codes = [self._catalogue.code(label) for label in labels]
            among = np.isin(np.arange(len(self._catalogue.labels)), codes)[self.label]
        if recordings is not None:
            among &= np.array([recording.id in recordings for recording, _ in self._stack.parts], bool)[
                self._stack.owner
            ]
        return among

    def by_recording(self) -> Iterator[tuple[ListedRecording, NDArray[np.intp]]]:
        for place, (recording, _) in enumerate(self._stack.parts):
            yield recording, np.arange(*self._stack.edges[place : place + 2])

    def by_label(self, rows: NDArray[np.intp]) -> dict[str, NDArray[np.intp]]:
        """Each label's share of `rows`, in their order."""
        codes = self.label[rows]
        small = codes.astype(np.min_scalar_type(len(self._catalogue.labels)))  # which sort far faster
        shares = np.split(rows[small.argsort(kind="stable")], np.bincount(codes).cumsum())
        return {label: own for label, own in zip(self._catalogue.labels, shares, strict=False) if len(own)}

    def shuffled(self, among: Mask) -> NDArray[np.intp]:
        """The rows that a sample may hold, in the random order."""
        order = self._stack.random_order
        return order[(among & ~self.is_skipped & (self.verdict != TRAINED_ON))[order]].astype(np.intp)

    def queue(self, among: Mask, order: Order, count: int) -> Queued:
        """`random` draws from the detections that reach their thresholds; the other orders go on below them."""
        if order == "random":
            rows = self.shuffled(among & self.is_reported)
            rows = rows[self.verdict[rows] == UNCHECKED]
            rank = np.arange(len(rows), dtype=float)
        else:
            rows = np.flatnonzero(among & (self.verdict == UNCHECKED) & ~self.is_skipped)
            if order == "near":
                limits = self._catalogue.limits(self._thresholds, self.label[rows])
                rank = np.abs(self.score[rows] - np.nan_to_num(limits, neginf=0))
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
        return (self._stack.owner[rows].astype(np.intp) << 32) + self.label[rows]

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
        place = self._stack.owner[row]
        recording, found = self._stack.parts[place]
        (event,) = self._catalogue.unpack(found, np.array([row - self._stack.edges[place]]))
        return {**event, "kind": "detection", "recording": recording.id}
