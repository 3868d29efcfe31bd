"""From a recording's channels to one, without letting an inverted channel cancel the others."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import AudioError
from .samples import Samples

_MAX_VALUE = 2.0**32  # beyond any sample format, and near where spectra overflow
_SEGMENT_SECONDS = 0.1
_FADE_SECONDS = 0.005
#: The correlation with the first channel at which a segment counts as evidence, and that of its sample-to-sample
#: changes. The second keeps wind, which is too slow to average out within a segment, from counting.
_CLEAR = 0.5
_CLEAR_IN_CHANGES = 0.05
#: A channel's balance rises by 1 with each segment that opposes the first channel, and falls by more with each that
#: agrees. Spaced microphones give both kinds, and must stay as they are.
_AGREEMENT = 4
_INVERTED_FROM = 2
_BALANCE_LIMIT = 20


class Mixdown:
    """Turns the blocks of one recording, `(num_samples, num_channels)`, into mono, with integers scaled to ±1.

    The result is one `channel`, or the mean of all, after turning over those that are wired against the first.
    """

    def __init__(self, sampling_rate: int, channel: int | None, name: str) -> None:
        self._channel = channel
        self._name = name
        self._segment = round(_SEGMENT_SECONDS * sampling_rate)
        self._fade = round(_FADE_SECONDS * sampling_rate)
        self._unjudged = np.zeros((0, 0), np.float32)
        self._balances = np.zeros(0)
        self._signs = np.zeros(0, np.float32)

    def __call__(self, columns: NDArray[Any]) -> Samples:
        count = columns.shape[1]
        if self._channel is not None:
            if not 0 <= self._channel < count:
                raise AudioError(f"{self._name}: there is no channel {self._channel}; it has {count}, counted from 0.")
            columns = columns[:, self._channel, None]
        rows = _as_floats(columns.T)
        if not np.abs(rows).max(initial=0) <= _MAX_VALUE:
            raise AudioError(f"{self._name}: the audio holds NaN, infinite or absurdly large samples.")
        return rows[0] if len(rows) == 1 else self._mean(rows)

    def _mean(self, rows: Samples) -> Samples:
        is_first_block = len(rows) != len(self._signs)
        if is_first_block:
            self._unjudged = rows[:, :0]
            self._balances = np.zeros(len(rows))
        self._judge(rows)
        signs = np.where(self._balances >= _INVERTED_FROM, -1, 1).astype(np.float32)
        mono = (signs[:, None] * rows).mean(0)
        if not is_first_block and (signs != self._signs).any():
            head = rows[:, : self._fade]
            weights = np.linspace(self._signs, signs, head.shape[1], axis=1)
            mono[: self._fade] = (weights * head).mean(0)
        self._signs = signs
        return mono

    def _judge(self, rows: Samples) -> None:
        held = np.concatenate([self._unjudged, rows], axis=1)
        count = held.shape[1] // self._segment
        self._unjudged = held[:, count * self._segment :]
        segments = held[:, : count * self._segment].reshape(len(held), count, self._segment)
        plain = _correlation(segments - segments.mean(2, keepdims=True))
        changes = _correlation(np.diff(segments))
        opposed = ((plain < -_CLEAR) & (changes < -_CLEAR_IN_CHANGES)).sum(1)
        agreeing = ((plain > _CLEAR) & (changes > _CLEAR_IN_CHANGES)).sum(1)
        self._balances = (self._balances + opposed - _AGREEMENT * agreeing).clip(-_BALANCE_LIMIT, _BALANCE_LIMIT)


def _as_floats(rows: NDArray[Any]) -> Samples:
    with np.errstate(over="ignore"):
        floats = rows.astype(np.float32, order="C")
    if rows.dtype.kind != "f":
        floats /= 2 ** (8 * rows.dtype.itemsize - 1)
    if rows.dtype.kind == "u":
        floats -= 1
    return floats


def _correlation(segments: Samples) -> NDArray[np.floating]:
    """Of each channel with the first, from `(num_channels, num_segments, num_samples)`."""
    norms = np.sqrt(np.vecdot(segments, segments))
    return np.vecdot(segments, segments[0]) / (norms * norms[0] + 1e-20)
