"""Template matching, as the field does it: normalised cross-correlation of spectrograms, in each example's band."""

import functools
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from scipy.ndimage import maximum_filter1d

from hf_bsed.audio.bands import band_of
from hf_bsed.audio.sources import read_audio

Event = dict[str, Any]
RATE = 24_000
_CONTEXT = 0.15  # of an example's length, on each side


class PeerSettings(NamedTuple):
    """`size` is the FFT's. Amplitudes are raised to `power`, or for 0 taken in decibels, above each band's median."""

    size: int
    power: float


SETTINGS = [PeerSettings(*values) for values in itertools.product((256, 1024), (0, 0.5, 1))]


@functools.lru_cache(600)
def _samples(path: Path) -> np.ndarray:
    return read_audio(path, RATE)


@functools.lru_cache(600)
def _spectrogram(path: Path, settings: PeerSettings) -> np.ndarray:
    frames = sliding_window_view(np.pad(_samples(path), settings.size // 2), settings.size)[:: settings.size // 2]
    amplitudes = np.abs(np.fft.rfft(frames * np.hanning(settings.size).astype(np.float32)))
    levels = amplitudes**settings.power if settings.power else np.log(amplitudes + 1e-5)
    return (levels - np.median(levels, axis=0)).clip(0)


@functools.cache
def _band(path: Path, start: float, end: float) -> tuple[float, float]:
    first = max(start - 1, 0)
    return band_of(_samples(path)[int(first * RATE) : int((end + 1) * RATE)], RATE, start - first, end - first)


def _correlation(spectrogram: np.ndarray, template: np.ndarray) -> np.ndarray:
    width = len(template)
    count = len(spectrogram) - width + 1
    template = template - template.mean()
    products = spectrogram @ (template / (np.linalg.norm(template) + 1e-12)).T
    rows, columns = products.strides
    sums, squares = (np.convolve((spectrogram**n).sum(1, dtype=float), np.ones(width), "valid") for n in (1, 2))
    spread = np.sqrt((squares - sums**2 / template.size).clip(1e-9))
    return as_strided(products, (count, width), (rows, rows + columns)).sum(1) / spread


def match(examples: Sequence[Event], path: Path, settings: PeerSettings) -> list[Event]:
    """The peaks of all examples of each label. Of those that overlap, the best stays."""
    per_second = 2 * RATE / settings.size
    peaks: dict[str, list[tuple[float, float, float]]] = {}
    for example in examples:
        start, end = example["start"], example["end"]
        low, high = (round(edge / RATE * settings.size) for edge in _band(example["audio"], start, end))
        bins = slice(max(low - 2, 0), high + 3)
        width = max(round((end - start) * per_second), 1)
        beside = round(_CONTEXT * width) + 1
        own, other = (
            np.pad(_spectrogram(each, settings)[:, bins], ((beside, beside + width), (0, 0)))
            for each in (example["audio"], path)
        )
        curve = _correlation(other, own[round(start * per_second) :][: width + 2 * beside])
        for place in np.flatnonzero((curve == maximum_filter1d(curve, width + 1)) & (curve > 0.1)).tolist():
            time = place / per_second
            peaks.setdefault(example["label"], []).append((float(curve[place]), time, time + end - start))
    events = []
    for label, own_peaks in peaks.items():
        scores, starts, ends = np.array(sorted(own_peaks, reverse=True)).T
        is_free = np.ones(len(scores), bool)
        for row in range(len(scores)):
            if is_free[row]:
                shared = np.minimum(ends, ends[row]) - np.maximum(starts, starts[row])
                is_free &= shared <= 0.3 * np.minimum(ends - starts, ends[row] - starts[row])
                events.append({"label": label, "score": scores[row], "start": starts[row], "end": ends[row]})
    return events
