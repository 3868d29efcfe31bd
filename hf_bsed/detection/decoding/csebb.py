"""Change-detection-based sound event bounding boxes (cSEBB; Ebbers et al., 2024)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

DEFAULT_STEP_FRAMES = 12
_FLAT = 1e-12  # smaller changes of the step filter's output are rounding


class CsebbSettings(NamedTuple):
    """The step filter's length in seconds, and the limits under which a gap is merged (`None` = no limit)."""

    step: float
    abs: float | None = 0.2
    rel: float | None = None


def bounding_boxes(
    scores: NDArray[Any], edges: NDArray[Any], settings: CsebbSettings
) -> list[tuple[float, float, float]]:
    """(start, end, score) of the events in one label's frame scores. `edges` holds the frames' boundaries."""
    area = np.concatenate([[0], np.cumsum(scores * np.diff(edges), dtype=np.float64)])
    half = settings.step / 2
    times = np.unique(np.concatenate([edges - half, edges, edges + half]).round(6))
    delta = (
        np.interp(times + half, edges, area) - 2 * np.interp(times, edges, area) + np.interp(times - half, edges, area)
    )
    slope = np.diff(delta)
    moving = np.flatnonzero(np.abs(slope) > _FLAT)
    rising = slope[moving] > 0
    turns = np.flatnonzero(rising[:-1] != rising[1:])
    turns = turns[1:] if len(turns) and not rising[turns[0]] else turns
    bounds = times[moving[turns] + 1].clip(edges[0], edges[-1])
    starts, ends = np.append(bounds, edges[-1:] if len(bounds) % 2 else []).reshape(-1, 2).T
    starts, ends = starts[starts < ends], ends[starts < ends]
    if not len(starts):
        return []

    padded = np.append(scores, 0)

    def extreme(reduce: np.ufunc, begins: NDArray[Any], stops: NDArray[Any]) -> NDArray[Any]:
        frames = np.stack([edges.searchsorted(begins + 1e-7, "right") - 1, edges.searchsorted(stops - 1e-7)], axis=1)
        return reduce.reduceat(padded, frames.ravel())[::2]

    peaks = extreme(np.maximum, starts, ends)
    troughs = extreme(np.minimum, ends[:-1], starts[1:])
    higher = np.maximum(peaks[:-1], peaks[1:])
    merged = (higher - troughs < (settings.abs or np.inf)) & (
        (higher + 1e-3) / (troughs + 1e-3) < (settings.rel or np.inf)
    )
    starts = starts[np.append(True, ~merged)]
    ends = ends[np.append(~merged, True)]
    means = (np.interp(ends, edges, area) - np.interp(starts, edges, area)) / (ends - starts)
    return list(zip(starts.tolist(), ends.tolist(), means.tolist(), strict=True))
