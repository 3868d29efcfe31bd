"""A label that was learned from examples: where its candidates lie, what speaks for each, and how that is weighed."""

import base64
import binascii
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...classifiers.features import Matrix
from ...classifiers.probe import sigmoid
from ...core.errors import BsedError
from ...core.settings import StoredSound
from ..boundaries.features import RATE
from ..boundaries.network import Network
from .stretches import Pace, Spans, Stretch, common, iou
from .templates import TemplateView, overall

UNITS = ("part", "whole")
_LENGTH_QUANTILES = (0.2, 0.8)  # of the examples, at which templates are slid along
_LENGTH_SPREAD = 0.3  # that is allowed beyond the examples' own, as a logarithm
_SAME_UNIT = 2.5  # the ratio of lengths beyond which an event is of another unit: a song, say, and not a note
_EMBEDDING_LENGTH = 3.0  # which sets how closely a probe may follow its examples
#: The probe's logit from which a sound is in a window. More would only lift all other candidates there too.
_PRESENT = 0.0
_STEERING = 1.5  # added to a probe's logits, which are lower than a classifier's
_EVERYWHERE = 2.0  # the logit that steers where there is no classifier
_FLAT_WINDOW = 3.0  # seconds
#: Shares of the way from the nearest example to a false alarm, over which a candidate becomes that false alarm itself.
_SAME = (0.5, 0.9)
_NEARER = 0.12  # what counts before that, as a false alarm is often the right source with the wrong boundaries
_MOST_OVERLAP = 0.3  # of the shorter of two events
_GAP = 0.005  # of an event's length, by which it keeps clear of a better one


class Evidence(IntEnum):
    """The columns of what speaks for a candidate."""

    BEST_LIKENESS = 0
    MEAN_LIKENESS = 1
    SPECTRUM = 2
    AMPLITUDES = 3
    SHAPE_PROBE = 4
    BEST_VOICE = 5
    MEAN_VOICE = 6
    VOICE_PROBE = 7
    EMBEDDING_PROBE = 8
    #: The boundary network's, as far as one of its events agrees with the candidate.
    PRESENCE = 9
    IS_TIMED = 10
    ODD_LENGTH = 11
    FAINTER = 12
    LOUDER = 13
    #: How much more it is like a false alarm than like any example.
    LIKE_WRONG = 14
    #: The logit of the classifier's label that is akin.
    CLASSIFIER = 15
    BIAS = 16


