"""What a classifier is, whichever runtime runs its network."""

import functools
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from ..audio.samples import MAX_RATE, MIN_RATE, Samples
from ..core.paths import digest
from .kinds import Unit, non_events, usual_unit
from .names import Names

logger = logging.getLogger(__name__)

Vector = NDArray[np.float32]
Activation = Literal["sigmoid", "softmax", "none"]

_EMBEDDING_SIZES = (1024, 1280, 1536)  # of BirdNET 2.4 and YAMNet, of BirdNET 3, and of Perch 2
_FILTER_ORDER = 5  # as in BirdNET-Analyzer
_ROUNDING = 1e-3
_REMEMBERED = 256  # windows


class Description(BaseModel):
    """The facts of a classifier. `docs/own-classifier.md` explains them, as the JSON beside a user's file.

    Events within `group_length` seconds share a window; by default within half a window. `unit` is what an event is
    unless a user chooses: a whole song, or a part such as a cough. `non_events` are labels that are reported only if
    they are asked for. Where these two are not stated, a `Classifier` tells them from its labels.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, coerce_numbers_to_str=True)

    name: str = ""
    sampling_rate: Annotated[int, Field(ge=MIN_RATE, le=MAX_RATE)]
    window_length: Annotated[float, Field(gt=0, le=30)] | None = None
    group_length: Annotated[float, Field(gt=0, le=30)] | None = None
    high_pass: Annotated[float, Field(gt=0)] | None = None
    low_pass: Annotated[float, Field(gt=0)] | None = None
    peak: Annotated[float, Field(gt=0)] | None = None
    labels: list[str] = []
    embedding: str
    scores: str | None = None
    logit_scale: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 1.0
    logit_offset: Annotated[float, Field(allow_inf_nan=False)] = 0.0
    activation: Activation = "sigmoid"
    unit: Unit = "part"
    non_events: list[str] = []
    terms: str | None = None

    @property
    def hearing(self) -> dict[str, Any]:
        """The facts on which embeddings depend, and so a probe. The window's length is left to the classifier."""
        facts = {"sampling_rate", "high_pass", "low_pass", "peak", "embedding"}
        return self.model_dump(include=facts, exclude_none=True)


class Prediction(NamedTuple):
    """`probabilities` is `(num_windows, num_labels)`, and `embedding` is `(num_windows, size)`."""

    probabilities: NDArray[np.float32]
    embedding: NDArray[np.float32]


