"""The band of frequencies in which an event stands out from its surroundings."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..core.events import Event
from .samples import Samples
from .spectra import hann

Spectra = NDArray[np.floating]

_LONGEST_WINDOW = 0.03  # seconds
_MAX_WINDOW_SAMPLES = 4096
_SURROUNDINGS = 1.0  # seconds on each side
_CELL = 0.08  # seconds; the surroundings are the median of such stretches, so that other calls nearby do not count
_CONTRAST = 3.2  # times the background's power, at which a frequency stands out
_RANGE = 0.01  # of the event's strongest frequency, below which one is left out
_SHARE = 0.15  # of the strongest band's weight, which another needs to count as part of the event
_WHITENING = 0.5  # a band's weight is its added power over this power of the background
_EVENING = 20  # values, over time and then frequency, that are averaged to even out noise
_SAMPLES_AT_ONCE = 1 << 16


class _Measurement:
    """One event's summed spectrum and its surroundings, gathered as the recording passes. Times count columns."""

    def __init__(self, event: Event, columns_per_second: float) -> None:
        self.event = event
        self.first = round(event["start"] * columns_per_second)
        self.stop = max(round(event["end"] * columns_per_second), self.first + 1)
        reach = round(_SURROUNDINGS * columns_per_second)
        self.begins = self.first - reach
        self.ends = self.stop + reach
        self._sums: list[Spectra] = []
        self._around: list[Spectra] = []
        self._count = 0

    def add(self, position: int, power: Spectra, cells: Spectra, cell: int) -> None:
        """Take in the columns from `position` on, and their means over each `cell` columns."""
        inside = power[max(self.first - position, 0) : max(self.stop - position, 0)]
        if len(inside):
            self._sums = [sum(self._sums, inside.sum(0))]
            self._count = self._count + len(inside)
        for first, stop in ((self.begins, self.first - 1), (self.stop + 1, self.ends)):
            if len(around := cells[max(-((position - first) // cell), 0) : max((stop - position) // cell, 0)]):
                self._around.append(around)

    def band(self, nyquist: float) -> tuple[float, float]:
        if not self._count or not self._sums[0].any():
            return 0.0, nyquist
        spectrum = self._sums[0] / self._count
        found = None
        if sum(map(len, self._around)) > 1:
            around = np.sort(np.concatenate(self._around).T.copy())
            found = _standing_out(spectrum, around[:, (around.shape[1] - 1) // 2], self._count)
        # A sound that has no surroundings, or goes on through them, is held against its other frequencies.
        found = found or _standing_out(spectrum, np.full_like(spectrum, np.median(spectrum)), self._count)
        low, high = np.clip(np.divide(found, len(spectrum) - 1), 0, 1) if found else (0, 1)
        return float(round(low * nyquist)), min(float(round(high * nyquist)), nyquist)


def _standing_out(spectrum: Spectra, background: Spectra, num_columns: int) -> tuple[float, float] | None:
    """The edges, in bins, of the strong bands of a mean spectrum."""
    background = np.maximum(background, max(1e-7 * spectrum.max(), 1e-30))
    half = math.ceil(_EVENING / num_columns / 2) if num_columns < _EVENING else 0
    kernel = np.full(2 * half + 1, 1 / (2 * half + 1))
    ratio = np.convolve(np.minimum(spectrum / background, 2 * _CONTRAST), kernel)[half : half + len(spectrum)]
    added = np.maximum(spectrum - background, 0)
    edges = np.flatnonzero(np.diff(ratio > _CONTRAST, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return None
    weights = np.diff(np.append(0, (added / background**_WHITENING).cumsum(dtype=np.float64))[edges])[:, 0]
    first, stop = edges[weights >= _SHARE * weights.max()].flat[[0, -1]]
    strong = np.flatnonzero(added[first:stop] >= _RANGE * added[first:stop].max())
    return first + strong[0] - 0.5, first + strong[-1] + 0.5


def _windows(blocks: Iterable[Samples], size: int, multiple: int) -> Iterator[NDArray[np.float32]]:
    """Half-overlapping windows, the first centred on the first sample. All batches but the last hold a `multiple`."""
    hop = size // 2
    held = np.zeros(size // 2, np.float32)
    for block in blocks:
        held = np.concatenate([held, block])
        if len(held) >= _SAMPLES_AT_ONCE and (count := (len(held) // hop - 1) // multiple * multiple):
            yield np.lib.stride_tricks.sliding_window_view(held, size)[: count * hop : hop]
            held = held[count * hop :]
    yield np.lib.stride_tricks.sliding_window_view(np.pad(held, (0, hop)), size)[::hop]


def with_bands(
    events: Sequence[Event], blocks: Iterable[Samples], sampling_rate: int, resolution: float = _LONGEST_WINDOW
) -> list[Event]:
    """The events with `low` and `high`, in Hz. Memory does not grow with the length of a recording or an event.

    Args:
        events: in any order. The band of one does not depend on the others.
        blocks: the whole recording; it is read only as far as needed.
        resolution: the length of the shortest events to expect, in seconds.
    """
    size = 2 ** round(math.log2(min(resolution, _LONGEST_WINDOW) * sampling_rate))
    size = min(max(size, 32), _MAX_WINDOW_SAMPLES)
    per_second = 2 * sampling_rate / size
    taper = hann(size, size).astype(np.float32)
    cell = max(round(_CELL * per_second), 1)
    result = [dict(event) for event in events]
    waiting = deque(sorted(result, key=lambda event: event["start"]))
    under_way: list[_Measurement] = []

    def finish(measurements: Iterable[_Measurement]) -> None:
        for measurement in measurements:
            measurement.event["low"], measurement.event["high"] = measurement.band(sampling_rate / 2)

    position = 0
    for windows in _windows(blocks, size, cell) if events else ():
        reached = position + len(windows)
        while waiting and (waiting[0]["start"] - _SURROUNDINGS) * per_second < reached + 1:
            under_way.append(_Measurement(waiting.popleft(), per_second))
        if under_way:
            power = np.abs(np.fft.rfft(windows * taper, norm="forward")) ** 2
            cells = power[: len(power) // cell * cell].reshape(-1, cell, power.shape[1]).mean(1)
            for measurement in under_way:
                measurement.add(position, power, cells, cell)
        finish(begun for begun in under_way if begun.ends <= reached)
        under_way = [begun for begun in under_way if begun.ends > reached]
        position = reached
        if not (waiting or under_way):
            break
    finish([*under_way, *(_Measurement(event, per_second) for event in waiting)])
    return result
