"""How well scores put the true above the false, whatever the threshold."""

import numpy as np
from numpy.typing import NDArray

from .timeline import Floats


def average_precision(scores: Floats, hits: NDArray[np.bool_], num_true: int) -> float:
    """The mean, over all true items, of the precision at the score where each is found. Ties count together."""
    order = np.argsort(-scores, kind="stable")
    last = np.flatnonzero(np.diff(scores[order], append=-np.inf))
    found = hits[order].cumsum()[last]
    return float(np.diff(found, prepend=0) @ (found / (last + 1)) / num_true)


def tag_average_precision(scores: Floats, hits: NDArray[np.bool_], num_true: int, num_recordings: int) -> float:
    """`average_precision` of the recordings that have a score; all the others tie for the last place."""
    return average_precision(scores, hits, num_true) + float(num_true - hits.sum()) / num_recordings
