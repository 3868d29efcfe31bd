"""How loud an event is within its band, and at which frequency."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .samples import Samples
from .spectra import hann

_SILENCE = 1e-15  # the power of -150 dB, which stands for digital silence
_LOWEST_RATIO = 0.01  # -20 dB, for an event that is no louder than its surroundings
_CELL = 0.05  # seconds over which the surroundings are averaged
_OTHER_SOUND = 5.0  # times the lower quartile of these, from which one is not background
_PEAK_WINDOW = 0.1  # seconds


def levels_of(
    samples: Samples, sampling_rate: int, start: float, end: float, band: tuple[float, float]
) -> dict[str, float | None]:
    """An event's `peak` in Hz, its `level` in dB of full scale, and its `snr` in dB; `None` for what it lacks.

    Args:
        samples: the event and its surroundings.
        start: the event's onset, in seconds from the first sample. `end` counts likewise.
        band: its lowest and highest frequency, in Hz.
    """
    first = max(round(start * sampling_rate), 0)
    stop = max(round(end * sampling_rate), first + 1)
    if not samples[first:stop].any() or band[0] >= sampling_rate / 2:
        return dict.fromkeys(("peak", "level", "snr"))
    inside = _band_passed(samples, sampling_rate, band)
    power = max(float(np.mean(inside[first:stop] ** 2)), _SILENCE)
    noise = _background([samples[:first], samples[stop:][::-1]], sampling_rate, band)
    return {
        "peak": float(round(np.clip(_peak(inside[first:stop], sampling_rate), *band))),
        "level": _decibels(power),
        "snr": None if noise is None else _decibels(max(power / noise - 1, _LOWEST_RATIO)),
    }


def _decibels(power: float) -> float:
    return round(10 * math.log10(power), 1) + 0.0


def _band_passed(samples: Samples, rate: int, band: tuple[float, float]) -> Samples:
    step = 1 << max(len(samples).bit_length() - 4, 0)
    size = math.ceil(len(samples) / step) * step  # which has only small factors
    spectrum = np.fft.rfft(samples - samples.mean(), size)
    spectrum[: math.floor(band[0] * size / rate)] = 0
    spectrum[math.ceil(band[1] * size / rate) + 1 :] = 0
    return np.fft.irfft(spectrum, size)[: len(samples)].astype(np.float32, copy=False)


def _background(sides: list[Samples], rate: int, band: tuple[float, float]) -> float | None:
    """The mean power in a band around an event, without the moments that hold other sounds."""
    size = _window_size(_CELL, rate)
    cells = np.concatenate([side[: len(side) // size * size].reshape(-1, size) for side in sides])
    if not len(cells):
        return None
    window = hann(size, size)
    spectra = np.abs(np.fft.rfft((cells - cells.mean(1, keepdims=True)) * window)) ** 2
    edges = (np.arange(size // 2 + 2) - 0.5) * rate / size
    power = spectra @ np.diff(edges.clip(*band)) * 2 / (rate * window @ window)
    return max(float(power[power <= _OTHER_SOUND * np.quantile(power, 0.25)].mean()), _SILENCE)


def _window_size(seconds: float, rate: int) -> int:
    return 2 ** round(math.log2(seconds * rate))


def _peak(event: Samples, rate: int) -> float:
    """Where the event's mean spectrum is highest."""
    size = _window_size(_PEAK_WINDOW, rate)
    windows = sliding_window_view(np.pad(event, (size // 2, size)), size)[:: size // 2]
    spectra = np.fft.rfft(windows * hann(size, size).astype(np.float32), 2 * size)
    return float((np.abs(spectra) ** 2).sum(0).argmax() * rate / (2 * size))
