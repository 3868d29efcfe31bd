"""The one scale of event scores, on which 0.5 is the threshold that was chosen for a label.

Raw scores mean something else for each label. A label's pivot is the raw score that is reported as 0.5.
The map multiplies the odds by a constant, so it keeps the ranking, and 0 and 1 stay where they are.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Scores = TypeVar("Scores", float, NDArray[np.float64])

#: The pivot that leaves scores as they are.
NEUTRAL = 0.5
#: The stage, beside the decoders, under which a config keeps thresholds; and the pivot of a label that has none there.
SECOND_STAGE = "second_stage"
SECOND_STAGE_PIVOT = 0.12


def to_reported(raw: Scores, pivot: Scores) -> Scores:
    if isinstance(pivot, float) and pivot == NEUTRAL:  # exactly, and for scores that are no probabilities too
        return raw
    in_favour = raw * (1 - pivot)
    against = (1 - raw) * pivot
    return in_favour / (in_favour + against)


def to_raw(reported: Scores, pivot: Scores) -> Scores:
    in_favour = reported * pivot
    against = (1 - reported) * (1 - pivot)
    return in_favour / (in_favour + against)
