"""From the times that a player shows to the seconds that really passed.

They differ in time-expanded recordings of bats, and in AudioMoth's triggered files, which leave out what was quiet.
"""

import bisect
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.paths import PathLike
from .metadata import read_metadata
from .samples import Samples
from .sources import native_rate, read_blocks

#: A pause is written as one block of so many samples. The first 32 are +1 or -1, and spell the number of blocks that
#: it stands for, lowest bit first. The rest are 0.
_BLOCK = 256
_BITS = 32
_STEP = 2.0**-15  # of 16-bit samples
_TRIGGERED_NAME = re.compile(r"(?<!\d)\d{6}T\.\w+$", re.IGNORECASE)


@dataclass(frozen=True)
class RealTime:
    """By each of `pause_ends`, as a player shows them, so many seconds in all were `left_out`."""

    expansion: float = 1.0
    pause_ends: Sequence[float] = ()
    left_out: Sequence[float] = ()

    def elapsed(self, played: float) -> float:
        """The seconds from the recording's start to the moment that is `played` seconds into the file."""
        num_pauses = bisect.bisect_right(self.pause_ends, played + 1e-6)
        paused = self.left_out[num_pauses - 1] if num_pauses else 0.0
        return (played + paused) / self.expansion


def is_named_as_triggered(path: PathLike) -> bool:
    return bool(_TRIGGERED_NAME.search(os.fspath(path)))


def read_real_time(path: PathLike) -> RealTime:
    """Only a triggered file is read beyond its header."""
    metadata = read_metadata(os.fspath(path))
    if not (metadata.is_triggered or is_named_as_triggered(path)):
        return RealTime(metadata.expansion)
    rate = native_rate(path)
    pauses = list(_pauses(read_blocks(path, rate, quiet=True)))
    left_out = np.cumsum([count / rate for _, count in pauses]).tolist()
    return RealTime(metadata.expansion, [end / rate for end, _ in pauses], left_out)


def _pauses(blocks: Iterator[Samples]) -> Iterator[tuple[int, int]]:
    """Where each pause's block ends, and how many more samples it stands for.

    Blocks are sought at every position, as the samples may have been copied into another file.
    """
    held = np.zeros(0, np.float32)
    origin = 0
    for block in blocks:
        held = np.concatenate([held, block])
        count = max(len(held) - _BLOCK + 1, 0)
        is_bit = np.abs(held) == _STEP
        is_zero = held == 0
        likely = is_bit[:count] & is_bit[_BITS - 1 :][:count] & is_zero[_BITS:][:count] & is_zero[_BLOCK - 1 :][:count]
        for first in np.flatnonzero(likely).tolist():
            if is_bit[first : first + _BITS].all() and is_zero[first + _BITS : first + _BLOCK].all():
                num_blocks = sum(1 << bit for bit in range(_BITS) if held[first + bit] > 0)
                yield origin + first + _BLOCK, max(num_blocks - 1, 0) * _BLOCK
        held = held[count:]
        origin += count
