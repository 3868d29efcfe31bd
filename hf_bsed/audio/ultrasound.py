"""Noticing that a recording's sounds lie above what a model hears, as those of bats and many insects do."""

import numpy as np

from .samples import Samples
from .spectra import hann

_BINS_IN_A_BAND = 8
_STRIDE = 3  # of so many stretches, one is looked at
_STANDS_OUT = 8.0  # times a band's usual power
_ENOUGH = 5  # stretches in which something stands out
_NEARLY_ALL = 0.9


class UnheardSounds:
    """Counts the moments at which something stands out below `top` Hz, and those at which it does only above."""

    def __init__(self, top: float) -> None:
        self.top = top
        self._heard = 0
        self._unheard = 0

    @property
    def prevail(self) -> bool:
        return self._unheard >= max(_ENOUGH, _NEARLY_ALL * (self._heard + self._unheard))

    def add(self, samples: Samples, sampling_rate: int) -> None:
        """Take in a block at the recording's own rate."""
        if sampling_rate <= 2.2 * self.top:
            return
        size = max(128, 1 << int(_BINS_IN_A_BAND * sampling_rate / self.top - 1).bit_length())
        stretches = samples[: len(samples) // size * size].reshape(-1, size)[::_STRIDE]
        if len(stretches) < 8:
            return
        power = np.abs(np.fft.rfft(stretches * hann(size, size).astype(np.float32))[:, 1:]) ** 2
        usual = np.median(power[:: 1 + len(power) // 32], axis=0) + 1e-7 * power.max() + 1e-20
        bands = (power / usual).reshape(len(power), -1, _BINS_IN_A_BAND).mean(2)
        num_heard_bands = round(self.top / (_BINS_IN_A_BAND * sampling_rate / size))
        below = bands[:, :num_heard_bands].max(1) > _STANDS_OUT
        above = bands[:, num_heard_bands:].max(1) > _STANDS_OUT
        self._heard += int(below.sum())
        self._unheard += int((above & ~below).sum())
