"""First guesses at where short sounds are: bursts that rise above a recording's steady noise in their label's bands.

A model that is only told that a recording holds a call learns the recording's background, which is easier.
"""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from ..audio.samples import Samples
from ..audio.spectra import mel_filters, power_columns
from ..core.errors import AudioError
from ..core.events import Event, Span
from ..core.timing import Timing
from .recordings import Recording
from .store import AudioStore

Floats = NDArray[np.float64]
_BANDS = 48
_BLOCK = 1 << 18  # samples
_MOST_RECORDINGS = 40  # of a label, from which its bands are measured
_LEAST_SHARE, _RANGE = 0.25, 15.0  # a burst has this share of the highest one's decibels, and lacks no more than these
_DIP = 0.6  # of a peak's decibels that the level must lose for the next peak to be another burst
_EXTENT = 0.8  # of its decibels that a burst has lost at its ends
_BOUT = 5.0  # seconds around an example in which a burst is taken for more of the same


class Rises:
    """How many times its median power each band of a recording has, four times in a frame."""

    def __init__(self, samples: Samples, timing: Timing) -> None:
        rate, hop = timing.sampling_rate, max(timing.frame_samples // 4, 1)
        size = max(1 << (3 * hop).bit_length(), 256)
        filters = mel_filters(rate, size, _BANDS, 40, 0.475 * rate).astype(np.float32)
        blocks = (samples[first : first + _BLOCK] for first in range(0, len(samples), _BLOCK))
        power = np.concatenate([columns @ filters.T for columns, _ in power_columns(blocks, size, hop, size)])
        power = ndimage.uniform_filter(power, (8, 3))
        self.ratios = (power / (np.median(power, 0) + 1e-6 * power.mean() + 1e-20)).clip(1)
        self.step, self.duration = hop / rate, len(samples) / rate

    def bands(self, span: Span | None = None) -> Floats:
        """Each band's share of what stands out in a span, or anywhere."""
        rows = slice(int(span[0] / self.step), int(span[1] / self.step) + 1) if span else slice(None)
        sums = np.log(self.ratios[rows] / (1.5 if span else 3)).clip(0).sum(0, dtype=np.float64) + 1e-6
        return sums / sums.sum()

    def bursts(self, bands: Floats) -> list[Span]:
        """The spans that stand out in these bands."""
        level = np.pad(20 * np.log10(np.sqrt(self.ratios) @ bands / bands.sum()), 1)
        least = max(_LEAST_SHARE * level.max(), level.max() - _RANGE, 0.1)
        peaks, about = signal.find_peaks(level, height=least, prominence=(_DIP * level, None))
        if not len(peaks):
            return []
        extents = (_EXTENT * level[peaks], about["left_bases"], about["right_bases"])
        *_, firsts, lasts = signal.peak_widths(level, peaks, 1, extents)
        valleys = [a + level[a:b].argmin() for a, b in pairwise(peaks)]
        spans = np.stack([np.maximum(firsts, [0, *valleys]), np.minimum(lasts, [*valleys, len(level)])], 1)
        return [(a, b) for a, b in ((spans - 1.5) * self.step).clip(0, self.duration).tolist() if a < b]


def label_bands(store: AudioStore, recordings: Sequence[Recording], timing: Timing) -> dict[str, Floats]:
    """Where each label sounds: in its events or, if it has none, in the recordings with its tag."""
    timed: dict[str, list[Floats]] = defaultdict(list)
    tagged: dict[str, list[Floats]] = defaultdict(list)
    for recording in recordings:
        found = timed if recording.events else tagged
        labels = {e["label"] for e in recording.events} or set(recording.tags or [])
        if wanted := [label for label in labels if len(found[label]) < _MOST_RECORDINGS]:
            with contextlib.suppress(AudioError):  # reported when it is drawn
                rises = Rises(store.samples(recording), timing)
                for label in wanted:
                    spans = [(e["start"], e["end"]) for e in recording.events if e["label"] == label]
                    found[label].append(np.mean([rises.bands(span) for span in spans] or [rises.bands()], 0))
    return {label: np.mean(own, 0) for label, own in (*tagged.items(), *timed.items()) if own}


def _is_near(events: Sequence[Event], burst: Event, reach: float) -> bool:
    return any(
        e["label"] == burst["label"] and e["start"] - reach < burst["end"] and e["end"] + reach > burst["start"]
        for e in events
    )


def _with_bursts(recording: Recording, rises: Rises, bands: dict[str, Floats]) -> Recording:
    """Tagged, its bursts are all its events. With examples, it gains the bursts near them that nobody has judged."""
    bursts: list[Event] = [
        {"label": label, "start": start, "end": end}
        for label in sorted(set(recording.labels) & bands.keys())
        for start, end in rises.bursts(bands[label])
    ]
    found = [burst for burst in bursts if not _is_near(recording.events + recording.absent, burst, 0)]
    if recording.tags is None:
        return replace(recording, events=recording.events + [e for e in found if _is_near(recording.events, e, _BOUT)])
    return replace(recording, events=recording.events + found, tags=None, is_complete=True) if found else recording


def guess_events(store: AudioStore, recordings: Sequence[Recording], timing: Timing, examples: bool) -> list[Recording]:
    """The recordings, with bursts as events in those with a single tag and, if `examples`, in those with events."""
    result = list(recordings)
    places = [i for i, r in enumerate(recordings) if len(set(r.tags or [])) == 1 or (examples and r.events)]
    bands = label_bands(store, recordings, timing) if places else {}
    for index in places:
        with contextlib.suppress(AudioError):
            result[index] = _with_bursts(recordings[index], Rises(store.samples(recordings[index]), timing), bands)
    return result
