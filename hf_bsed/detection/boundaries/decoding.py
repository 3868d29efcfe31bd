"""From the network's frames to spans of time.

The presence says how many events there are, and about where. Alone, as in Algorithm 1 of Schmid et al., the proposals
break a sound that the network is unsure of into notes, and cut long ones short. So they only sharpen the boundaries.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .features import FRAME_LENGTH
from .network import Array

_LEAST_PEAK = 0.1
#: Shares of a peak's presence: a dip below the first parts two events, and an event ends below the second.
_DIP = 0.65
_EDGE = 0.4
_MOST_SHIFT = 1.5  # frames by which proposals may move a boundary


class Timed(NamedTuple):
    """Seconds, and the mean presence around the event's peak."""

    start: float
    end: float
    presence: float


def decode(presence: Array, durations: Array, origin: float) -> list[Timed]:
    """One label's spans, in order and apart, from `(num_frames,)` and `(num_frames, 2)`. Frames start at `origin`."""
    cores = _cores(presence)
    valleys = [stop + int(presence[stop:first].argmin()) for (_, stop), (first, _) in itertools.pairwise(cores)]
    proposals = np.arange(0.5, len(presence))[:, None] + durations * [-1, 1] / FRAME_LENGTH
    spans = []
    for (first, stop), before, after in zip(cores, [-1, *valleys], [*valleys, len(presence)], strict=False):
        core = presence[first:stop]
        low, high = _run_around(first, presence >= _EDGE * core.max())
        edges = (max(low, before + 1), min(high, after))
        proposed = (core @ proposals[first:stop] / core.sum()).tolist()
        start, end = (new if abs(new - old) < _MOST_SHIFT else old for old, new in zip(edges, proposed, strict=True))
        start, end = max(min(start, stop - 0.9), before + 0.6, 0), min(max(end, first + 0.9), after + 0.4)
        spans.append(Timed(origin + start * FRAME_LENGTH, origin + end * FRAME_LENGTH, float(core.mean())))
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
