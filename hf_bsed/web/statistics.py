"""Precision against score, from the detections of one label that were checked."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .verdicts import RIGHT, UNCHECKED

_Z = 1.959964  # for 95 %
_BANDS = 10
#: No precision is given on fewer checks, or if more than this share of the detections lies in bands without any,
#: or under the lowest score that was checked.
MIN_CHECKS = 5
_MAX_UNSEEN = 0.1


class Estimate(NamedTuple):
    """The precision of the `detections` that reach `threshold`, from the `checked` among them."""

    threshold: float
    precision: float
    low: float
    high: float
    checked: int
    detections: int


def wilson(share: float, count: float) -> tuple[float, float]:
    """The 95 % interval of a share seen in `count` trials (Wilson, 1927)."""
    spread = _Z**2 / count
    centre = share + spread / 2
    half = math.sqrt(spread * share * (1 - share) + spread**2 / 4)
    return max((centre - half) / (1 + spread), 0.0), min((centre + half) / (1 + spread), 1.0)


def estimate(scores: NDArray[np.float64], verdicts: NDArray[np.int8], threshold: float) -> Estimate | None:
    """The precision at a threshold, if the checks can tell.

    People check the top scores, or those near the threshold, far more than the rest. So each band of scores counts by
    its number of detections, not of checks, and the interval uses the effective sample size (Kish, 1965).
    """
    return _Bands(scores, verdicts).estimate(threshold)


class _Bands:
    """The sorted scores of all detections, of the checked ones and of the right ones."""

    def __init__(self, scores: NDArray[np.float64], verdicts: NDArray[np.int8]) -> None:
        scores, verdicts = scores[np.isfinite(scores)], verdicts[np.isfinite(scores)]
        self.sorted = [np.sort(subset) for subset in (scores, scores[verdicts != UNCHECKED], scores[verdicts == RIGHT])]
        self.low = float(scores.min(initial=0))
        self.high = float(scores.max(initial=1))
        self._edges = np.append(np.linspace(self.low, self.high, _BANDS + 1)[:-1].round(6), np.inf)
        self._edges[0] = -np.inf

    def estimate(self, threshold: float) -> Estimate | None:
        total, checked, right = (np.diff(subset.searchsorted(self._edges.clip(threshold))) for subset in self.sorted)
        seen = checked > 0
        if checked.sum() < MIN_CHECKS:
            return None
        under_all = np.diff(self.sorted[0].searchsorted([threshold, self.sorted[1][0]]))[0]
        if max(total[~seen].sum(), under_all) > _MAX_UNSEEN * total.sum():
            return None
        weights = total[seen] / total[seen].sum()
        precision = min(float(weights @ (right[seen] / checked[seen])), 1.0)
        interval = wilson(precision, 1 / float((weights**2 / checked[seen]).sum()))
        return Estimate(threshold, precision, *interval, int(checked.sum()), int(total.sum()))


def curve(scores: NDArray[np.float64], verdicts: NDArray[np.int8]) -> list[Estimate]:
    """Estimates at rising thresholds: at each hundredth of the range that has a checked score just above it."""
    bands = _Bands(scores, verdicts)
    steps = np.linspace(bands.low, bands.high, 101).round(6)
    thresholds = steps[np.unique(steps.searchsorted(bands.sorted[1], "right") - 1).clip(0)]
    return list(filter(None, map(bands.estimate, thresholds.tolist())))


def threshold_for(estimates: list[Estimate], precision: float) -> Estimate | None:
    """The lowest threshold, and so the most detections, at which the estimate reaches `precision`."""
    return next((point for point in estimates if point.precision >= precision - 1e-9), None)


def summary(
    scores: NDArray[np.float64], verdicts: NDArray[np.int8], threshold: float, precision: float
) -> dict[str, Any]:
    """For the page: counts, the curve, the estimate at `threshold`, and the advice for `precision`."""
    estimates = curve(scores, verdicts)
    now = estimate(scores, verdicts, threshold)
    advice = threshold_for(estimates, precision)
    return {
        "detections": len(scores),
        "checked": int(np.count_nonzero(verdicts)),
        "right": int((verdicts == RIGHT).sum()),
        "curve": [point._asdict() for point in estimates],
        "now": now._asdict() if now else None,
        "advice": advice._asdict() if advice else None,
    }
