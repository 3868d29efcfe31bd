"""How well scores put the true above the false, whatever the threshold."""

import numpy as np
from numpy.typing import NDArray

from .timeline import Floats, Indices, Spans, segments

#: The share of false segments up to which DCASE 2024 takes the area under the ROC curve.
MAX_FALSE_RATE = 0.1


def average_precision(scores: Floats, hits: NDArray[np.bool_], num_true: int) -> float:
    """The mean, over all true items, of the precision at the score where each is found. Ties count together."""
    order = np.argsort(-scores, kind="stable")
    last = np.flatnonzero(np.diff(scores[order], append=-np.inf))
    found = hits[order].cumsum()[last]
    return float(np.diff(found, prepend=0) @ (found / (last + 1)) / num_true)


def partial_auc(scores: Floats, hits: NDArray[np.bool_], num_true: int, num_false: int) -> float:
    """The mean height of the ROC staircase up to `MAX_FALSE_RATE`. Items without a score tie for the last place."""
    order = np.argsort(-scores, kind="stable")
    last = np.flatnonzero(np.diff(scores[order], append=-np.inf))
    found = hits[order].cumsum()[last]
    rates = np.minimum((last + 1 - found) / max(num_false, 1), MAX_FALSE_RATE)
    return float(found @ np.diff(rates, append=MAX_FALSE_RATE) / num_true / MAX_FALSE_RATE)


def segment_auc(graded: Spans, true: Spans, ends: Indices, num_segments: int) -> float:
    """`partial_auc` over one-second segments, each with its best score. `ends` holds each recording's last edge."""
    owner, segment = segments(graded)
    true_owner, active = segments(true)
    inside = segment < ends[graded.file[owner]]
    active = np.unique(active[active < ends[true.file[true_owner]]])
    scored, place = np.unique(segment[inside], return_inverse=True)
    best = np.full(len(scored), -np.inf)
    np.maximum.at(best, place, graded.score[owner[inside]])
    hits = np.isin(scored, active, assume_unique=True)
    return partial_auc(best, hits, max(len(active), 1), num_segments - len(active))


def recording_average_precision(graded: Spans, true: Spans, num_recordings: int) -> float:
    """`average_precision` of recordings, each with its best score. Those without one tie for the last place."""
    scored, place = np.unique(graded.file, return_inverse=True)
    best = np.full(len(scored), -np.inf)
    tagged = np.unique(true.file)
    np.maximum.at(best, place, graded.score)
    hits = np.isin(scored, tagged, assume_unique=True)
    return average_precision(best, hits, len(tagged)) + float(len(tagged) - hits.sum()) / num_recordings
