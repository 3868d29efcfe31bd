"""A layer's thresholds and its accuracy, from the scores of held-out recordings."""

import logging

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..classifiers.classification import raw_scores
from ..classifiers.probe import sigmoid
from ..core.errors import some
from .regression import Fit
from .rows import Known, Rows

logger = logging.getLogger(__name__)

_GRID = sigmoid(np.linspace(-5, 3, 81, dtype=np.float32)).astype(float).round(4)
_PRIOR_EVENTS = 30  # a label with this many trusts its own curve as much as the labels' mean
_LEAST_CHECKED = 5


def choose_pivots(rows: Rows, fit: Fit, names_events: bool, target_precision: float | None) -> dict[str, float]:
    """Where precision times recall peaks, for each label that has right events or tags.

    That product is recall squared over the number of detections, up to a constant. So it needs no known negatives.
    """
    scores = raw_scores(fit.held_out, rows.first_scores, names_events) * rows.may_be
    curves = {}
    sizes = {}
    precise = {}
    for label, label_scores, known, positives in zip(
        fit.layer.labels, scores.T, rows.known.T, fit.positives.T, strict=True
    ):
        if not positives.any():
            continue
        is_reported = label_scores[:, None] >= _GRID
        merit = (positives @ is_reported) ** 2 / (rows.counts @ is_reported + _LEAST_CHECKED)
        curves[label] = gaussian_filter1d(merit / max(merit.max(), 1e-9), 3, mode="nearest")
        sizes[label] = (known == Known.RIGHT).sum() + len(set(rows.recordings[known == Known.TAGGED]))
        if target_precision:
            precise[label] = _for_precision(is_reported, known, rows.counts, target_precision)
    mean = np.mean(list(curves.values()), axis=0)
    pivots = {label: _GRID[(sizes[label] * curve + _PRIOR_EVENTS * mean).argmax()] for label, curve in curves.items()}
    if short := [label for label, pivot in precise.items() if pivot is None]:
        logger.warning("No threshold is known to give a precision of %g for: %s", target_precision, some(short, 30))
    return {label: float(precise.get(label) or pivot) for label, pivot in pivots.items()}


def _for_precision(is_reported: np.ndarray, known: np.ndarray, counts: np.ndarray, target: float) -> float | None:
    """Only recordings with all their events tell the precision: examples and checks are no fair sample."""
    if np.isin(known, (Known.NEARBY, Known.PRESUMED, Known.TAGGED)).any():
        return None
    reported = counts @ is_reported
    right = (counts * (known == Known.RIGHT)) @ is_reported
    reached = np.flatnonzero((right >= target * reported) & (reported >= _LEAST_CHECKED))
    return float(_GRID[reached[0]]) if len(reached) else None


def naming_accuracy(rows: Rows, fit: Fit) -> float | None:
    """The share of held-out events whose own label scores highest; `None` without events or a choice."""
    is_right = rows.known == Known.RIGHT
    events = np.flatnonzero((is_right & rows.may_be).any(1))
    if not len(events) or is_right.shape[1] < 2:
        return None
    return float(is_right[events, fit.held_out[events].argmax(1)].mean())
