"""Scoring a label's spans by its curve, so that nothing is lost which the classifier alone would report."""

from dataclasses import dataclass

import numpy as np

from ...core.events import Event, Span
from .decoding import Timed
from .features import COLUMN_LENGTH
from .grid import Curves
from .network import Array

#: A plain window of this probability has an event that scores 0.5 or more. It is BirdNET's usual threshold.
_REPORTED = 0.25
#: The strength from which an event is reported on its own merit. Weaker ones that stand for a window rank just below.
_PIVOT = 0.35
_TIMED = 0.2  # the mean presence from which a span can stand for a window
_SURE_PART = 0.4  # of a whole's presence, from which a part of it is counted
_NEAR = 1.0  # seconds between neighbours
#: A span loses this share of its presence for each decibel in this range by which a surer neighbour is louder.
_LOSS_PER_DECIBEL = 0.03
_LOUDER = (5, 25)


def to_score(strength: float, is_reported: bool = False) -> float:
    if strength >= _PIVOT:
        return 0.52 + 0.48 * min((strength - _PIVOT) / (1 - _PIVOT), 1)
    return 0.5 + 0.02 * strength / _PIVOT if is_reported else 0.5 * strength / _PIVOT


def best_score(probability: float) -> float:
    """A bound on the scores of a label whose windows stay below `probability`."""
    return to_score(probability**0.5, probability > _REPORTED)


@dataclass
class Piece:
    """An event, or as much of it as has been heard. Times are seconds from the recording's start."""

    start: float
    end: float
    presence: float
    #: Of the windows that it overlaps: their mean probability, weighted by that overlap, and their highest.
    probability: float
    classifier_score: float
    parts: int
    #: Whether it stands for a plain window that the classifier alone would report.
    is_reported: bool = False

    @property
    def strength(self) -> float:
        return self.presence * self.probability**0.5

    def extend(self, later: "Piece") -> None:
        share = (later.end - later.start) / (later.end - self.start)
        self.end = later.end
        self.presence += share * (later.presence - self.presence)
        self.probability = max(self.probability, later.probability)
        self.classifier_score = max(self.classifier_score, later.classifier_score)
        self.parts += later.parts
        self.is_reported |= later.is_reported

    def event(self, label: str, is_whole: bool) -> Event:
        return {
            "label": label,
            "start": self.start,
            "end": self.end,
            "score": to_score(self.strength, self.is_reported),
            "classifier_score": self.classifier_score,
            **({"parts": max(self.parts, 1)} if is_whole else {}),
        }


def discount_faint(spans: list[Timed], levels: Array, origin: float) -> list[Timed]:
    """The classifier's windows probably answered to the loud sound, and not to the echo or the breath beside it.

    `levels` are decibels for each column from `origin` on.
    """
    if len(spans) < 2:
        return spans
    starts, ends, presence = np.array(spans).T
    columns = ((np.stack([starts, ends], axis=1) - origin) / COLUMN_LENGTH).astype(int).clip(0, len(levels) - 1)
    peaks = np.array([levels[first : last + 1].max() for first, last in columns.tolist()])
    is_rival = (starts < ends[:, None] + _NEAR) & (ends > starts[:, None] - _NEAR) & (presence >= presence[:, None])
    excess = np.where(is_rival, peaks, -np.inf).max(1) - peaks
    kept = presence * np.exp(-_LOSS_PER_DECIBEL * (excess.clip(*_LOUDER) - _LOUDER[0]))
    return [span._replace(presence=value) for span, value in zip(spans, kept.tolist(), strict=True)]


def score(spans: list[Timed], parts: list[Timed], curves: Curves, row: int, stretch: Span) -> list[Piece]:
    """The pieces of `spans` within `stretch`, in order. `row` is their label's in `curves`."""
    first, last = stretch
    probabilities = curves.probabilities[row]

    def piece(start: float, end: float, presence: float) -> Piece:
        overlap = (np.minimum(curves.spans[:, 1], end) - np.maximum(curves.spans[:, 0], start)).clip(0)
        probability = float(overlap @ probabilities / overlap.sum())
        count = sum(start <= (a + b) / 2 < end for a, b, sureness in parts if sureness >= _SURE_PART * presence)
        return Piece(start, end, presence, probability, float(probabilities[overlap > 0].max()), count)

    found = [piece(max(a, first), min(b, last), presence) for a, b, presence in spans if b > first and a < last]
    for start, end in curves.spans[curves.is_plain & (probabilities >= _REPORTED)].clip(first, last).tolist():
        if start >= end:
            continue
        inside = [each for each in found if each.end > start and each.start < end and each.presence >= _TIMED]
        if not inside:
            inside = [piece(start, end, _TIMED)]
            found = [each for each in found if each.end <= start or each.start >= end] + inside
        max(inside, key=lambda each: each.strength).is_reported = True
    return sorted(found, key=lambda each: each.start)
