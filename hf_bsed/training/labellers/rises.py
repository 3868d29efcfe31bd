"""What rises above a recording's steady noise, and when."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from ...audio.samples import Samples
from ...audio.spectra import mel_filters, power_columns
from ...core.events import Span

Floats = NDArray[np.floating]

_BANDS = 48
_BLOCK = 1 << 18  # samples
_LEAST_SHARE = 0.25  # of the highest burst's decibels, which every burst has
_RANGE = 15.0  # decibels by which a burst may fall short of the highest
_DIP = 0.6  # of a peak's decibels that the level must lose for the next peak to be another burst
_EXTENT = 0.8  # of its decibels that a burst has lost at its ends


def band_power(samples: Samples, sampling_rate: int, hop: int, size: int) -> Floats:
    """A mel spectrogram, `(num_hops, num_bands)`."""
    filters = mel_filters(sampling_rate, size, _BANDS, 40, 0.475 * sampling_rate).astype(np.float32)
    blocks = (samples[first : first + _BLOCK] for first in range(0, len(samples), _BLOCK))
    return np.concatenate([columns @ filters.T for columns, _ in power_columns(blocks, size, hop, size)])


class Rises:
    """How many times its median power each band of a recording has, about every `step` seconds."""

    def __init__(self, samples: Samples, sampling_rate: int, step: float) -> None:
        hop = max(int(step * sampling_rate + 1e-6), 1)
        size = max(1 << (3 * hop).bit_length(), 256)
        power = ndimage.uniform_filter(band_power(samples, sampling_rate, hop, size), (8, 3))
        self.ratios = (power / (np.median(power, 0) + 1e-6 * power.mean() + 1e-20)).clip(1)
        self.step = hop / sampling_rate
        self.duration = len(samples) / sampling_rate

    def rows(self, span: Span) -> slice:
        return slice(int(span[0] / self.step), int(span[1] / self.step) + 1)

    def bands(self, span: Span | None = None) -> Floats:
        """Each band's share of what stands out in a span, or anywhere."""
        ratios = self.ratios / 3 if span is None else self.ratios[self.rows(span)] / 1.5
        sums = np.log(ratios).clip(0).sum(0, dtype=np.float64) + 1e-6
        return sums / sums.sum()

    def level(self, bands: Floats) -> Floats:
        """Decibels above the steady noise, in these bands."""
        return 20 * np.log10(np.sqrt(self.ratios) @ bands / bands.sum())

    def bursts(self, bands: Floats) -> list[Span]:
        """The spans that stand out in these bands."""
        level = np.pad(self.level(bands), 1)
        least = max(_LEAST_SHARE * level.max(), level.max() - _RANGE, 0.1)
        peaks, about = signal.find_peaks(level, height=least, prominence=(_DIP * level, None))
        if not len(peaks):
            return []
        extents = (_EXTENT * level[peaks], about["left_bases"], about["right_bases"])
        *_, firsts, lasts = signal.peak_widths(level, peaks, 1, extents)
        valleys = [left + level[left:right].argmin() for left, right in pairwise(peaks)]
        spans = np.stack([np.maximum(firsts, [0, *valleys]), np.minimum(lasts, [*valleys, len(level)])], 1)
        seconds = ((spans - 1.5) * self.step).clip(0, self.duration)
        return [(start, end) for start, end in seconds.tolist() if start < end]
