"""A probe's thresholds and its accuracy, from its probabilities for held-out recordings."""

import numpy as np

from ..classifiers.classification import raw_scores
from ..classifiers.features import Matrix
from ..classifiers.probe import Probe, sigmoid
from ..core.errors import LabelError
from ..evaluation.operating_points import DetectionCounts, choose_thresholds
from .regression import positive_weights
from .rows import Known, Rows

_GRID = sigmoid(np.linspace(-5, 3, 81, dtype=np.float32)).astype(float).round(4)
#: A probe's weights are such that this suits most sounds. Cross-validation on under five examples is worse, or empty.
_USUAL = 0.1


def choose_pivots(
    rows: Rows, probe: Probe, held_out: Matrix, names_events: bool, target_precision: float | None
) -> dict[str, float]:
    """For each label that has right events or tags."""
    scores = raw_scores(held_out, rows.network_scores, names_events) * rows.may_be
    counts = {}
    for label, label_scores, known, positives in zip(
        probe.labels, scores.T, rows.known.T, positive_weights(rows).T, strict=True
    ):
        if not positives.any():
            continue
        is_reported = label_scores[:, None] >= _GRID
        is_complete = not np.isin(known, (Known.NEARBY, Known.PRESUMED, Known.TAGGED)).any()
        right = rows.counts * (known == Known.RIGHT)
        num_true = right.sum() + len(set(rows.recordings[known == Known.TAGGED]))
        hits = (right if is_complete else positives) @ is_reported
        counts[label] = DetectionCounts(hits, rows.counts @ is_reported, num_true, is_complete)
    if not counts:
        raise LabelError("None of the given events or tags lies in audio that could be read.")
    return choose_thresholds(counts, list(counts), _GRID, target_precision, usual=_USUAL)


def naming_accuracy(rows: Rows, held_out: Matrix) -> float | None:
    """The share of held-out events whose own label scores highest; `None` without events or a choice."""
    is_right = rows.known == Known.RIGHT
    events = np.flatnonzero((is_right & rows.may_be).any(1))
    if not len(events) or is_right.shape[1] < 2:
        return None
    return float(is_right[events, held_out[events].argmax(1)].mean())
