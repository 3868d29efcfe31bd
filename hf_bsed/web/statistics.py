"""Precision, from a random sample of a model's detections.

The detections have one fixed random order. The sample is its beginning, up to the first that has no verdict. So
verdicts on detections that somebody chose, or that a fit put first, can never pass for a sample.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .checks import Check
from .queue import DetectionPool
from .verdicts import NAMES, RIGHT, UNCHECKED

_Z = 1.959964  # for 95 %
MIN_CHECKS = 10
#: A threshold is advised only if the interval reaches no further than this below the wanted precision.
_MAX_SHORTFALL = 0.1
_STEPS = 20


class Estimate(NamedTuple):
    """The precision of the `detections` that reach `threshold`, from a sample of `checked` among them."""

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


def sample_size(verdicts: NDArray[np.int8]) -> int:
    """Here and below, the detections are in the random order."""
    return int(np.append(verdicts == UNCHECKED, True).argmax())


def estimate(verdicts: NDArray[np.int8], threshold: float = 0.0) -> Estimate | None:
    """`None` if the sample is too small to tell."""
    size = sample_size(verdicts)
    if size < max(min(MIN_CHECKS, len(verdicts)), 1):
        return None
    precision = float(np.mean(verdicts[:size] == RIGHT))
    unheard = 1 - size / len(verdicts)
    interval = wilson(precision, size / unheard) if unheard else (precision, precision)
    return Estimate(threshold, precision, *interval, size, len(verdicts))


def curve(scores: NDArray[np.float64], verdicts: NDArray[np.int8]) -> list[Estimate]:
    """At rising thresholds, wherever there are enough checks."""
    if np.count_nonzero(verdicts) < MIN_CHECKS:
        return []
    finite = scores[np.isfinite(scores)]
    thresholds = np.linspace(finite.min(initial=0), finite.max(initial=1), _STEPS + 1).round(6).tolist()
    points = (estimate(verdicts[scores >= threshold], threshold) for threshold in thresholds)
    return [point for point in points if point and point.checked >= MIN_CHECKS]


def threshold_for(estimates: list[Estimate], precision: float) -> Estimate | None:
    """The lowest threshold, and so the most detections, at which the sample bears out `precision`."""
    reached = (point for point in estimates if point.precision >= precision - 1e-9)
    return next((point for point in reached if point.low >= precision - _MAX_SHORTFALL), None)


def summary(
    scores: NDArray[np.float64], verdicts: NDArray[np.int8], is_reported: NDArray[np.bool_], precision: float | None
) -> dict[str, Any]:
    """For the page: the estimate at the thresholds in force; and, given a wanted `precision`, the curve and advice."""
    estimates = curve(scores, verdicts) if precision else []
    now = estimate(verdicts[is_reported])
    advice = threshold_for(estimates, precision) if precision else None
    return {
        "detections": int(is_reported.sum()),
        "sample": sample_size(verdicts[is_reported]),
        "curve": [point._asdict() for point in estimates],
        "now": now._asdict() if now else None,
        "advice": advice._asdict() if advice else None,
    }


def by_label(pool: DetectionPool, checks: Iterable[Check], precision: float) -> dict[str, Any]:
    """The `summary` of `all` detections, and of the `labels` that have any or have checks."""
    order = pool.shuffled(pool.having(None))
    shares = pool.by_label(order)
    counts = Counter((check.label, check.verdict) for check in checks if check.verdict)
    labels = {*pool.by_label(np.flatnonzero(pool.is_reported)), *(label for label, _ in counts)}

    def of(rows: NDArray[np.intp], wanted: float | None) -> dict[str, Any]:
        return summary(pool.score[rows], pool.verdict[rows], pool.is_reported[rows], wanted)

    rows = [
        {"label": label, "rows": {verdict: counts[label, verdict] for verdict in NAMES.values()}}
        | of(shares.get(label, order[:0]), precision)
        for label in sorted(labels, key=str.casefold)
    ]
    return {"labels": rows, "all": of(order, None)}
