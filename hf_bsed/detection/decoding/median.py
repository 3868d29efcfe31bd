"""The usual baseline: a median filter for each label, then runs of frames above a threshold."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .selection import Detection

DEFAULT_FRAMES = 9


def median_filter(scores: NDArray[Any], lengths: Sequence[float], frame_length: float) -> NDArray[Any]:
    """Filter `(num_frames, num_labels)` over each label's length in seconds, taken up to an odd number of frames."""
    from scipy import ndimage  # slow to import, and most models never need it

    filtered = np.empty_like(scores)
    for label, length in enumerate(lengths):
        half = round(length / frame_length) // 2
        padded = np.pad(scores[:, label], half, mode="symmetric")
        filtered[:, label] = ndimage.median_filter(padded, 2 * half + 1)[half : half + len(scores)]
    return filtered


def runs_above(scores: NDArray[Any], edges: NDArray[Any], thresholds: NDArray[Any] | float) -> list[Detection]:
    """Runs of frames strictly above their label's threshold, scored by their mean. `edges` has one more time."""
    change = np.diff((scores > thresholds).T.astype(np.int8), prepend=0, append=0)
    label, first = (change == 1).nonzero()
    stop = (change == -1).nonzero()[1]
    running = np.pad(scores.cumsum(0, dtype=np.float64), ((1, 0), (0, 0)))
    score = (running[stop, label] - running[first, label]) / (stop - first)
    return list(zip(label.tolist(), edges[first].tolist(), edges[stop].tolist(), score.tolist(), strict=True))