class Classifier(ABC):
    """Safe to call from several threads. A runtime calls `__init__` last, as that tries its network out.

    Attributes:
        stated: the description as it was given, with a label for each of the network's scores.
        description: the same with each label once, the activation that the scores need, its unit and its non-events.
        checksum: SHA-256, of its file or its weights.
        num_samples: the length of a window.
    """

    def __init__(self, stated: Description, checksum: str, num_samples: int) -> None:
        self.stated = stated
        self.checksum = checksum
        self.num_samples = num_samples
        numbers = {label: number for number, label in enumerate(dict.fromkeys(stated.labels))}
        self._label_numbers = np.array([numbers[label] for label in stated.labels], np.intp)
        labels = list(numbers)
        facts: dict[str, Any] = {"labels": labels, "activation": self._activation()}
        if "unit" not in stated.model_fields_set:
            facts["unit"] = usual_unit(labels)
        is_stated = "non_events" in stated.model_fields_set
        facts["non_events"] = Names(labels).resolve(stated.non_events) if is_stated else non_events(labels)
        self.description = stated.model_copy(update=facts)

    @functools.cached_property
    def identity(self) -> str:
        """Changes with the weights, and with all in the description that bears on results."""
        facts = self.description.model_dump(exclude={"name", "terms"}, exclude_defaults=True)
        return digest(self.checksum, self.num_samples, facts, self._label_numbers.tobytes())

    @property
    def hearing(self) -> dict[str, Any]:
        """What must stay the same, besides the weights, for a probe that was fitted on it."""
        return {**self.description.hearing, "num_samples": self.num_samples}

    def with_padding(self) -> "Classifier":
        """The same, but with any padding of a window averaged into its embedding. Some stored probes expect that."""
        return self

    def remembering(self) -> "Classifier":
        """The same, for several steps over one recording: it does not hear a recent window a second time."""
        recent: dict[int, Prediction] = {}

        def run(windows: Samples) -> Prediction:
            keys = [hash(window.tobytes()) for window in windows]
            if new := [number for number, key in enumerate(keys) if key not in recent]:
                heard = zip(*self.run(windows[new]), strict=True)
                recent.update({keys[number]: Prediction(*own) for number, own in zip(new, heard, strict=True)})
            prediction = Prediction(*map(np.stack, zip(*(recent[key] for key in keys), strict=True)))
            for key in list(recent)[:-_REMEMBERED]:
                del recent[key]
            return prediction

        twin = object.__new__(type(self))
        vars(twin).update(vars(self), run=run)
        return twin

    def run(self, windows: Samples) -> Prediction:
        """For one or more windows, `(num_windows, num_samples)`.

        Outputs with a row for each moment are averaged. Those that are no numbers, as some are on silence, become 0.
        """
        scores, embeddings = zip(*self._outputs(self._prepared(windows)), strict=True)
        pooled = np.nan_to_num([_rows(embedding).mean(0) for embedding in embeddings], posinf=0, neginf=0)
        if not self.description.labels:
            return Prediction(np.zeros((len(pooled), 0), np.float32), pooled)
        return Prediction(np.stack([self._probabilities(_rows(own)) for own in scores]), pooled)

    @abstractmethod
    def _outputs(self, windows: Samples) -> list[tuple[np.ndarray, np.ndarray]]:
        """The network's scores and embedding for each window. The scores are not read if there are no labels."""

    def _prepared(self, windows: Samples) -> Samples:
        stated = self.stated
        if edges := [edge for edge in (stated.high_pass, stated.low_pass) if edge]:
            from scipy.signal import butter, sosfilt

            kind = "bandpass" if len(edges) == 2 else "highpass" if stated.high_pass else "lowpass"
            sections = butter(_FILTER_ORDER, np.squeeze(edges), kind, fs=stated.sampling_rate, output="sos")
            windows = sosfilt(sections, windows)
        if stated.peak:
            centred = windows - windows.mean(1, keepdims=True, dtype=np.float64)
            peaks = np.abs(centred).max(1, keepdims=True)
            windows = centred * stated.peak / np.where(peaks > 0, peaks, 1)
        return np.asarray(windows, np.float32)

    @np.errstate(invalid="ignore")
    def _probabilities(self, scores: np.ndarray) -> Vector:
        """A label that has several scores gets the highest."""
        if self.description.activation != "none":
            scores = scores * self.stated.logit_scale + self.stated.logit_offset
        if self.description.activation == "sigmoid":
            scores = np.exp(-np.logaddexp(0, -scores))
        elif self.description.activation == "softmax":
            scores = np.exp(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True))
        probabilities = np.zeros(len(self.description.labels), np.float32)
        np.maximum.at(probabilities, self._label_numbers, np.nan_to_num(scores).mean(0))
        return probabilities

    def _activation(self) -> Activation:
        """The stated one, unless the scores for a noise, a tone and clicks show that the network holds its own."""
        stated = self.stated
        steps = np.arange(self.num_samples)
        sounds = [np.random.default_rng(0).normal(0, 0.1, len(steps)), 0.5 * np.sin(steps / 2), steps % 1000 == 0]
        tried = []
        for window in self._prepared(np.array(sounds)):
            [(scores, _)] = self._outputs(window[None])
            if not stated.labels:
                return stated.activation
            if scores.shape[-1] != len(stated.labels):
                raise ValueError(f"it gives {scores.shape[-1]} scores, and has {len(stated.labels)} labels.")
            tried.append(_rows(scores))
            if _activation_for(np.vstack(tried)) == "sigmoid":
                break
        if np.isnan(np.vstack(tried)).all():
            raise ValueError("its scores are no numbers, whatever it hears.")
        needed = _activation_for(np.vstack(tried))
        if stated.activation == "none" and needed != "none":
            raise ValueError('its scores are not between 0 and 1, so its "activation" is "sigmoid" or "softmax".')
        if needed in ("sigmoid", stated.activation):
            return stated.activation
        logger.info("%s has its activation built in, so no second one is applied.", stated.name)
        return needed


@np.errstate(invalid="ignore")
def _activation_for(scores: np.ndarray) -> Activation:
    """`none` for probabilities, `softmax` for their logarithms, and `sigmoid` for what can only be logits."""
    if not ((scores < -_ROUNDING) | (scores > 1 + _ROUNDING)).any():
        return "none"
    is_logarithm = scores.shape[1] > 1 and np.abs(np.logaddexp.reduce(scores, axis=1)).max() < _ROUNDING / 100
    return "softmax" if is_logarithm else "sigmoid"


def _rows(output: np.ndarray) -> NDArray[np.float32]:
    return output.reshape(-1, output.shape[-1]).astype(np.float32)


def check_takes_audio(input_size: object) -> None:
    if input_size in _EMBEDDING_SIZES:
        raise ValueError(
            f"it is a detached head, which takes embeddings of {input_size} numbers and no audio. Give the whole "
            "classifier, which BirdNET-Analyzer saves in the model format tflite."
        )


def window_samples(description: Description, input_size: object) -> int:
    """`input_size` is the last size of the network's input, which may be free."""
    num_samples = round((description.window_length or 0) * description.sampling_rate)
    if num_samples != input_size:
        check_takes_audio(input_size)
    if num_samples:
        return num_samples
    if isinstance(input_size, int) and input_size > 1:
        return input_size
    raise ValueError('its input has no fixed length, so its JSON file needs "window_length", in seconds.')


def wanted_outputs(description: Description, others: Mapping[str, object]) -> list[str]:
    """The names of the embedding and of any scores. `others` gives the width of each output but the embedding."""
    if not description.labels:
        return [description.embedding]
    fitting = [name for name, width in others.items() if width == len(description.labels)]
    return [description.embedding, description.scores or [*fitting, *others, description.embedding][0]]
