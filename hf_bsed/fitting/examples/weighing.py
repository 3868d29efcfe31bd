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
    Evidence.AMPLITUDES: 12.0,
    Evidence.SHAPE_PROBE: 0.7,
    Evidence.BEST_VOICE: 10.0,
    Evidence.MEAN_VOICE: 4.0,
    Evidence.VOICE_PROBE: 1.0,
    Evidence.EMBEDDING_PROBE: 1.0,
    Evidence.PRESENCE: 7.0,
    Evidence.IS_TIMED: -0.4,
    Evidence.ODD_LENGTH: -1.0,
    Evidence.FAINTER: -2.0,
    Evidence.LOUDER: -0.8,
    Evidence.LIKE_WRONG: -25.0,
    Evidence.CLASSIFIER: 0.6,
    Evidence.BIAS: 0.0,
}
#: The weights in a row change by one factor.
_GROUPS = np.array(
    [
        np.isin(list(Evidence), kinds)
        for kinds in (
            (Evidence.BEST_LIKENESS, Evidence.MEAN_LIKENESS, Evidence.SPECTRUM),
            Evidence.AMPLITUDES,
            Evidence.SHAPE_PROBE,
            (Evidence.BEST_VOICE, Evidence.MEAN_VOICE, Evidence.VOICE_PROBE),
            Evidence.EMBEDDING_PROBE,
            Evidence.CLASSIFIER,
            Evidence.PRESENCE,
        )
    ]
)
_PENALTY = 3.0  # on the squared logarithms of those factors
_RIVALS = 200
#: All examples together count as at most so many. Further ones are mostly checks of what the model liked already.
_MOST_VOTES = 5
#: The windows of other audio from which the classifier's own label counts half, and from which the probe does.
_SOME_WINDOWS = 15
_MANY_WINDOWS = 600
#: A probe that has heard fewer is shrunk by as much, so that it does not mislead the boundary network either.
ENOUGH_WINDOWS = 200
#: Two such numbers, and the factor of the boundary network at each, which a good probe steers to the right sound.
_STEERED = ((30, 100), (1.0, 1.6))
#: Two likenesses of examples, and the factor of the probe at each: templates say little of a sound that varies.
_VARYING = ((0.35, 0.8), (9.5, 1.0))
#: The same for amplitudes, which tell apart sounds that repeat closely, such as knocks, and mislead about all others.
_REPEATING = ((0.75, 0.95), (0.0, 1.0))
#: A good threshold lies a share of the way from the examples' own scores down to a quantile of the other events'.
#: It is lower by a leniency, and by more the fewer the examples are, as they then show less of how their sound varies.
_RIVAL = 0.95
_SHARE = 0.35
_LENIENCY = 4.4
_LENIENCY_OF_ONE = 2.0
_GAP = 12.0  # below the examples, at which an event stands in where there are no others
_LOGITS = 0.4  # for each unit of weighted evidence


def usual_weights(fit: float, likeness: float, in_amplitudes: float, num_windows: int) -> Matrix:
    """Those that suit most sounds.

    Args:
        fit: the mean intersection over union of the examples with the boundary network's events.
        likeness, in_amplitudes: that of a usual example to the nearest of the others.
        num_windows: of other audio, that the classifier has heard.
    """
    weights = np.array([_USUAL[kind] for kind in Evidence], np.float32)
    weights[Evidence.PRESENCE] *= fit * np.interp(num_windows, *_STEERED)
    weights[Evidence.AMPLITUDES] *= np.interp(in_amplitudes, *_REPEATING)
    weights[Evidence.CLASSIFIER] *= num_windows / (num_windows + _SOME_WINDOWS)
    trust = max(num_windows, ENOUGH_WINDOWS) / (num_windows + _MANY_WINDOWS)
    weights[Evidence.EMBEDDING_PROBE] *= np.interp(likeness, *_VARYING) * trust
    return weights


def weighed(usual: Matrix, held_out: Sequence[Matrix], seen: Sequence[Matrix], others: Matrix, doubt: Matrix) -> Matrix:
    """With the bias at which a raw score of 0.5 lies between the examples and the other events.

    Args:
        held_out: for each example, the evidence of the candidates that would find it. A single one has seen itself.
        seen: the same, by the sound that has learned from all examples.
        others: that of the events in other audio. Their `doubt` is low if they may well be right.
    """
    right = np.array([rows[(rows @ usual).argmax()] for rows in held_out])
    weights = _ranking_best(usual, right, others, doubt) if len(right) > 1 else usual
    own = float(np.median([(rows @ weights).max() for rows in seen]))
    if len(right) == 1 and len(others):
        # The probe knows the example's window by heart. A further event can expect what the likeliest others get.
        heard = Evidence.EMBEDDING_PROBE
        own -= weights[heard] * (right[0, heard] - np.quantile(others[:, heard], _RIVAL))
    scores = np.append(others @ weights, own - _GAP)
    rival = np.quantile(scores, _RIVAL, weights=np.append(doubt, 1.0), method="inverted_cdf")
    threshold = own - _SHARE * (own - rival) - _LENIENCY - _LENIENCY_OF_ONE / len(seen)
    return _LOGITS * biased(weights, -float(threshold))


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
        return np.log1p(ahead).mean() * min(len(right), _MOST_VOTES) + _PENALTY * logarithms @ logarithms

    best = optimize.minimize(loss, np.zeros(len(_GROUPS)), method="L-BFGS-B", bounds=[(-2, 2)] * len(_GROUPS)).x
    tried = weights(best)
    spreads = np.std(np.vstack([right, others]) @ np.stack([usual, tried], axis=1), axis=0) + 1e-6
    return (tried * spreads[0] / spreads[1]).astype(np.float32)  # on the usual scale, which the leniency is made for
