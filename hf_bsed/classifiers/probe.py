"""The linear layer, which tells a user's labels from the cues of an event."""

import base64
import binascii
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.errors import BsedError
from ..core.settings import StoredLayer
from .features import SHAPE_SIZE, Cue

Matrix = NDArray[np.float32]

_SHAPE_WEIGHT = 0.5  # beside an embedding, which has the length 1
_LENGTH_WEIGHT = 0.25
_OWN_SIZE = 1 + SHAPE_SIZE


class Measured(NamedTuple):
    """An event's row of `own` has the logarithm of its length, and its shape. `windows` gives its embedding's row."""

    own: Matrix
    embeddings: Matrix
    windows: NDArray[np.intp]


def by_window(cues: Sequence[Cue]) -> Measured:
    """Embeddings are taken by their square roots, which tames their few large values."""
    own = [np.append(np.log(cue.event["end"] - cue.event["start"]), cue.shape) for cue in cues]
    answers = {id(cue.answer): cue.answer for cue in cues}
    numbers = {key: number for number, key in enumerate(answers)}
    embeddings = np.array([answer.embedding if answer else [] for answer in answers.values()], np.float32)
    windows = np.array([numbers[id(cue.answer)] for cue in cues], np.intp)
    return Measured(np.array(own, np.float32), np.sign(embeddings) * np.sqrt(np.abs(embeddings)), windows)


def measurements(cues: Sequence[Cue]) -> Matrix:
    """All that is measured of each cue, in one row."""
    own, embeddings, windows = by_window(cues)
    return np.hstack([own, embeddings[windows]])


def features(measured: Matrix, centre: Matrix) -> Matrix:
    """The layer's inputs: centred, with shape and embedding each brought to a fixed length, and a 1 for the bias."""
    own, embeddings = np.split(measured - centre, [_OWN_SIZE], axis=1)
    return np.hstack([_own_features(own, bool(embeddings.size)), _unit(embeddings), np.ones_like(own[:, :1])])


def _own_features(centred: Matrix, has_embedding: bool) -> Matrix:
    weight = _SHAPE_WEIGHT if has_embedding else 1
    return np.hstack([_LENGTH_WEIGHT * centred[:, :1], weight * _unit(centred[:, 1:])])


def _unit(rows: Matrix) -> Matrix:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.float32(1e-9))


def sigmoid(logits: Matrix) -> Matrix:
    return np.exp(-np.logaddexp(0, -logits))


@dataclass(frozen=True)
class Layer:
    """`weights` has a column for each label."""

    labels: list[str]
    centre: Matrix
    weights: Matrix

    def probabilities(self, measured: Measured) -> Matrix:
        """As from `features`, but an embedding is multiplied once for all events of its window."""
        own, embeddings, windows = measured
        if _OWN_SIZE + embeddings.shape[1] != len(self.centre):
            raise BsedError("This model's layer was fitted on another embedding than the one its classifier gives.")
        of_events = _own_features(own - self.centre[:_OWN_SIZE], bool(embeddings.size)) @ self.weights[:_OWN_SIZE]
        of_windows = _unit(embeddings - self.centre[_OWN_SIZE:]) @ self.weights[_OWN_SIZE:-1]
        return sigmoid(of_events + of_windows[windows] + self.weights[-1])

    def stored(self, names_events: bool, keeps_others: bool) -> StoredLayer:
        centre, weights = (
            base64.b64encode(array.astype("<f4").tobytes()).decode() for array in (self.centre, self.weights)
        )
        return StoredLayer(
            labels=self.labels, centre=centre, weights=weights, names_events=names_events, keeps_others=keeps_others
        )

    @classmethod
    def of(cls, stored: StoredLayer) -> "Layer":
        try:
            centre, weights = (np.frombuffer(base64.b64decode(text), "<f4") for text in (stored.centre, stored.weights))
            return cls(stored.labels, centre, weights.reshape(len(centre) + 1, len(stored.labels)))
        except (binascii.Error, ValueError) as error:
            raise BsedError(f"The layer in this model's config.json is damaged: {error}") from error
