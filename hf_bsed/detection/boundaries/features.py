"""What the boundary network hears: a mel spectrogram of power."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...audio.samples import Samples
from ...audio.spectra import hann, mel_filters

RATE = 25_600
HOP = 256
NUM_BANDS = 64
#: Seconds. The network gives one frame for two columns, and takes whole blocks of eight.
COLUMN_LENGTH = HOP / RATE
FRAME_LENGTH = 2 * COLUMN_LENGTH
BLOCK_COLUMNS = 8
#: It takes a classifier's logits within this of 0.
LOGIT_LIMIT = 7.0
_SIZE = 2 * HOP
_LOWEST = 15  # Hz; a grouse drums at 50


def mel_power(samples: Samples) -> NDArray[np.float32]:
    """`(num_columns, NUM_BANDS)` of samples at `RATE`. Each column is centred on its own `HOP` samples."""
    taper, filters = _analysis()
    padded = np.pad(samples - samples.mean(), (HOP // 2, HOP // 2 + -len(samples) % HOP), "reflect")
    spectra = np.fft.rfft(sliding_window_view(padded, _SIZE)[::HOP] * taper, norm="ortho")  # which stays in float32
    return np.square(spectra.view(np.float32)) @ filters


def foreground_levels(power: NDArray[np.float32]) -> NDArray[np.float32]:
    """For each column, the decibels of what stands out of the bands' noise."""
    noise = np.percentile(power[::4], 25, axis=0)
    return 10 * np.log10((power - 2 * noise).clip(0).sum(1) + 1e-12)


@functools.cache
def _analysis() -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """A taper, and filters with a row for the real and for the imaginary part of each bin."""
    filters = mel_filters(RATE, _SIZE, NUM_BANDS, _LOWEST, RATE / 2).T.repeat(2, axis=0)
    return hann(_SIZE, _SIZE).astype(np.float32), filters.astype(np.float32)


def logits_of(probabilities: NDArray[np.float32]) -> NDArray[np.float32]:
    """A classifier's, within the limits that the network has seen."""
    with np.errstate(divide="ignore"):
        return (np.log(probabilities) - np.log1p(-probabilities)).clip(-LOGIT_LIMIT, LOGIT_LIMIT)
