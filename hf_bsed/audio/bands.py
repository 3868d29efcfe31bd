"""The band of frequencies in which an event stands out from its surroundings."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .samples import Samples
from .spectra import hann

Power = NDArray[np.floating]  # (time, frequency), or (frequency,)

SURROUNDINGS = 1.0  # seconds on each side of an event that it is held against
LONGEST_WINDOW = 0.03  # seconds
_MAX_WINDOW_SAMPLES = 4096
_CELL = 0.05  # seconds over which the surroundings are averaged
_QUIET, _GUSTS = 0.25, 0.75  # quantiles of these; the background is low, so that other calls nearby do not count
_PATCH = 7, 3  # windows and frequencies that are averaged to even out noise
_CONTRAST = 6.0  # times the background's power, at which a patch stands out
_FLUKE = 0.5  # of the background's power; in a long event, noise alone adds less by standing out now and then
_NOVELTY = 5.0  # times the surroundings' median power, at which a band is no part of a chorus
_RANGE = 0.0003  # of the event's strongest frequency, below which one is left out
_SHARE = 0.15  # of the main band's power or weight, which another needs to count as part of the event
_COMPRESSION = 0.3  # so that a band weighs by its width more than by its level
_RUMBLE = 400.0  # Hz; wind, traffic and handling lie below
_APART = 3.0  # the ratio of frequencies from which rumble is no part of a higher sound
_LASTING = 3.0  # times as steady a rise as a higher sound's, at which the low one is the event


class _Band(NamedTuple):
    """Adjacent frequencies that stand out. `active` tells in which windows they do."""

    bins: slice
    weight: float
    power: float
    active: NDArray[np.bool_]

    def belongs_with(self, main: "_Band") -> bool:
        """Another note is about as loud. A harmonic may be faint, but comes and goes with the main band."""
        together = (self.active & main.active).sum() / (self.active | main.active).sum()
        return self.power >= _SHARE * main.power or self.weight * together >= _SHARE * main.weight


def band_of(
    samples: Samples, sampling_rate: int, start: float, end: float, resolution: float = LONGEST_WINDOW
) -> tuple[float, float]:
    """An event's lowest and highest frequency, in Hz; the whole range if nothing stands out.

    Args:
        samples: the event, and up to `SURROUNDINGS` seconds on each side.
        start: the event's onset, in seconds from the first sample. `end` counts likewise.
        resolution: the length of the shortest events to expect, in seconds.
    """
    size = 2 ** round(math.log2(min(resolution, LONGEST_WINDOW) * sampling_rate))
    size = min(max(size, 32), _MAX_WINDOW_SAMPLES)
    per_second, nyquist = 2 * sampling_rate / size, sampling_rate / 2
    if not samples.any():
        return 0.0, nyquist
    first = max(round(start * per_second), 0)
    stop = max(round(end * per_second), first + 1)
    power = _spectrogram(samples, size)
    event = power[first:stop]
    if not event.any():
        return 0.0, nyquist
    cell = max(round(_CELL * per_second), 1)
    around = np.concatenate([_cells(power[: max(first - 1, 0)], cell), _cells(power[stop + 1 :], cell)])
    rumble = math.ceil(_RUMBLE * size / sampling_rate)
    found = _against_surroundings(event, around, rumble) if len(around) > 1 else None
    # A sound that has no surroundings, or goes on through them, is held against its other frequencies.
    found = found or _standing_out(event, np.full(event.shape[1], np.median(event.mean(0))), rumble)
    low, high = np.clip(np.divide(found, size // 2), 0, 1) if found else (0, 1)
    return float(round(low * nyquist)), min(float(round(high * nyquist)), nyquist)


def _spectrogram(samples: Samples, size: int) -> Power:
    """In half-overlapping windows, of which the first is centred on the first sample."""
    windows = sliding_window_view(np.pad(samples, size // 2, "reflect", reflect_type="odd"), size)[:: size // 2]
    return np.abs(np.fft.rfft(windows * hann(size, size).astype(np.float32), norm="forward")) ** 2


def _cells(power: Power, cell: int) -> Power:
    return power[: len(power) // cell * cell].reshape(-1, cell, power.shape[1]).mean(1)


def _against_surroundings(event: Power, around: Power, rumble: int) -> tuple[float, float] | None:
    quiet, usual, gusts = np.quantile(around, [_QUIET, 0.5, _GUSTS], axis=0)
    found = _standing_out(event, quiet, rumble, usual)
    if found and (found[0] >= rumble or (event.mean(0) > _CONTRAST * gusts)[:rumble].any()):
        return found
    # What is low and no louder than the gusts around it gives way even to a faint call.
    quiet[:rumble] = np.inf
    return _standing_out(event, quiet, rumble) or _standing_out(event, quiet / 2, rumble) or found


def _standing_out(
    event: Power, background: Power, rumble: int, usual: Power | float = 0.0, least_rise: float = 0.0
) -> tuple[float, float] | None:
    """The edges, in bins, of the bands in which the event rises above a background.

    Bands that are nearly as loud in the `usual` surroundings are a chorus, and count only if there are no others.
    """
    ratio = event / np.maximum(background, max(1e-7 * event.max(), 1e-30))
    above = _averaged(np.minimum(ratio, 4 * _CONTRAST)) > _CONTRAST
    rise = (ratio * above).mean(0)
    level = (event * above).mean(0) * (rise > least_rise)
    edges = np.flatnonzero(np.diff(level > 0, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return None
    bands = [
        _Band(bins, (rise[bins] ** _COMPRESSION).sum(), np.sqrt(level[bins] * rise[bins]).sum(), above[:, bins].max(1))
        for bins in itertools.starmap(slice, edges)
    ]
    bands = _low_or_high(bands, level, ratio, rumble)
    novelty = event.mean(0) / np.maximum(usual, 1e-30)
    bands = [band for band in bands if novelty[band.bins].mean() > _NOVELTY] or bands
    main = max(bands, key=lambda band: band.power)
    parts = [band for band in bands if band.belongs_with(main)]
    first, last = _strong(level, _span(parts), _RANGE)
    if first < rumble and rise.argmax() > _APART * rumble and not least_rise:  # flukes may join rumble to a high call
        return _standing_out(event, background, rumble, usual, _FLUKE)
    return first - 0.5, last + 0.5


def _low_or_high(bands: list[_Band], level: Power, ratio: Power, rumble: int) -> list[_Band]:
    """Of rumble and a sound far above it, the event is the higher one, unless that only passes while the low lasts."""
    low = [band for band in bands if band.bins.start + level[band.bins].argmax() < rumble]
    high = bands[len(low) :]
    if not (low and high):
        return bands
    heaviest = max(high, key=lambda band: band.weight)
    if heaviest.bins.start < _APART * _strong(level, _span(low), 0.01)[1]:
        return bands
    below, over = (np.quantile(ratio[:, bins].mean(1), _QUIET) for bins in (_span(low), heaviest.bins))
    is_slight = heaviest.weight < _SHARE * sum(band.weight for band in low)
    return low if over < _CONTRAST and (is_slight or below > _LASTING * over) else high


def _span(bands: list[_Band]) -> slice:
    return slice(bands[0].bins.start, bands[-1].bins.stop)


def _strong(level: Power, bins: slice, share: float) -> tuple[int, int]:
    """The first and the last of `bins` that reach a share of the strongest."""
    strong = bins.start + np.flatnonzero(level[bins] >= share * level[bins].max())
    return strong[0], strong[-1]


def _averaged(values: Power) -> Power:
    """The mean over the patch around each value."""
    for length in _PATCH:
        padded = np.pad(values, ((length // 2,) * 2, (0, 0)), mode="symmetric")
        values = sliding_window_view(padded, length, axis=0).mean(-1).T
    return values
