"""What the second stage asks of a classifier."""

from typing import Annotated, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from ..audio.samples import MAX_RATE, MIN_RATE, Samples

Vector = NDArray[np.float32]


class Description(BaseModel):
    """The facts of a classifier. `docs/classifiers.md` explains them, as the JSON beside a user's file.

    Events within `group_length` seconds share a window; by default within half a window.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, coerce_numbers_to_str=True)

    name: str = ""
    sampling_rate: Annotated[int, Field(ge=MIN_RATE, le=MAX_RATE)]
    window_length: Annotated[float, Field(gt=0, le=30)] | None = None
    group_length: Annotated[float, Field(gt=0, le=30)] | None = None
    labels: list[str] = []
    embedding: str
    scores: str | None = None
    activation: Literal["sigmoid", "softmax", "none"] = "sigmoid"
    terms: str | None = None


class Prediction(NamedTuple):
    """A window's probability for each label, and its embedding."""

    probabilities: Vector
    embedding: Vector


class Classifier(Protocol):
    """Must be safe to call from several threads."""

    description: Description
    #: The length of a window.
    num_samples: int
    #: SHA-256, of its file or its weights.
    checksum: str

    def run(self, window: Samples) -> Prediction: ...


def answer(description: Description, scores: np.ndarray | None, embedding: np.ndarray) -> Prediction:
    """From a network's outputs for one window. Those that have a row for each moment are averaged."""
    pooled = embedding.reshape(-1, embedding.shape[-1]).mean(0, dtype=np.float32)
    if scores is None:
        return Prediction(np.zeros(0, np.float32), pooled)
    rows = scores.reshape(-1, scores.shape[-1]).astype(np.float32)
    if description.activation == "sigmoid":
        rows = np.exp(-np.logaddexp(0, -rows))
    elif description.activation == "softmax":
        rows = np.exp(rows - np.logaddexp.reduce(rows, axis=1, keepdims=True))
    return Prediction(rows.mean(0), pooled)


def window_samples(description: Description, stated: object) -> int:
    """`stated` is the last size of the network's input, which may be free."""
    if description.window_length:
        return round(description.window_length * description.sampling_rate)
    if isinstance(stated, int) and stated > 1:
        return stated
    raise ValueError('its input has no fixed length, so its JSON file needs "window_length", in seconds.')
