"""Choosing each label's threshold, for a network and for a probe."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..core.errors import some
from .metrics import matching

logger = logging.getLogger(__name__)

_PRIOR_EVENTS = 30  # a label with this many events trusts its own curve as much as the labels' mean
_USUAL_EVENTS = 15  # likewise all labels' events together, against the usual threshold
_SMOOTHING = 2.5  # steps of the grid
_FEW_DETECTIONS = 5
_POOR = 0.2  # precision


class DetectionCounts(NamedTuple):
    """One label's right detections and all its detections at each threshold of a grid, and its true events or tags.

    Unless they are `is_complete`, as with examples, only some of the right ones are known.
    """

    hits: np.ndarray
    found: np.ndarray
    num_true: float
    is_complete: bool = True

    @property
    def precision(self) -> np.ndarray:
        return self.hits / np.maximum(self.found, 1)

    @property
    def merit(self) -> np.ndarray:
        """F1, or else precision times recall. That is recall squared over the detections, which needs no negatives."""
        if self.is_complete:
            return matching.f1(self.hits, self.found, self.num_true)
        product = self.hits**2 / (self.found + _FEW_DETECTIONS)
        return product / max(product.max(), 1e-9)


def choose_thresholds(
    counts: Mapping[str, DetectionCounts],
    labels: list[str],
    grid: np.ndarray,
    target_precision: float | None = None,
    warn: bool = True,
    usual: float | None = None,
) -> dict[str, float]:
    """Where each label's smoothed merit peaks. Labels with few events, or none, lean on the mean curve.

    If all together have few, that in turn leans on a `usual` threshold.

    With a `target_precision`, it is the lowest threshold that gives it, or else the one that comes closest.
    """
    from scipy.ndimage import gaussian_filter1d  # slow to import

    merits = gaussian_filter1d(np.array([own.merit for own in counts.values()]), _SMOOTHING, axis=1, mode="nearest")
    merits -= 1e-3 * (grid - 0.5) ** 2
    sizes = np.array([[own.num_true] for own in counts.values()])
    mean = merits.mean(0)
    if usual is not None:
        near_usual = np.exp(-(np.log(grid / usual) ** 2))
        mean = (sizes.sum() * mean + _USUAL_EVENTS * near_usual) / (sizes.sum() + _USUAL_EVENTS)
    curves = dict(zip(counts, sizes * merits + _PRIOR_EVENTS * mean, strict=True))
    steps = {label: curves.get(label, mean).argmax() for label in labels}
    precisions = {label: own.precision for label, own in counts.items() if own.is_complete and label in steps}
    if target_precision:
        steps |= {label: own.clip(max=target_precision).argmax() for label, own in precisions.items() if own.any()}
    reached = {label: own[steps[label]] for label, own in precisions.items()}
    short = [f"{label} ({value:.2f})" for label, value in reached.items() if value < (target_precision or _POOR)]
    if warn and target_precision and (short := short + [f"{k} (not validated)" for k in labels if k not in reached]):
        message = "No threshold gives a precision of %g on the validation data for: %s"
        logger.warning(message, target_precision, some(short, 30))
    elif warn and short:
        logger.warning(
            "At their thresholds these labels have a low precision on the validation data: %s", some(short, 30)
        )
    return {label: float(grid[step]) for label, step in steps.items()}
