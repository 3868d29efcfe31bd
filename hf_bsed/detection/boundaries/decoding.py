"""From the network's frames to spans of time.

The presence says how many events there are, and about where. Alone, as in Algorithm 1 of Schmid et al., the proposals
break a sound that the network is unsure of into notes, and cut long ones short. So they only place a boundary
within the frames just outside an event.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .features import FRAME_LENGTH
from .network import Array

#: Where the network is unsure which source is meant, the presence has a floor. Up to this much of it is taken off.
_MOST_DOUBT = 0.3
_LEAST_PEAK = 0.04
#: Shares of a peak's presence: a dip below the first parts two events, and an event ends below the second.
_DIP = 0.65
_EDGE = 0.4
_REACH = 2  # frames by which proposals may widen an event


class Timed(NamedTuple):
    """Seconds, and the mean presence around the event's peak."""

    start: float
    end: float
    presence: float


def decode(presence: Array, durations: Array, origin: float) -> list[Timed]:
    """One label's spans, in order and apart, from `(num_frames,)` and `(num_frames, 2)`. Frames start at `origin`."""
    doubt = min(float(np.partition(presence, len(presence) // 10)[len(presence) // 10]), _MOST_DOUBT)
    excess = presence - doubt
    cores = _cores(excess)
    valleys = [stop + int(excess[stop:first].argmin()) for (_, stop), (first, _) in itertools.pairwise(cores)]
    proposals = np.arange(0.5, len(presence))[:, None] + durations * [-1, 1] / FRAME_LENGTH
    spans = []
    for (first, stop), before, after in zip(cores, [-1, *valleys], [*valleys, len(presence)], strict=False):
        core = presence[first:stop]
        total = float(core.sum())
        height = float(excess[first:stop].max())
        low, high = _run_around(first, excess >= _EDGE * height)
        start, end = (core @ proposals[first:stop] / total).tolist()
        start = max(start if low - _REACH < start < low else low, before + 0.6, 0)
        end = min(end if high < end < high + _REACH else high, after + 0.4)
        mean = total / len(core) - doubt * max(1 - height / _MOST_DOUBT, 0)  # a ripple on the floor counts for little
        spans.append(Timed(origin + start * FRAME_LENGTH, origin + end * FRAME_LENGTH, mean))
    return spans


def _cores(presence: Array) -> list[tuple[int, int]]:
    """The runs of frames around those peaks that a dip parts from every higher one."""
    padded = np.pad(presence, 1)
    peaks = np.flatnonzero((presence >= padded[:-2]) & (presence > padded[2:]) & (presence >= _LEAST_PEAK))
    is_taken = np.zeros(len(presence), bool)
    cores = []
    for peak in peaks[np.argsort(-presence[peaks], kind="stable")].tolist():
        if not is_taken[peak]:
            first, stop = _run_around(peak, presence >= _DIP * presence[peak])
            if not is_taken[first:stop].any():
                cores.append((first, stop))
            is_taken[first:stop] = True
    return sorted(cores)


def _run_around(frame: int, is_on: np.ndarray) -> tuple[int, int]:
    """The first frame and the stop of the run that `frame` is in."""
    flags = is_on.tobytes()
    return flags.rfind(0, 0, frame) + 1, (flags + b"\0").find(0, frame)
