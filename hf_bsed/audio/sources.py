"""One reader for every kind of audio input: paths, bytes, open files, arrays, dicts and `datasets` values."""

import hashlib
import itertools
import logging
import numbers
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import AudioError
from ..core.events import Span
from . import wav
from .binary import opened
from .containers import decode
from .mixdown import Mixdown
from .samples import Resampler, Samples, as_columns, check_duration, check_rate

logger = logging.getLogger(__name__)

_BLOCK = 1 << 18
_ENCODED = str | os.PathLike | bytes | bytearray | memoryview


def _is_file(source: Any) -> bool:
    return callable(getattr(source, "read", None))


def is_pair(source: Any) -> bool:
    """Whether `source` is a rate and an array: Gradio gives them in that order, librosa and soundfile in the other."""
    if not (isinstance(source, tuple) and len(source) == 2):
        return False
    has_rate = any(isinstance(item, numbers.Real) for item in source)
    return has_rate and any(getattr(item, "ndim", 0) for item in source)


def is_recording(source: Any) -> bool:
    """Whether `source` is one recording, as opposed to a list or iterator of them."""
    if is_pair(source):
        return True
    if isinstance(source, _ENCODED | Mapping) or hasattr(source, "get_all_samples") or _is_file(source):
        return True
    if hasattr(source, "shape"):  # a pandas column or a dataset lists recordings
        return not (hasattr(source, "iloc") or hasattr(source, "column_names"))
    return not (isinstance(source, Iterable) or hasattr(source, "__len__"))


def source_name(source: Any, fallback: str = "the audio") -> str:
    """What messages call `source`."""
    if isinstance(source, Mapping):
        source = source.get("path")
    if _is_file(source) and not isinstance(source, os.PathLike):
        source = getattr(source, "name", None) or None
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else fallback


def _native_blocks(
    source: Any,
    array_rate: int | None,
    name: str,
    warn: Callable[[str], object] = lambda fault: None,
    max_duration: float | None = None,
    spans: Sequence[Span] | None = None,
) -> Iterator[tuple[NDArray[Any], int]]:
    if hasattr(source, "get_all_samples"):  # what `datasets` decodes to when torchcodec is installed
        decoded = source.get_all_samples()
        source = {"array": decoded.data, "sampling_rate": decoded.sample_rate}
    if is_pair(source):
        array_rate, source = source if isinstance(source[0], numbers.Real) else source[::-1]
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
    if isinstance(source, _ENCODED) or _is_file(source):
        with opened(source, name) as file:
            seconds = 0.0
            for columns, rate in decode(file, name, warn, max_duration, spans):
                seconds += len(columns) / rate
                check_duration(seconds, max_duration, name, known=False)
                yield columns, rate
    elif hasattr(source, "shape"):
        columns = as_columns(source, name)
        rate = check_rate(array_rate, name)
        check_duration(len(columns) / rate, max_duration, name)
        for first in range(0, len(columns), _BLOCK):
            yield columns[first : first + _BLOCK], rate
    else:
        raise AudioError(
            f"{name}: expected a path, bytes, a binary file, an array or a dict, not {type(source).__name__}."
        )


def mono_blocks(
    source: Any,
    channel: int | None,
    name: str,
    array_rate: int | None = None,
    max_duration: float | None = None,
    warn: Callable[[str], object] = lambda fault: None,
    spans: Sequence[Span] | None = None,
) -> Iterator[tuple[Samples, int]]:
    """Yield `source` as mono blocks, each with the rate at which it was recorded.

    `array_rate` is the rate of a bare array. Audio longer than `max_duration` seconds is refused as soon as that is
    known. `warn` is told of each kind of fault in the recording. If only some `spans` are needed, in order, silence
    may stand in for the rest.
    """
    latest_rate = None
    for columns, rate in _native_blocks(source, array_rate, name, warn, max_duration, spans):
        if rate != latest_rate:
            to_mono = Mixdown(rate, channel, name)
            latest_rate = rate
        yield to_mono(columns), rate
    if latest_rate is None:
        raise AudioError(f"{name}: it holds no samples.")


def resampled(blocks: Iterable[tuple[Samples, int]], sampling_rate: int) -> Iterator[Samples]:
    for rate, same_rate in itertools.groupby(blocks, key=lambda pair: pair[1]):
        resampler = Resampler(rate, sampling_rate)
        for block, _ in same_rate:
            yield resampler.push(block)
        yield resampler.flush()


def read_blocks(
    source: Any,
    sampling_rate: int,
    channel: int | None = None,
    name: str = "the audio",
    array_rate: int | None = None,
    max_duration: float | None = None,
    *,
    quiet: bool = False,
) -> Iterator[Samples]:
    """Yield `source` as mono blocks at `sampling_rate`, which is also that of a bare array unless `array_rate` says.

    Its faults are then logged, unless `quiet`, which is for a recording that has been read before.
    """
    name = source_name(source, name)
    faults: list[str] = []
    array_rate = sampling_rate if array_rate is None else array_rate
    yield from resampled(mono_blocks(source, channel, name, array_rate, max_duration, faults.append), sampling_rate)
    for fault in () if quiet else faults:
        logger.warning("%s: %s", name, fault)


def read_audio(source: Any, sampling_rate: int, channel: int | None = None, **options: Any) -> Samples:
    """All of `source`, mono, at `sampling_rate`. The options are those of `read_blocks`."""
    return np.concatenate(list(read_blocks(source, sampling_rate, channel, **options)))


def native_rate(source: Any) -> int:
    """The rate at which `source` was recorded."""
    for _, rate in _native_blocks(source, None, source_name(source)):
        return rate
    raise AudioError(f"{source_name(source)}: it holds no samples.")


def true_length(path: str | os.PathLike[str]) -> float:
    """Like `measure`, but a WAV file is not decoded: its header is held against its size."""
    name = os.fspath(path)
    with opened(path, name) as file:
        layout = wav.layout(file)
    seconds = layout.duration if layout else measure(path)
    if not seconds:
        raise AudioError(f"{name}: it holds no samples.")
    return seconds


def measure(source: Any) -> float:
    """The length of `source` in seconds, by decoding it, since headers can be wrong."""
    return sum(len(columns) / rate for columns, rate in _native_blocks(source, None, source_name(source)))


def content_of(source: Any) -> str:
    """A digest of a recording as it is stored."""
    if isinstance(source, Mapping):
        source = next((source[key] for key in ("array", "raw", "bytes", "path") if source.get(key) is not None), b"")
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    if not isinstance(source, bytes | memoryview):
        source = np.asarray(source).tobytes() if hasattr(source, "__array__") else b""
    return hashlib.sha256(source).hexdigest()[:16]
