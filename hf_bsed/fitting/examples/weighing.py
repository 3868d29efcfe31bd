"""How much each kind of evidence counts for a sound, by how well it finds the examples that were held out."""

from collections.abc import Sequence

import numpy as np

from ...classifiers.features import Matrix
from ...classifiers.probe import sigmoid
from ...detection.examples.sounds import Evidence

_USUAL = {
    Evidence.BEST_LIKENESS: 4.5,
    Evidence.MEAN_LIKENESS: 2.0,
    Evidence.SPECTRUM: 1.0,
    Evidence.SHAPE_PROBE: 1.0,
    Evidence.EMBEDDING_PROBE: 1.0,
    Evidence.PRESENCE: 7.0,
    Evidence.IS_TIMED: -0.4,
    Evidence.ODD_LENGTH: -0.7,
    Evidence.FAINTER: -2.0,
    Evidence.LOUDER: -0.8,
    Evidence.LIKE_WRONG: -10.0,
    Evidence.CLASSIFIER: 0.6,
    Evidence.BIAS: 0.0,
}
#: The weights in a row change by one factor.
_GROUPS = np.array(
    [
        np.isin(list(Evidence), kinds)
        for kinds in (
            (Evidence.BEST_LIKENESS, Evidence.MEAN_LIKENESS, Evidence.SPECTRUM),
            Evidence.SHAPE_PROBE,
            Evidence.EMBEDDING_PROBE,
            Evidence.CLASSIFIER,
            Evidence.PRESENCE,
        )
    ]
)
_PENALTY = 3.0  # on the squared logarithms of those factors
_RIVALS = 200
#: The windows of other audio from which the classifier's own label counts half, and from which the probe does.
_SOME_WINDOWS = 15
_MANY_WINDOWS = 600
#: A probe that has heard fewer is shrunk by as much, so that it does not mislead the boundary network either.
ENOUGH_WINDOWS = 200
#: Two likenesses of examples, and the factor of the probe at each: templates say little of a sound that varies.
_VARYING = ((0.35, 0.8), (9.5, 1.0))
USUAL_THRESHOLD = 0.1
#: A good threshold lies a share of the way from a quantile of the other events' logits to the examples', less a bit.
#: The share is lower for a single example, which has seen itself.
_RIVAL = 0.95
_SHARE = 0.5
_SHARE_OF_ONE = 0.25
_LENIENCY = 1.1
#: It rises to a margin above all but a few other events, within a range of logits below the examples' own scores.
#: Where those few come nearer still, they are probably right, and it falls again by as much.
_FEW = 3
_MARGIN = 1.0
_NEAREST = 3.0
_FURTHEST = 8.0
_GAP = 8.0  # logits below the examples, at which an event stands in where there are no others


def usual_weights(fit: float, likeness: float, num_windows: int) -> Matrix:
    """Those that suit most sounds.

    Args:
        fit: the mean intersection over union of the examples with the boundary network's events.
        likeness: that of a usual example to the nearest of the others.
        num_windows: of other audio, that the classifier has heard.
    """
    weights = np.array([_USUAL[kind] for kind in Evidence], np.float32)
    weights[Evidence.PRESENCE] *= fit
    weights[Evidence.CLASSIFIER] *= num_windows / (num_windows + _SOME_WINDOWS)
    trust = max(num_windows, ENOUGH_WINDOWS) / (num_windows + _MANY_WINDOWS)
    weights[Evidence.EMBEDDING_PROBE] *= np.interp(likeness, *_VARYING) * trust
    return weights


def weighed(usual: Matrix, held_out: Sequence[Matrix], seen: Sequence[Matrix], others: Matrix, doubt: Matrix) -> Matrix:
    """With the bias at which a raw score of `USUAL_THRESHOLD` lies between the examples and the other events.

    Args:
        held_out: for each example, the evidence of the candidates that would find it. A single one has seen itself.
        seen: the same, by the sound that has learned from all examples.
        others: that of the events in other audio. Their `doubt` is low if they may well be right.
    """
    right = np.array([rows[(rows @ usual).argmax()] for rows in held_out])
    weights = _ranking_best(usual, right, others, doubt) if len(right) > 1 else usual
    typical = float((right @ weights).mean())
    scores = np.append(others @ weights, typical - _GAP)
    rival = np.quantile(scores, _RIVAL, weights=np.append(doubt, 1.0), method="inverted_cdf")
    threshold = rival + (_SHARE if len(right) > 1 else _SHARE_OF_ONE) * (typical - rival) - _LENIENCY
    if len(right) > 1:  # a rare sound's false alarms are rarer than that quantile
        order = np.argsort(-scores[:-1])
        beyond_few = scores[order][doubt[order].cumsum() >= _FEW].max(initial=-np.inf)
        own = np.median([(rows @ weights).max() for rows in seen])
        below = _NEAREST + abs(own - _NEAREST - (beyond_few + _MARGIN))
        threshold = max(threshold, own - min(below, _FURTHEST))
    return biased(weights, np.log(USUAL_THRESHOLD / (1 - USUAL_THRESHOLD)) - threshold)


def biased(weights: Matrix, logits: float) -> Matrix:
    return (weights + logits * (np.arange(len(Evidence)) == Evidence.BIAS)).astype(np.float32)


def _ranking_best(usual: Matrix, right: Matrix, others: Matrix, doubt: Matrix) -> Matrix:
    from scipy import optimize  # slow to import

    rivals = np.argsort(-others @ usual)[:_RIVALS]

    def weights(logarithms: np.ndarray) -> np.ndarray:
        return usual * np.exp(logarithms @ _GROUPS)

    def loss(logarithms: np.ndarray) -> float:
        """The logarithm of each example's rank among the other events, smoothed."""
        tried = weights(logarithms)
        ahead = sigmoid(others[rivals] @ tried - (right @ tried)[:, None]) @ doubt[rivals]
        return np.log1p(ahead).sum() + _PENALTY * logarithms @ logarithms

    best = optimize.minimize(loss, np.zeros(len(_GROUPS)), method="L-BFGS-B", bounds=[(-2, 2)] * len(_GROUPS)).x
    return weights(best).astype(np.float32)
