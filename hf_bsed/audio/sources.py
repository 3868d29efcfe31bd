"""One reader for every kind of audio input: paths, bytes, arrays, dicts and `datasets` values."""

import io
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import AudioError
from .containers import decode
from .samples import Resampler, Samples, as_columns, check_rate, to_mono

_BLOCK = 1 << 18


def source_name(source: Any, fallback: str = "the audio") -> str:
    """What messages call `source`."""
    path = source.get("path") if isinstance(source, Mapping) else source
    return os.fspath(path) if isinstance(path, str | os.PathLike) else fallback


def _native_blocks(source: Any, array_rate: int | None, name: str) -> Iterator[tuple[NDArray[Any], int]]:
    if hasattr(source, "get_all_samples"):  # what `datasets` decodes to when torchcodec is installed
        decoded = source.get_all_samples()
        source = {"array": decoded.data, "sampling_rate": decoded.sample_rate}
    if isinstance(source, Mapping):
        key = next((key for key in ("array", "raw", "bytes", "path") if source.get(key) is not None), None)
        if key is None or (key in ("array", "raw") and "sampling_rate" not in source):
            raise AudioError(
                f'{name}: a dict needs "array" (or "raw") and "sampling_rate", or "bytes" or "path"; '
                f"it has {list(source)}."
            )
        array_rate = source.get("sampling_rate", array_rate)
        source = source[key]
        source = as_columns(source, name) if isinstance(source, list | tuple) else source
    if isinstance(source, bytes | bytearray | memoryview):
        if not len(source):
            raise AudioError(f"{name}: it is empty.")
        yield from decode(io.BytesIO(source), name)
    elif isinstance(source, str | os.PathLike):
        try:
            with open(source, "rb") as file:
                if not file.peek(1):
                    raise AudioError(f"{name}: the file is empty.")
                yield from decode(file, name)
        except OSError as error:
            advice = " Download it first: addresses are not fetched." * ("://" in name)
            raise AudioError(f"{name}: {error.strerror}.{advice}") from error
    elif hasattr(source, "shape"):
        columns, rate = as_columns(source, name), check_rate(array_rate, name)
        for first in range(0, len(columns), _BLOCK):
            yield columns[first : first + _BLOCK], rate
    else:
        raise AudioError(f"{name}: expected a path, bytes, an array or a dict, not {type(source).__name__}.")


def read_blocks(
    source: Any, sampling_rate: int, channel: int | None = None, name: str = "the audio"
) -> Iterator[Samples]:
    """Yield `source` as mono blocks at `sampling_rate`, which is also taken as the rate of a bare array."""
    name = source_name(source, name)
    resampler = None
    for columns, rate in _native_blocks(source, sampling_rate, name):
        if resampler is None or resampler.source_rate != rate:
            if resampler is not None:
                yield resampler.flush()
            resampler = Resampler(rate, sampling_rate)
        yield resampler.push(to_mono(columns, channel, name))
    if resampler is None:
        raise AudioError(f"{name}: it holds no samples.")
    yield resampler.flush()


def read_audio(source: Any, sampling_rate: int, channel: int | None = None) -> Samples:
    """All of `source`, mono, at `sampling_rate`."""
    return np.concatenate(list(read_blocks(source, sampling_rate, channel)))


def native_rate(source: Any) -> int:
    """The rate at which `source` was recorded."""
    for _, rate in _native_blocks(source, None, source_name(source)):
        return rate
    raise AudioError(f"{source_name(source)}: it holds no samples.")


def measure(source: Any) -> float:
    """The length of `source` in seconds, by decoding it, since headers can be wrong."""
    return sum(len(columns) / rate for columns, rate in _native_blocks(source, None, source_name(source)))
