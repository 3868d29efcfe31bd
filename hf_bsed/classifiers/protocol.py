"""What the second stage asks of a classifier."""

import functools
from abc import ABC, abstractmethod
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from ..audio.samples import MAX_RATE, MIN_RATE, Samples
from ..core.paths import digest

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
    """`probabilities` is `(num_windows, num_labels)`, and `embedding` is `(num_windows, size)`."""

    probabilities: NDArray[np.float32]
    embedding: NDArray[np.float32]


class Classifier(ABC):
    """Safe to call from several threads."""

    description: Description
    #: The length of a window.
    num_samples: int
    #: SHA-256, of its file or its weights.
    checksum: str

    @functools.cached_property
    def identity(self) -> str:
        """Changes with the weights, and with all in the description that bears on results."""
        return digest(self.checksum, self.num_samples, self.description.model_dump(exclude={"name", "terms"}))

    def run(self, windows: Samples) -> Prediction:
        """For one or more windows, `(num_windows, num_samples)`. Outputs with a row for each moment are averaged."""
        scores, embeddings = zip(*map(self._outputs, np.asarray(windows, np.float32)), strict=True)
        pooled = np.stack([_rows(embedding).mean(0) for embedding in embeddings])
        if not self.description.labels:
            return Prediction(np.zeros((len(pooled), 0), np.float32), pooled)
        return Prediction(np.stack([self._probabilities(_rows(own)).mean(0) for own in scores]), pooled)

    @abstractmethod
    def _outputs(self, window: Samples) -> tuple[np.ndarray, np.ndarray]:
        """The network's scores and embedding for one window. The scores are not read if there are no labels."""

    def _probabilities(self, scores: np.ndarray) -> np.ndarray:
        if self.description.activation == "sigmoid":
            return np.exp(-np.logaddexp(0, -scores))
        if self.description.activation == "softmax":
            return np.exp(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True))
        return scores


def _rows(output: np.ndarray) -> NDArray[np.float32]:
    return output.reshape(-1, output.shape[-1]).astype(np.float32)


def window_samples(description: Description, stated: object) -> int:
    """`stated` is the last size of the network's input, which may be free."""
    if description.window_length:
        return round(description.window_length * description.sampling_rate)
    if isinstance(stated, int) and stated > 1:
        return stated
    raise ValueError('its input has no fixed length, so its JSON file needs "window_length", in seconds.')
