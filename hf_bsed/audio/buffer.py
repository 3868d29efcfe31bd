"""The latest audio of a recording, for every step that needs it after the network."""

import math
from collections import deque

import numpy as np
import soxr

from .samples import Samples


class AudioBuffer:
    """Mono audio at the `rate` at which it began. One thread may add to it while another cuts from it."""

    def __init__(self) -> None:
        self.rate = 0
        self._blocks: deque[tuple[int, Samples]] = deque()
        self._size = 0

    @property
    def end(self) -> float:
        return self._size / self.rate if self.rate else 0.0

    def add(self, samples: Samples, rate: int) -> None:
        self.rate = self.rate or rate
        block = samples.copy() if rate == self.rate else soxr.resample(samples, rate, self.rate)
        self._blocks.append((self._size, block))
        self._size += len(block)

    def forget(self, before: float) -> None:
        while len(self._blocks) > 1 and self._blocks[1][0] <= before * self.rate:
            self._blocks.popleft()

    def cut(self, start: float, num_samples: int, rate: int) -> Samples:
        """Silence stands in for what is not held."""
        first = round(start * self.rate)
        piece = np.zeros(math.ceil(num_samples * self.rate / rate) + 1, np.float32)
        for position, block in self._blocks.copy():
            low = max(first, position)
            high = min(first + len(piece), position + len(block))
            if low < high:
                piece[low - first : high - first] = block[low - position : high - position]
        return (piece if rate == self.rate else soxr.resample(piece, self.rate, rate))[:num_samples]