@dataclass(frozen=True, eq=False)
class ExampleSound:
    """`right` and `wrong` are templates, as the `view` describes them. Each probe ends with its bias.

    `centre` and `embedding_probe` are empty without a classifier. `akin` is the number of a label of the classifier's
    that it hears in the examples.
    """

    label: str
    speed: float
    view: TemplateView
    unit: int
    right: Matrix
    wrong: Matrix
    shape_probe: Matrix
    voice_probe: Matrix
    centre: Matrix
    embedding_probe: Matrix
    weights: Matrix
    akin: int | None = None

    @functools.cached_property
    def lengths(self) -> NDArray[np.float64]:
        return np.exp(self.right[:, -2].astype(float))

    @property
    def pace(self) -> Pace:
        return Pace.for_sound(self.speed, self.lengths.max())

    @property
    def margin(self) -> float:
        """A short sound needs only half of its pace's, which leaves more of each stretch for the stride."""
        half = self.pace.margin / 2
        return half if self.lengths.max() <= half else 2 * half

    @property
    def sampling_rate(self) -> int:
        """At which it is heard."""
        return round(RATE * self.speed)

    def curves(self, stretch: Stretch) -> Matrix:
        """For each window, the probe's logit and that of the label that is akin, or else 0."""
        if stretch.embeddings.shape[1] != len(self.centre) or (self.akin or -1) >= stretch.logits.shape[1]:
            raise BsedError("This model's examples were heard with other outputs than its classifier gives.")
        probe = embedding_inputs(stretch.embeddings, self.centre) @ self.embedding_probe
        return np.column_stack([probe, 0 * probe if self.akin is None else stretch.logits[:, self.akin]])

    def steering(self, stretch: Stretch) -> Matrix:
        """The curve that the boundary network gets."""
        probe, akin = self.curves(stretch).T
        return probe + _STEERING if self.akin is None else (probe + _STEERING + akin) / 2

    def peaks(self, stretch: Stretch) -> Spans:
        return np.vstack([self.view.peaks(stretch, self.right, length) for length in self._searched_lengths])

    @functools.cached_property
    def _searched_lengths(self) -> list[float]:
        short, long = np.quantile(self.lengths, _LENGTH_QUANTILES).tolist()
        return [short, long] if long > 1.1 * short else [(short + long) / 2]

    def evidence(self, stretch: Stretch, spans: Spans, timed: np.ndarray, described: Matrix | None = None) -> Matrix:
        """A row for each span. `timed` are the boundary network's events in this sound's unit."""
        described = self.view.describe(stretch, spans) if described is None else described
        likeness = self.view.likeness(described, self.right)
        voices = self.view.likeness(described, self.right, "voice")
        agreement = iou(spans, timed)
        length, level = (described[:, -2:] - self.right[:, -2:].mean(0)).T
        rows = np.ones((len(spans), len(Evidence)), np.float32)
        rows[:, Evidence.BEST_LIKENESS] = best = likeness.max(1)
        rows[:, Evidence.MEAN_LIKENESS] = likeness.mean(1)
        rows[:, Evidence.SPECTRUM] = self.view.likeness(described, self.right, "spectrum").max(1)
        rows[:, Evidence.AMPLITUDES] = overall(self.view.likeness(described, self.right, "amplitudes"))
        rows[:, Evidence.SHAPE_PROBE] = self.view.shape_inputs(described) @ self.shape_probe
        rows[:, Evidence.BEST_VOICE] = voices.max(1)
        rows[:, Evidence.MEAN_VOICE] = voices.mean(1)
        rows[:, Evidence.VOICE_PROBE] = self.view.voice_inputs(described) @ self.voice_probe
        rows[:, [Evidence.EMBEDDING_PROBE, Evidence.CLASSIFIER]] = self._heard(stretch, spans)
        rows[:, Evidence.PRESENCE] = (agreement * timed[:, 2]).max(1, initial=0)
        rows[:, Evidence.IS_TIMED] = agreement.max(1, initial=0) > 0.999
        rows[:, Evidence.ODD_LENGTH] = np.abs(length) / (self.right[:, -2].std() + _LENGTH_SPREAD)
        rows[:, Evidence.FAINTER] = (-level).clip(0)
        rows[:, Evidence.LOUDER] = level.clip(0)
        nearer = (self.view.likeness(described, self.wrong).max(1, initial=0) - best).clip(0)
        sameness = np.interp(nearer / (1 - best).clip(1e-3), _SAME, (0, 1))
        rows[:, Evidence.LIKE_WRONG] = _NEARER * nearer + sameness
        return rows

    def _heard(self, stretch: Stretch, spans: Spans) -> np.ndarray | float:
        if not len(self.centre):
            return 0.0
        shares = common(spans, stretch.windows) + 1e-9
        heard = shares @ self.curves(stretch) / shares.sum(1, keepdims=True)
        return heard.clip(max=[_PRESENT, np.inf])

    def find(self, stretch: Stretch, timed: np.ndarray, lowest: float = 0.0) -> tuple[Spans, Matrix]:
        """Its events with raw scores from `lowest` up, apart and in order."""
        spans = np.vstack([self.peaks(stretch), timed[:, :2]])
        scores = sigmoid(self.evidence(stretch, spans, timed) @ self.weights)
        spans, scores = spans[scores >= lowest], scores[scores >= lowest]
        rows, spans = best_apart(spans, scores)
        return spans, scores[rows]

    def stored(self) -> StoredSound:
        arrays = {name: base64.b64encode(getattr(self, name).astype("<f2").tobytes()).decode() for name in _ARRAYS}
        view = self.view
        facts = {"speed": self.speed, "bands": (view.low, view.high), "columns": view.columns, "unit": UNITS[self.unit]}
        return StoredSound.model_validate({"label": self.label, "akin": self.akin, **facts, **arrays})

    @classmethod
    def of(cls, stored: StoredSound) -> "ExampleSound":
        view = TemplateView(*stored.bands, stored.columns)
        blank = np.zeros((1, view.size), np.float32)
        try:
            flat = {name: np.frombuffer(base64.b64decode(getattr(stored, name)), "<f2") for name in _ARRAYS}
            shapes = {
                "right": (max(len(flat["right"]) // view.size, 1), view.size),
                "wrong": (-1, view.size),
                "shape_probe": view.shape_inputs(blank).size,
                "voice_probe": view.voice_inputs(blank).size,
                "centre": -1,
                "embedding_probe": len(flat["centre"]) + 1,
                "weights": len(Evidence),
            }
            arrays = {name: np.asarray_chkfinite(flat[name], np.float32).reshape(shapes[name]) for name in _ARRAYS}
        except (binascii.Error, ValueError) as error:
            raise BsedError(f"The examples of {stored.label} in config.json are damaged: {error}") from error
        return cls(stored.label, stored.speed, view, UNITS.index(stored.unit), **arrays, akin=stored.akin)


_ARRAYS = ("right", "wrong", "shape_probe", "voice_probe", "centre", "embedding_probe", "weights")


def is_of_unit(length: float, lengths: np.ndarray) -> bool:
    """Whether an event is about as long as some of these."""
    return bool(lengths.min() / _SAME_UNIT <= length <= lengths.max() * _SAME_UNIT)


def compressed(embeddings: Matrix) -> Matrix:
    """Square roots tame their few large values."""
    return np.sign(embeddings) * np.sqrt(np.abs(embeddings))


def embedding_inputs(embeddings: Matrix, centre: Matrix) -> Matrix:
    centred = compressed(embeddings) - centre
    lengths = np.linalg.norm(centred, axis=1, keepdims=True) + np.float32(1e-9)
    return np.hstack([_EMBEDDING_LENGTH * centred / lengths, np.ones_like(lengths)])


def timed_events(
    network: Network, stretch: Stretch, sounds: Sequence[ExampleSound]
) -> list[Callable[[int], np.ndarray]]:
    """For each sound, what gives its events in a unit. Without a classifier, nothing steers the network."""
    if len(stretch.windows):
        logits = np.stack([sound.steering(stretch) for sound in sounds])
        events = stretch.timed(network, stretch.windows, logits)
        return [functools.partial(events, row) for row in range(len(sounds))]
    length = _FLAT_WINDOW * stretch.pace.scale
    windows = np.arange(stretch.start, stretch.end, length)[:, None] + [0, length]
    events = stretch.timed(network, windows, np.full((1, len(windows)), _EVERYWHERE, np.float32))
    return [functools.partial(events, 0)] * len(sounds)


def best_apart(spans: Spans, scores: np.ndarray) -> tuple[NDArray[np.intp], Spans]:
    """The rows that no better one overlaps much, in order of time; and their spans, cut clear of the better ones."""
    lengths = spans[:, 1] - spans[:, 0]
    is_free = np.ones(len(spans), bool)
    kept: list[int] = []
    for row in np.argsort(-scores, kind="stable").tolist():
        if is_free[row]:
            kept.append(row)
            shared = np.minimum(spans[:, 1], spans[row, 1]) - np.maximum(spans[:, 0], spans[row, 0])
            is_free &= shared <= _MOST_OVERLAP * np.minimum(lengths, lengths[row])
    rows = np.array(kept, np.intp)[spans[kept, 0].argsort()]
    apart = spans[rows]
    starts, ends = apart.T.copy()
    gaps = _GAP * lengths[rows]
    is_better = scores[rows[:-1]] >= scores[rows[1:]]
    apart[1:, 0] = np.where(is_better, np.maximum(starts[1:], ends[:-1] + gaps[1:]), starts[1:])
    apart[:-1, 1] = np.where(is_better, ends[:-1], np.minimum(ends[:-1], starts[1:] - gaps[:-1]))
    return rows, apart
