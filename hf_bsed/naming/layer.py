"""The linear layer, which tells a user's labels from the cues of an event."""

import base64
import binascii
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.errors import BsedError
from ..core.settings import StoredLayer
from .cues import SHAPE_SIZE, Cue

Matrix = NDArray[np.float32]

_SHAPE_WEIGHT = 0.5  # beside an embedding, which has the length 1
_LENGTH_WEIGHT = 0.25


def measurements(cues: Sequence[Cue]) -> Matrix:
    """A row for each cue: the logarithm of the event's length, its shape, and the root of any embedding."""
    rows = [
        [[np.log(cue.event["end"] - cue.event["start"])], cue.shape, cue.answer.embedding if cue.answer else []]
        for cue in cues
    ]
    measured = np.array([np.concatenate(row) for row in rows], dtype=np.float32)
    embeddings = measured[:, 1 + SHAPE_SIZE :]
    embeddings[:] = np.sign(embeddings) * np.sqrt(np.abs(embeddings))
    return measured


def features(measured: Matrix, centre: Matrix) -> Matrix:
    """The layer's inputs: centred, with shape and embedding each brought to a fixed length, and a 1 for the bias."""
    length, shape, embedding = np.split(measured - centre, [1, 1 + SHAPE_SIZE], axis=1)
    weight = _SHAPE_WEIGHT if embedding.size else 1
    return np.hstack([_LENGTH_WEIGHT * length, weight * _unit(shape), _unit(embedding), np.ones_like(length)])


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

    def chances(self, cues: Sequence[Cue]) -> Matrix:
        measured = measurements(cues)
        if measured.shape[1] != len(self.centre):
            raise BsedError("This model's layer was fitted on another embedding than the one its classifier gives.")
        return sigmoid(features(measured, self.centre) @ self.weights)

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
