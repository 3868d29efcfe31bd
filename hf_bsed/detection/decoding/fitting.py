"""Choosing events as Algorithm 1 does, but fitting each to its neighbours and to the presence around it.

Plain suppression loses a whole event when its proposals graze a surer neighbour, and long sounds come out too short,
because a proposal network is least exact far from a boundary.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .selection import Detection, select_events

_WEAK = 0.1  # labels whose presence stays below this are many, and not worth the time
_FAINT = 0.03  # nor are such frames of the others
_MOST_OVERLAP = 0.5  # of a proposal's length, with one chosen event
_LONG = 2.0  # seconds; shorter events may be repeats that the presence hardly parts
_STILL_ON = 0.6  # of a long event's score


def fit_events(
    presence: NDArray[Any], durations: NDArray[Any], frame_length: float, max_events: int, length: float
) -> list[Detection]:
    """Like `select_events`. The fitted events of a label lie at least a frame apart."""
    is_weak = presence.max(0) < _WEAK
    weak = np.flatnonzero(is_weak).tolist()
    found = []
    if weak:
        plain = select_events(presence[:, weak], durations[:, weak], frame_length, max_events, length=length)
        found = [(weak[column], start, end, score) for column, start, end, score in plain]
    for label in np.flatnonzero(~is_weak).tolist():
        label_events = _fit(
            presence[:, label].astype(np.float64), durations[:, label], frame_length, max_events, length
        )
        found += [(label, *event) for event in label_events]
    return sorted(found)


def _fit(
    presence: NDArray[np.float64], durations: NDArray[Any], frame_length: float, max_events: int, length: float
) -> list[tuple[float, float, float]]:
    """One label's events, as start, end and score."""
    centres = (np.arange(len(presence)) + 0.5) * frame_length
    proposals = centres[:, None] + durations * [-1, 1]
    starts, ends = proposals.clip(0, length).T
    rank = np.where(starts < ends, presence, -1)
    weights = presence**4 + 1e-12
    allowed = _MOST_OVERLAP * (ends - starts)
    events: list[tuple[float, float, float]] = []

    def frames(start: float, end: float, best: int) -> slice:
        return slice(min(centres.searchsorted(start), best), max(centres.searchsorted(end, "right"), best + 1))

    while len(events) < max_events and rank[best := int(rank.argmax())] >= _FAINT:
        rank[best] = -1
        earliest = max((end + frame_length for _, end, _ in events if end <= centres[best]), default=0.0)
        latest = min((start - frame_length for start, _, _ in events if start >= centres[best]), default=length)
        voters = frames(max(starts[best], earliest), min(ends[best], latest), best)
        start, end = (weights[voters] @ proposals[voters] / weights[voters].sum()).tolist()
        start = max(start, earliest)
        end = min(end, latest)
        if start >= end:
            continue
        inside = frames(start, end, best)
        score = min(float(presence[inside].mean()), 1.0)
        if end - start > _LONG:
            off = np.flatnonzero(presence < _STILL_ON * score)
            first = off[off <= inside.start].max(initial=-1) + 1
            stop = off[off >= inside.stop - 1].min(initial=10**9)
            start = max(min(start, int(first) * frame_length), earliest)
            end = min(max(end, int(stop) * frame_length), latest)
        events.append((start, end, score))
        is_beside = (centres >= start - frame_length) & (centres <= end + frame_length)
        rank[is_beside | (np.minimum(ends, end) - np.maximum(starts, start) > allowed)] = -1
    return events
