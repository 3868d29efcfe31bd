"""The linear probe, which tells a user's labels from the features of an event."""

import base64
import binascii
from dataclasses import dataclass

import numpy as np

from ..core.errors import BsedError
from ..core.settings import StoredProbe
from .features import SHAPE_SIZE, Features, Matrix

_SHAPE_WEIGHT = 0.5  # beside an embedding, which has the length 1
_LENGTH_WEIGHT = 0.25
_EVENT_SIZE = 1 + SHAPE_SIZE


def _of_events(features: Features) -> Matrix:
    """The logarithm of each event's length, and its shape."""
    return np.hstack([np.log(np.diff(features.spans)), features.shapes], dtype=np.float32)


def _of_windows(features: Features) -> Matrix:
    """The square roots of the embeddings, which tames their few large values."""
    return np.sign(features.embeddings) * np.sqrt(np.abs(features.embeddings))


def feature_vectors(features: Features) -> Matrix:
    """All that the probe sees of each event, in one row."""
    return np.hstack([_of_events(features), _of_windows(features)[features.windows]])


def normalised(vectors: Matrix, centre: Matrix) -> Matrix:
    """The probe's inputs: centred, with shape and embedding each brought to a fixed length, and a 1 for the bias."""
    events, embeddings = np.split(vectors - centre, [_EVENT_SIZE], axis=1)
    return np.hstack([_weighted(events, bool(embeddings.size)), _unit(embeddings), np.ones_like(events[:, :1])])


def _weighted(centred: Matrix, has_embedding: bool) -> Matrix:
    weight = _SHAPE_WEIGHT if has_embedding else 1
    return np.hstack([_LENGTH_WEIGHT * centred[:, :1], weight * _unit(centred[:, 1:])])


def _unit(rows: Matrix) -> Matrix:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.float32(1e-9))


def sigmoid(logits: Matrix) -> Matrix:
    return np.exp(-np.logaddexp(0, -logits))


@dataclass(frozen=True)
class Probe:
    """`weights` has a column for each label."""

    labels: list[str]
    centre: Matrix
    weights: Matrix

    def probabilities(self, features: Features) -> Matrix:
        """As from `normalised`, but an embedding is multiplied once for all events of its window."""
        embeddings = _of_windows(features)
        if _EVENT_SIZE + embeddings.shape[1] != len(self.centre):
            raise BsedError("This model's probe was fitted on another embedding than the one its classifier gives.")
        events = _weighted(_of_events(features) - self.centre[:_EVENT_SIZE], bool(embeddings.size))
        of_windows = _unit(embeddings - self.centre[_EVENT_SIZE:]) @ self.weights[_EVENT_SIZE:-1]
        return sigmoid(events @ self.weights[:_EVENT_SIZE] + of_windows[features.windows] + self.weights[-1])

    def stored(self, names_events: bool, keeps_others: bool) -> StoredProbe:
        centre, weights = (
            base64.b64encode(array.astype("<f4").tobytes()).decode() for array in (self.centre, self.weights)
        )
        return StoredProbe(
            labels=self.labels, centre=centre, weights=weights, names_events=names_events, keeps_others=keeps_others
        )

    @classmethod
    def of(cls, stored: StoredProbe) -> "Probe":
        try:
            centre, weights = (np.frombuffer(base64.b64decode(text), "<f4") for text in (stored.centre, stored.weights))
            return cls(stored.labels, centre, weights.reshape(len(centre) + 1, len(stored.labels)))
        except (binascii.Error, ValueError) as error:
            raise BsedError(f"The probe in this model's config.json is damaged: {error}") from error
