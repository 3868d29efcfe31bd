"""Spectrogram tiles, whose cost is the same at every zoom. `static/spectrogram.js` colours them."""

import numpy as np

from ..audio.spectra import hann
from .sound import Sound

COLUMNS = 256
ROWS = 192
MAX_LEVEL = 36
#: A column that spans more windows than this shows the loudest of as many, evenly spread.
_MAX_WINDOWS = 4


def tile(sound: Sound, level: int, index: int) -> bytes:
    """`(ROWS, COLUMNS)` bytes, in half decibels above -127 dB, on the mel scale from the highest frequency down.

    Levels are tilted by 1.5 dB an octave, so that rumble does not outshine everything else.
    Column `c` of tile `index` covers the `2 ** level` samples from `(index * COLUMNS + c) * 2 ** level`.
    """
    return _levels(sound, index * COLUMNS << level, 1 << level, COLUMNS)


def thumbnail(sound: Sound, start: float, end: float) -> bytes:
    """Like a tile of half as many columns, from `start` to `end`."""
    return _levels(sound, round(start * sound.rate), (end - start) * sound.rate / (COLUMNS // 2), COLUMNS // 2)


def _levels(sound: Sound, first: int, hop: float, num_columns: int) -> bytes:
    fft_size = min(max(1 << round(np.log2(0.024 * sound.rate)), 128), 1024)
    size = min(max(int(8 * hop), fft_size // 4), fft_size)  # a close look trades pitch for time
    count = min(max(int(2 * hop) // size, 1), _MAX_WINDOWS)
    centres = first + (np.arange(num_columns * count) + 0.5) / count * hop
    window = hann(size, size).astype(np.float32) * np.float32(4 / size)
    spectra = np.fft.rfft(sound.read((centres.astype(np.int64) - size // 2).tolist(), size) * window, fft_size)
    power = (spectra.real**2 + spectra.imag**2).reshape(num_columns, count, -1).max(1)
    edges = 700 * np.expm1(np.linspace(0, np.log1p(sound.rate / 2 / 700), ROWS, endpoint=False))
    rows = np.maximum.reduceat(power, np.round(edges * fft_size / sound.rate).astype(np.intp), axis=1)
    rows *= np.sqrt((edges + 50) / 1000)
    return (20 * np.log10(rows.T[::-1] + 1e-20) + 254).clip(0, 255).astype(np.uint8).tobytes()
