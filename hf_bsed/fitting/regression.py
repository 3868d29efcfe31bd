"""Weighted logistic regression, one label against the rest, with cross-validation by recording."""

import numpy as np

from ..classifiers.features import Matrix
from ..classifiers.probe import Probe, normalised, sigmoid
from .rows import Known, Rows

_FOLDS = 4
#: A label's examples together weigh at least this much, and its presumed negatives this much.
_EXAMPLES = 30.0
_PRESUMED = 240.0
#: Likewise for a label that an earlier probe has: its right checks, and that probe's own word.
_CORRECTIONS = 12.0
_REMEMBERED = 1000.0
_BALANCE = 0.1  # of the weight of its known negatives, which its positives have at least
_FALSE_ALARM = 2.0
_TAG = 3.0  # shared by a recording's candidates
_PENALTY = 1.0
_BIAS_PENALTY = 0.01
_STEPS = 80


def fit(rows: Rows, labels: list[str], earlier: Probe | None = None) -> Probe:
    """The labels of an `earlier` probe start from its weights, and are drawn back to them."""
    centre = earlier.centre if earlier else np.average(rows.vectors, 0, rows.counts).astype(np.float32)
    (weights,) = _fit(rows, normalised(rows.vectors, centre), labels, earlier, [np.ones(len(rows.known), bool)])
    return Probe(labels, centre, weights)


def cross_validate(rows: Rows, probe: Probe, earlier: Probe | None = None) -> Matrix:
    """Each row's probabilities by a probe like this one that has not seen its recording."""
    folds = _folds(rows)
    inputs = normalised(rows.vectors, probe.centre)
    partial = _fit(rows, inputs, probe.labels, earlier, [folds != fold for fold in range(_FOLDS)])
    return sigmoid(np.stack([inputs @ weights for weights in partial])[folds, np.arange(len(folds))])


def positive_weights(rows: Rows) -> np.ndarray:
    """How much each row counts as an event of each label."""
    return _weights(rows, np.zeros(rows.known.shape[1], bool))[0]


def _fit(
    rows: Rows, inputs: Matrix, labels: list[str], earlier: Probe | None, shares: list[np.ndarray]
) -> list[Matrix]:
    """The weights for each share of the rows."""
    prior = np.zeros((inputs.shape[1], len(labels)), np.float32)
    for label, column in zip(earlier.labels, earlier.weights.T, strict=True) if earlier else ():
        prior[:, labels.index(label)] = column
    is_kept = np.isin(labels, earlier.labels if earlier else [])
    positives, negatives = _weights(rows, is_kept)
    # The examples behind kept labels are gone. What the earlier probe makes of unlabelled sounds stands in for them.
    unlabelled = (rows.known == Known.PRESUMED) * rows.counts[:, None] * is_kept
    unlabelled *= _REMEMBERED / unlabelled.sum(0).clip(1e-9)
    probabilities = sigmoid(inputs @ prior)
    positives += unlabelled * probabilities
    negatives += unlabelled * (1 - probabilities)
    weights = solve(
        inputs,
        np.hstack([positives * share[:, None] for share in shares], dtype=np.float32),
        np.hstack([negatives * share[:, None] for share in shares], dtype=np.float32),
        np.tile(prior, len(shares)),
    )
    return np.split(weights, len(shares), axis=1)


def _weights(rows: Rows, is_kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How much each row counts for each label, and how much against it."""

    def of_kind(kind: Known) -> np.ndarray:
        return (rows.known == kind) * rows.counts[:, None]

    def shared_by_recording(kind: Known) -> np.ndarray:
        shares = of_kind(kind) * rows.network_scores[:, None] * rows.may_be
        sums = np.zeros((rows.recordings.max() + 1, shares.shape[1]))
        np.add.at(sums, rows.recordings, shares)
        return _TAG * shares / sums[rows.recordings].clip(1e-9)

    absent = of_kind(Known.ABSENT)
    positives = of_kind(Known.RIGHT) + shared_by_recording(Known.TAGGED)
    least = np.maximum(np.where(is_kept, _CORRECTIONS, _EXAMPLES), _BALANCE * absent.sum(0))
    positives *= (least / positives.sum(0).clip(1e-9)).clip(1)

    presumed = of_kind(Known.PRESUMED)
    # Where a label's own recordings are all there is, their other sounds must do as negatives.
    has_negatives = (presumed + absent).any(0)
    presumed = np.where(has_negatives, presumed, of_kind(Known.NEARBY))
    presumed *= np.where(positives.any(0) & ~is_kept, _PRESUMED, 0) / presumed.sum(0).clip(1e-9)
    negatives = absent + _FALSE_ALARM * of_kind(Known.FALSE_ALARM) + presumed
    return positives + shared_by_recording(Known.NEARBY) * has_negatives, negatives


def _folds(rows: Rows) -> np.ndarray:
    """Groups are dealt out label by label, so that a label's few examples fall into different folds."""
    fold_of: dict[object, int] = {}
    first_label = np.where(rows.known.max(1) >= Known.TAGGED, rows.known.argmax(1), rows.known.shape[1])
    for row in np.argsort(first_label, kind="stable"):
        fold_of.setdefault(rows.groups[row], len(fold_of) % _FOLDS)
    return np.array([fold_of[group] for group in rows.groups])


def solve(inputs: Matrix, positives: Matrix, negatives: Matrix, prior: Matrix) -> Matrix:
    """Weights for each column of the rows' weights, drawn to the `prior`. The last input is that of the bias."""
    from scipy import optimize  # slow to import

    penalty = np.append(np.full(len(prior) - 1, _PENALTY), _BIAS_PENALTY).astype(np.float32)[:, None]
    total = positives + negatives
    # Each weight in units of its own curvature, as the bias has far more than the others.
    scale = (penalty + 0.05 * (inputs**2).T @ total) ** -0.5

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        change = flat.reshape(prior.shape).astype(np.float32) * scale
        logits = inputs @ (prior + change)
        softplus = np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits)))
        value = (total * softplus - positives * logits).sum(dtype=float) + (penalty * change**2).sum(dtype=float) / 2
        gradient = inputs.T @ (total * np.exp(logits - softplus) - positives) + penalty * change
        return value, (gradient * scale).ravel().astype(float)

    options = {"maxiter": _STEPS, "maxcor": 5, "ftol": 1e-6}
    best = optimize.minimize(loss, np.zeros(prior.size), jac=True, method="L-BFGS-B", options=options).x
    return prior + best.reshape(prior.shape).astype(np.float32) * scale
