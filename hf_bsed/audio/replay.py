"""Keeping a source for a second reading, at its own rate."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..core.errors import AudioError
from .binary import opened
from .containers import header
from .samples import Samples
from .sources import native_rate, read_blocks

_IN_MEMORY = 1 << 23


class _Copy(tempfile.SpooledTemporaryFile):
    """Goes by the name of its original, in messages and as a hint of the format."""

    name = ""


class Replay(contextlib.ExitStack):
    """`source` can be read twice. Open files and pipes are copied, as they may be spent or closed by then."""

    def __init__(self, source: Any, name: str) -> None:
        super().__init__()
        self.source = source
        is_pipe = isinstance(source, str | os.PathLike) and os.path.exists(source) and Path(source).is_fifo()
        if is_pipe or callable(getattr(source, "read", None)):
            with contextlib.suppress(AudioError), opened(source, name) as file:  # the first reading reports any fault
                copy = self.enter_context(_Copy(_IN_MEMORY))
                while data := file.read(_IN_MEMORY):
                    copy.write(data)
                copy.seek(0)
                self.source = copy
                copy.name = name

    def read(self, array_rate: int, channel: int | None) -> tuple[Iterator[Samples], int]:
        """Mono blocks at the recording's own rate, and that rate. A bare array has `array_rate`."""
        if isinstance(self.source, str | os.PathLike):
            rate = header(self.source).sampling_rate
        elif hasattr(self.source, "shape") and not isinstance(self.source, memoryview):
            rate = round(array_rate)
        else:
            rate = native_rate(self.source)
        return read_blocks(self.source, rate, channel, quiet=True), rate
