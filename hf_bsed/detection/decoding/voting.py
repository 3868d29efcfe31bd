"""Letting an event's frames vote on its boundaries, as box voting does in object detection."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .selection import Detection

_LEAST_SCORE = 0.05  # weaker events are many, and not worth the time


def tighten(event: Detection, presence: NDArray[Any], durations: NDArray[Any], frame_length: float) -> Detection:
    """Move each boundary in to the mean of the frames' proposals, the surest counting most.

    An event never grows, so it cannot come to overlap another.
    """
    label, start, end, score = event
    first = math.ceil(start / frame_length - 0.5)
    stop = min(int(end / frame_length + 0.5), len(presence))
    if score < _LEAST_SCORE or stop - first < 2:
        return event
    weights = presence[first:stop, label].astype(np.float64) ** 4 + 1e-12
    weights /= weights.sum()
    centre = (weights @ np.arange(first, stop) + 0.5) * frame_length
    before, after = weights @ durations[first:stop, label]
    return label, max(start, float(centre - before)), min(end, float(centre + after)), score
