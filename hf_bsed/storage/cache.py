"""Where downloads are kept, and the one cache of computed results."""

import contextlib
import functools
import json
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import BsedError
from ..core.paths import digest
from .atomic import atomic_path

Arrays = dict[str, np.ndarray]

_USUAL_GIGABYTES = 5.0
_AFTER_TRIMMING = 0.8  # of the limit, so that the folder is not searched at every write
#: Change it with anything that changes what is cached.
_LAYOUT = 4


def cache_folder() -> Path:
    """`HF_BSED_CACHE`, or `hf-bsed` in the Hugging Face home folder."""
    from huggingface_hub import constants

    return Path(os.environ.get("HF_BSED_CACHE") or Path(constants.HF_HOME, "hf-bsed"))


class Cache:
    """Arrays by key, in at most `limit` bytes. What was used longest ago goes first."""

    def __init__(self, folder: Path, limit: float) -> None:
        self._folder = folder
        self._limit = limit
        self._size = float("inf")  # not known until the first write
        self._lock = threading.Lock()

    def get(self, key: object, compute: Callable[[], Arrays]) -> Arrays:
        """A damaged entry or a full disk costs only the time to `compute` it again."""
        from safetensors import SafetensorError
        from safetensors.numpy import load, save

        path = self._path(key)
        with contextlib.suppress(OSError, SafetensorError):
            os.utime(path)
            return load(path.read_bytes())
        arrays = {name: np.asarray(array, order="C") for name, array in compute().items()}
        with contextlib.suppress(OSError):
            with atomic_path(path) as scratch:
                size = scratch.write_bytes(save(arrays))
            self._grow(size)
        return arrays

    def drop(self, key: object) -> None:
        with contextlib.suppress(OSError):
            self._path(key).unlink()

    def _path(self, key: object) -> Path:
        return self._folder / f"{digest(_LAYOUT, key)}.safetensors"

    def _grow(self, size: int) -> None:
        with self._lock:
            self._size += size
            if self._size <= self._limit:
                return
            with os.scandir(self._folder) as entries:
                files = sorted((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path) for entry in entries)
            self._size = sum(size for _, size, _ in files)
            allowed = self._limit if self._size <= self._limit else _AFTER_TRIMMING * self._limit
            for _, size, path in files:
                if self._size <= allowed:
                    return
                Path(path).unlink(missing_ok=True)
                self._size -= size


_cache_at = functools.cache(Cache)


def shared_cache() -> Cache:
    """The one in the user's cache folder, of at most `HF_BSED_CACHE_GB`."""
    given = os.environ.get("HF_BSED_CACHE_GB") or _USUAL_GIGABYTES
    try:
        return _cache_at(cache_folder() / "embeddings", 1e9 * float(given))
    except ValueError:
        raise BsedError(f"HF_BSED_CACHE_GB must be a number of gigabytes, not {given!r}.") from None


def as_array(value: Any) -> np.ndarray:
    """Plain data, such as texts, in the form that the cache keeps."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def from_array(array: np.ndarray) -> Any:
    return json.loads(array.tobytes())


def sparse(probabilities: np.ndarray, floor: float) -> Arrays:
    """Only the values from `floor` up. Several of these can be concatenated, name by name."""
    places = np.flatnonzero(probabilities >= floor).astype(np.int32)
    return {
        "sizes": np.array([(probabilities.size, len(places))]),
        "places": places,
        "values": probabilities.flat[places],
    }


def dense(stored: Arrays) -> Iterator[np.ndarray]:
    """Each array that went into `sparse` ones, flattened, with zeros for what was not kept."""
    first = 0
    for size, count in stored["sizes"].tolist():
        array = np.zeros(size, np.float32)
        array[stored["places"][first : first + count]] = stored["values"][first : first + count]
        first += count
        yield array
