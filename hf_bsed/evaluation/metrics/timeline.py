"""The events of many recordings laid end to end, so that one label is matched in a few array operations."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.events import Event

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Spans(NamedTuple):
    """One label's events, sorted and not overlapping. `file` numbers the recording."""

    start: Floats
    end: Floats
    score: Floats
    file: Indices

    def where(self, keep: NDArray[Any]) -> "Spans":
        return Spans(*(column[keep] for column in self))


def concatenate(several: Sequence[Spans]) -> Spans:
    """All their events, one after the other, so neither sorted nor apart."""
    return Spans._make(np.concatenate(column) for column in zip(*several, strict=True))


def as_rows(events: Sequence[Event], ids: Mapping[str, int]) -> Floats:
    """Rows of label id, start, end and score (1 if there is none). Events of other labels are left out."""
    rows = [(ids[e["label"]], e["start"], e["end"], e.get("score", 1.0)) for e in events if e["label"] in ids]
    return np.array(rows, dtype=np.float64).reshape(-1, 4)


def origins_of(*systems: Sequence[Floats]) -> Floats:
    """Where each recording begins on a timeline with room for all systems (rows for each recording).

    Recordings begin on whole seconds, so a grid of one-second segments is the same as in each alone.
    """
    extents = np.max([[rows[:, 2].max(initial=0) if len(rows) else 0 for rows in system] for system in systems], axis=0)
    sizes = np.ceil(extents) + 1
    return np.cumsum(sizes) - sizes


def lay_out(num_labels: int, origins: Floats, *systems: Sequence[Floats]) -> list[list[Spans]]:
    """For each system, its `Spans` by label id, on the common timeline."""
    result = []
    for system in systems:
        file = np.repeat(np.arange(len(system)), [len(rows) for rows in system])
        label, start, end, score = np.concatenate(system).T
        start = start + origins[file]
        end = end + origins[file]
        order = np.lexsort((start, label))
        rows_by_label = np.split(order, label[order].searchsorted(np.arange(1, num_labels)))
        result.append([Spans(start[i], end[i], score[i], file[i]) for i in rows_by_label])
    return result


def expand(first: Indices, stop: Indices) -> tuple[Indices, Indices]:
    """All pairs (i, j) with `first[i] <= j < stop[i]`."""
    counts = np.maximum(stop - first, 0)
    owner = np.repeat(np.arange(len(first)), counts)
    return owner, np.arange(len(owner)) + (first - counts.cumsum() + counts)[owner]


def segments(spans: Spans) -> tuple[Indices, Indices]:
    """All pairs of an event's index and a one-second segment that it touches."""
    return expand(np.floor(spans.start.round(6)).astype(np.intp), np.ceil(spans.end.round(6)).astype(np.intp))


def intersections(found: Spans, true: Spans) -> tuple[Indices, Indices, Floats]:
    """Every overlapping pair, as two indices and the seconds in common."""
    i, j = expand(true.end.searchsorted(found.start, "right"), true.start.searchsorted(found.end))
    return i, j, np.minimum(found.end[i], true.end[j]) - np.maximum(found.start[i], true.start[j])
