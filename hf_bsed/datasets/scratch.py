"""A temporary file that is written once and then read through a memory map, also by a data loader's workers."""

import os
import tempfile
from multiprocessing import reduction
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..storage.atomic import writing


class ScratchFile:
    """It has no name, so even a kill frees it."""

    def __init__(self) -> None:
        self._file: BinaryIO = tempfile.TemporaryFile(prefix="hf-bsed-")  # noqa: SIM115
        self._map: NDArray[np.uint8] | None = None
        self.size = 0

    def append(self, data: bytes) -> None:
        with writing(tempfile.gettempdir()):
            self.size += self._file.write(data)
            self._file.flush()
        self._map = None

    def read(self, first: int, stop: int) -> NDArray[np.uint8]:
        if first >= stop:
            return np.zeros(0, np.uint8)
        if self._map is None:
            self._map = np.asarray(np.memmap(self._file, mode="r"))
        return self._map[first:stop]

    def __getstate__(self) -> dict[str, object]:
        """Workers that are not forked get the open file."""
        handle = self._file.name if os.name == "nt" else reduction.DupFd(self._file.fileno())
        return {"size": self.size, "handle": handle}

    def __setstate__(self, state: dict[str, Any]) -> None:
        handle = state["handle"]
        number = os.open(handle, os.O_RDONLY | getattr(os, "O_TEMPORARY", 0)) if os.name == "nt" else handle.detach()
        self._file = os.fdopen(number, "rb")
        self._map = None
        self.size = state["size"]
