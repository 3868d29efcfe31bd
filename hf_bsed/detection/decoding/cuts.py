"""Keeping a long sound whole where a window cuts it.

A proposal network misjudges long distances to an edge, which would leave gaps in a long event.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .selection import Detection

_SURE = 0.7  # presence


def reach_cut(
    found: list[Detection], presence: NDArray[Any], frame_length: float, length: float, at_end: bool
) -> list[Detection]:
    """Where a sound is surely present up to one edge of the window, make its proposals one event that reaches it."""
    from_edge = (presence[::-1] if at_end else presence) >= _SURE
    for label in np.flatnonzero(from_edge[0]).tolist():
        reach = min(int(np.append(from_edge[:, label], False).argmin()) * frame_length, length)
        low, high = (length - reach, length) if at_end else (0.0, reach)
        label_events = [event for event in found if event[0] == label]
        found = [event for event in found if event[0] != label] + _join(label_events, low, high)
    return sorted(found)


def _join(events: list[Detection], low: float, high: float) -> list[Detection]:
    """Replace the events of one label that lie mostly from `low` to `high` by one that covers it, up to the others."""
    before = [event for event in events if event[1] + event[2] < 2 * low]
    after = [event for event in events if event[1] + event[2] > 2 * high]
    inside = [event for event in events if event not in before + after]
    if not inside:
        return events
    _, starts, ends, scores = np.array(inside).T
    start = max([min(low, float(starts.min())), *(event[2] for event in before)])
    end = min([max(high, float(ends.max())), *(event[1] for event in after)])
    return [*before, (inside[0][0], start, end, float(np.average(scores, weights=ends - starts))), *after]
