"""Checking arrays of samples, and resampling them."""

import functools
from typing import Any

import numpy as np
import soxr
from numpy.typing import NDArray

from ..core.errors import AudioError

Samples = NDArray[np.float32]

MIN_RATE = 1_000
MAX_RATE = 768_000
MAX_CHANNELS = 64


def check_rate(rate: Any, name: str) -> int:
    """`rate` as an integer, if it is a usable sampling rate."""
    if not isinstance(rate, int | float | np.number) or not MIN_RATE <= rate <= MAX_RATE:
        raise AudioError(f"{name}: a sampling rate of {rate!r} is outside {MIN_RATE:,} to {MAX_RATE:,} Hz.")
    return round(float(rate))


def check_duration(seconds: float, limit: float | None, name: str, known: bool = True) -> None:
    """Refuse audio beyond `limit`. Unless the length is `known`, `seconds` is how much has been read so far."""
    if limit is not None and seconds > limit + 1e-6:
        length = f"{seconds:,.1f} s long, " if known else ""
        raise AudioError(f"{name}: it is {length}longer than the limit of {limit:,g} s.")


def as_columns(array: Any, name: str, rows_first: bool = False) -> NDArray[Any]:
    """An array of either orientation as `(num_samples, num_channels)`. `rows_first` settles it for tiny blocks."""
    if hasattr(array, "detach"):  # a torch tensor
        array = (array.float() if array.is_floating_point() else array).detach().cpu().numpy()
    try:
        array = np.asarray(array)
    except ValueError as error:
        raise AudioError(f"{name}: not an array of samples ({error}).") from error
    if array.dtype.kind != "f" and array.dtype.name not in ("int8", "uint8", "int16", "int32"):
        raise AudioError(f"{name}: samples of type {array.dtype} have no known scale. Pass floats, int16 or int32.")
    if array.ndim == 1 or array.size == 0:
        return array.reshape(-1, 1)
    if rows_first and array.ndim == 2 and max(array.shape) <= MAX_CHANNELS:
        return array
    if array.ndim != 2 or not (1 in array.shape or min(array.shape) <= MAX_CHANNELS < max(array.shape)):
        raise AudioError(
            f"{name}: cannot tell samples from channels in an array of shape {array.shape}. Pass one recording with "
            f"at most {MAX_CHANNELS} channels and more samples than that, or a list of recordings."
        )
    return array if array.shape[0] >= array.shape[1] else array.T


class Resampler:
    """Resamples block by block, with the same result as all at once."""

    def __init__(self, source_rate: int, target_rate: int) -> None:
        self.source_rate = source_rate
        self.target_rate = target_rate
        self._stream = soxr.ResampleStream(source_rate, target_rate, 1) if source_rate != target_rate else None

    @functools.cached_property
    def latency(self) -> float:
        """The most audio, in seconds, that the filter holds back; found by trying, as it works in blocks."""
        trial = Resampler(self.source_rate, self.target_rate)
        block = np.zeros(self.source_rate // 1000, dtype=np.float32)
        produced = np.cumsum([len(trial.push(block)) for _ in range(3000)]) / self.target_rate
        return (
            float((np.arange(1, 3001) * len(block) / self.source_rate - produced).max() + 0.002)
            if self._stream
            else 0.0
        )

    def push(self, samples: Samples) -> Samples:
        return self._stream.resample_chunk(samples) if self._stream else samples

    def flush(self) -> Samples:
        nothing = np.zeros(0, dtype=np.float32)
        return self._stream.resample_chunk(nothing, last=True) if self._stream else nothing
