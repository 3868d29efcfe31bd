"""The detections of all recordings as one table, and the order in which to check them."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..core.events import Event
from .catalogue import NOTHING, Catalogue, Detections, ListedRecording, Thresholds
from .verdicts import UNCHECKED

Order = Literal["top", "near", "random"]
#: A recording's id, a label and a start.
Key = tuple[str, str, float]


class Pool:
    """`score`, `label` and `verdict` run over the detections of all the recordings."""

    def __init__(
        self, catalogue: Catalogue, parts: Sequence[tuple[ListedRecording, Detections, NDArray[np.int8]]]
    ) -> None:
        self._catalogue = catalogue
        self._parts = parts
        self._edges = np.cumsum([0, *(len(verdicts) for _, _, verdicts in parts)])
        found = [NOTHING, *(detections for _, detections, _ in parts)]
        self.start = np.concatenate([detections.start for detections in found])
        self.score = np.concatenate([detections.score for detections in found])
        self.label = np.concatenate([detections.label for detections in found])
        self.verdict = np.concatenate([np.zeros(0, np.int8), *(verdicts for _, _, verdicts in parts)])

    def queue(
        self, label: str | None, order: Order, thresholds: Thresholds, seed: int, skipped: Iterable[Key], count: int
    ) -> tuple[list[Event], int]:
        """The next unchecked detections, and how many there are.

        `random` draws from those that reach their thresholds; the other orders go on below them.
        """
        limits = self._catalogue.limits(thresholds, self.label)
        is_open = self.verdict == UNCHECKED
        if label is not None:
            is_open &= self.label == self._catalogue.code(label)
        if order == "random":
            is_open &= ~(self.score < limits)
        places = {recording.id: place for place, (recording, _, _) in enumerate(self._parts)}
        for id, name, start in skipped:
            if id in places:
                file_rows = slice(*self._edges[places[id] : places[id] + 2])
                is_open[file_rows] &= (self.start[file_rows] != start) | (
                    self.label[file_rows] != self._catalogue.code(name)
                )
        rows = np.flatnonzero(is_open)
        if order == "random":
            rank = self._shuffled(rows, seed)
        else:
            rank = (
                -self.score[rows]
                if order == "top"
                else np.abs(self.score[rows] - np.nan_to_num(limits[rows], neginf=0))
            )
        rank = np.nan_to_num(rank, nan=np.inf)
        best = np.flatnonzero(rank <= np.partition(rank, count)[count]) if len(rank) > count else np.arange(len(rank))
        return [self._item(row) for row in rows[best[rank[best].argsort(kind="stable")[:count]]].tolist()], len(rows)

    def _shuffled(self, rows: NDArray[np.intp], seed: int) -> NDArray[np.float64]:
        """A hash of each detection, so that the order holds while others are checked or added."""
        ids = np.array([int(recording.id[:15], 16) for recording, _, _ in self._parts], np.uint64)
        value = np.repeat(ids, np.diff(self._edges))[rows] + np.uint64(seed)
        for part in (self.start[rows] * 1e6, self.label[rows], np.zeros(1)):
            value = (value ^ part.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
            value ^= value >> np.uint64(32)
        return value.astype(np.float64)

    def _item(self, row: int) -> Event:
        place = int(self._edges.searchsorted(row, "right")) - 1
        recording, found, _ = self._parts[place]
        (event,) = self._catalogue.unpack(found, np.array([row - self._edges[place]]))
        return {**event, "kind": "detection", "recording": recording.id}
