"""Windows, mel filters and power spectra, in NumPy."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from .samples import Samples


def hann(length: int, period: int) -> NDArray[np.float64]:
    """A Hann window: periodic for `period = length`, symmetric for `length - 1`."""
    return 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / period)


def mel_filters(
    sampling_rate: int, fft_size: int, num_bands: int, low: float, high: float, kaldi: bool = False
) -> NDArray[np.float64]:
    """Triangles on the HTK mel scale, `(num_bands, fft_size // 2 + 1)`: straight in Hz, or in mel for `kaldi`.

    `transformers.audio_utils` has the same, but pictures must be drawn without importing transformers.
    """
    places = np.arange(fft_size // 2 + 1) * sampling_rate / fft_size
    corners = np.linspace(np.log1p(low / 700), np.log1p(high / 700), num_bands + 2)[:, None]
    if kaldi:
        places = np.log1p(places / 700)
    else:
        corners = 700 * np.expm1(corners)
    left = corners[:-2]
    peak = corners[1:-1]
    right = corners[2:]
    filters = np.minimum((places - left) / (peak - left), (right - places) / (right - peak)).clip(0)
    if kaldi:
        filters[:, -1] = 0
    return filters


def power_columns(
    blocks: Iterable[Samples], size: int, hop: int, fft_size: int
) -> Iterator[tuple[NDArray[np.floating], int]]:
    """Spectra, `(num_columns, fft_size // 2 + 1)`, centred on every `hop`-th sample; with the samples read so far."""
    window = hann(size, size).astype(np.float32)
    silence = np.zeros(size // 2, dtype=np.float32)
    held = silence
    count = 0
    remaining = iter(blocks)
    while True:
        block = next(remaining, None)
        held = np.concatenate([held, silence if block is None else block])
        count = count + (0 if block is None else len(block))
        starts = np.arange(0, len(held) - size + 1, hop)
        spectra = np.fft.rfft(held[starts[:, None] + np.arange(size)] * window, fft_size)
        yield spectra.real**2 + spectra.imag**2, count
        if block is None:
            return
        held = held[len(starts) * hop :]
