"""The classifier's windows, which give each label a curve.

Plain windows follow each other without overlap, as the classifier's makers run it, and all are heard. One that holds
two labels does not say which came first, so the windows that straddle its start and its end are heard too.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...audio.buffer import AudioBuffer
from ...classifiers.protocol import Classifier
from .features import logits_of

#: A plain window holds the labels that reach this probability.
_HELD = 0.05


class Curves(NamedTuple):
    """Windows in order. `spans` is `(num_windows, 2)`, in seconds; `probabilities` is `(num_labels, num_windows)`."""

    spans: NDArray[np.float64]
    probabilities: NDArray[np.float32]
    is_plain: NDArray[np.bool_]

    @property
    def logits(self) -> NDArray[np.float32]:
        return logits_of(self.probabilities)


class Windows(Protocol):
    """What gives a recording's curves. `Grid` explains the methods."""

    labels: list[str]
    window_length: float

    def hear(self, num_plain: int, is_last: bool) -> None: ...

    def curves(self, start: float, end: float) -> Curves: ...


class Grid:
    """Window number `n` starts after `n` half windows, so the plain ones are the even ones."""

    def __init__(self, classifier: Classifier, buffer: AudioBuffer) -> None:
        self._classifier = classifier
        self._buffer = buffer
        self.labels = classifier.description.labels
        self._heard: dict[int, NDArray[np.float32]] = {}
        self._num_plain = 0
        self.window_length = classifier.num_samples / classifier.description.sampling_rate

    def hear(self, num_plain: int, is_last: bool) -> None:
        """Hear the first `num_plain` plain windows, and those between them that are needed."""
        first = 2 * self._num_plain
        self._num_plain = num_plain
        self._run(list(range(first, 2 * num_plain, 2)))
        between = range(first - 1, 2 * num_plain - 1 + is_last, 2)
        needed = (n for n in between if n not in self._heard and (self._is_shared(n - 1) or self._is_shared(n + 1)))
        self._run([n for n in needed if self._start(n) < self._buffer.end])

    def curves(self, start: float, end: float) -> Curves:
        """The heard windows that reach between `start` and `end`. Earlier ones are forgotten."""
        self._heard = {n: row for n, row in self._heard.items() if self._start(n + 2) > start}
        numbers = np.array(sorted(n for n in self._heard if self._start(n) < end))
        probabilities = np.stack([self._heard[n] for n in numbers], axis=1)
        return Curves((numbers[:, None] + [0, 2]) * self.window_length / 2, probabilities, numbers % 2 == 0)

    def _start(self, number: int) -> float:
        return number * self.window_length / 2

    def _is_shared(self, number: int) -> bool:
        return number in self._heard and int(np.count_nonzero(self._heard[number] >= _HELD)) > 1

    def _run(self, numbers: list[int]) -> None:
        if numbers:
            size, rate = self._classifier.num_samples, self._classifier.description.sampling_rate
            windows = np.stack([self._buffer.cut(self._start(number), size, rate) for number in numbers])
            self._heard.update(zip(numbers, self._classifier.run(windows).probabilities, strict=True))
