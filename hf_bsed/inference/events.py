"""The events of one window."""

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.selection import Detection
from .windows import Part

_SURE = 0.7  # presence


def decode_window(part: Part, decoder: Decoder) -> list[Detection]:
    """One window's scored events, in recording time."""
    found = decoder.decode(part.arrays["presence"], part.arrays.get("durations"), part.end - part.start)
    if decoder.name == "epn":
        found = _reach_cuts(found, part, decoder.frame_length)
    return [(label, part.start + start, part.start + end, score) for label, start, end, score in found]


def _reach_cuts(found: list[Detection], part: Part, frame_length: float) -> list[Detection]:
    """Where a sound is surely present up to an edge that cuts the recording, make its proposals one that reaches it.

    A proposal network misjudges long distances to an edge, which would leave gaps in a long event.
    """
    length, sure = part.end - part.start, part.arrays["presence"] >= _SURE
    for is_end, is_cut in ((False, part.start > 0), (True, not part.is_last)):
        inwards = sure[::-1] if is_end else sure
        for label in np.flatnonzero(inwards[0] & is_cut).tolist():
            reach = int(np.append(inwards[:, label], False).argmin()) * frame_length
            low, high = (length - reach, length) if is_end else (0.0, reach)
            own = [event for event in found if event[0] == label]
            found = [event for event in found if event[0] != label] + _join(own, max(low, 0.0), min(high, length))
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
