"""Which labels are short calls, which are long or steady sounds, and when a steady one is on."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats

from ...audio.samples import Samples
from ...core.errors import AudioError
from ...datasets.recordings import Recording
from ..store import AudioStore
from .rises import Floats, band_power

#: Seconds from which an event is long.
LONG = 0.5
_STEP = 0.02  # seconds between spectra
_SUSTAINED = 101  # spectra, over half of which a sound must last to count as steady
_MOST_RECORDINGS = 100  # with a tag; and five times as many in all, to compare with
_CLEARLY_BETTER = 0.25  # in the area under the ROC curve
_ALONE = 0.9  # likewise
_SWITCHES_ON = 10.0  # decibels


class _Levels(NamedTuple):
    """Decibels in each band of a recording: how far a brief sound rises, and the top and range of what is steady."""

    brief: Floats
    steady: Floats
    steady_range: Floats


def short_labels(store: AudioStore) -> list[str]:
    """By the length of a label's events or, if it has only tags, by what sets its recordings apart."""
    lengths = defaultdict(list)
    for recording in store.recordings:
        for event in recording.events:
            lengths[event["label"]].append(event["end"] - event["start"])
    short = {label for label, seconds in lengths.items() if np.median(seconds) < LONG}
    only_tagged = {tag for recording in store.recordings for tag in recording.tags or []} - lengths.keys()
    if only_tagged:
        short |= only_tagged - _steady_tags(store, sorted(only_tagged))
    return sorted(short)


def switching_bands(store: AudioStore, tags: Sequence[str]) -> dict[str, np.ndarray]:
    """For each tag that has any, the bands in which a steady sound comes and goes in its recordings alone."""
    levels, tagged = _measure(store, tags)
    ranges = np.array([level.steady_range for level in levels])
    found = {}
    for tag, has_tag in tagged.items():
        bands = (_separation(ranges, has_tag) >= _ALONE) & (np.median(ranges[has_tag], axis=0) >= _SWITCHES_ON)
        if bands.any():
            found[tag] = bands
    return found


def is_switched_on(samples: Samples, sampling_rate: int, bands: np.ndarray, times: Floats) -> np.ndarray:
    """Whether the steady sound in `bands` is on at each of `times`. If no change shows, it always is."""
    level = _steady(_decibels(samples, sampling_rate)[bands]).mean(0)
    if len(level) < _SUSTAINED or np.ptp(level) < _SWITCHES_ON:
        return np.ones(len(times), dtype=bool)
    return np.interp(times, _STEP * np.arange(len(level)), level) > (level.min() + level.max()) / 2


def _measure(store: AudioStore, tags: Sequence[str]) -> tuple[list[_Levels], dict[str, np.ndarray]]:
    """The levels of a sample of recordings, and which of them have each tag, unless all or none do."""
    recordings = []
    levels = []
    for recording in _sample(store.recordings, tags):
        with contextlib.suppress(AudioError):  # reported when it is drawn
            levels.append(_levels(store.samples(recording), store.sampling_rate))
            recordings.append(recording)
    tagged = {tag: np.array([tag in recording.labels for recording in recordings]) for tag in tags}
    return levels, {tag: has_tag for tag, has_tag in tagged.items() if has_tag.any() and not has_tag.all()}


def _steady_tags(store: AudioStore, tags: Sequence[str]) -> set[str]:
    levels, tagged = _measure(store, tags)
    if not levels:
        return set()
    brief, steady, steady_range = np.stack(levels, axis=1)
    found = set()
    for tag, has_tag in tagged.items():
        by_brief = _separation(brief, has_tag).max()
        by_steady = _separation(steady, has_tag).max()
        by_range = _separation(steady_range, has_tag)
        # A site's background also sets recordings apart a little, but it does not come and go.
        comes_and_goes = np.median(steady_range[has_tag, by_range.argmax()]) >= _SWITCHES_ON
        if max(by_steady, by_range.max()) > by_brief + _CLEARLY_BETTER or (by_steady >= by_brief and comes_and_goes):
            found.add(tag)
    return found


def _sample(recordings: Sequence[Recording], tags: Sequence[str]) -> list[Recording]:
    """Of those whose labels are all known."""
    known = [recording for recording in recordings if recording.supervision in ("events", "tags")]
    chosen = set(range(0, len(known), len(known) // (5 * _MOST_RECORDINGS) + 1))
    for tag in tags:
        chosen.update([index for index, recording in enumerate(known) if tag in recording.labels][:_MOST_RECORDINGS])
    return [known[index] for index in sorted(chosen)]


def _decibels(samples: Samples, sampling_rate: int) -> Floats:
    hop = round(_STEP * sampling_rate)
    power = ndimage.uniform_filter(band_power(samples, sampling_rate, hop, 1 << hop.bit_length()), (2, 3)).clip(0)
    return 10 * np.log10(power.T + 1e-6 * power.mean() + 1e-20)


def _steady(decibels: Floats) -> Floats:
    return np.stack([ndimage.median_filter(band, _SUSTAINED) for band in decibels])


def _levels(samples: Samples, sampling_rate: int) -> _Levels:
    decibels = _decibels(samples, sampling_rate)
    steady = _steady(decibels)
    return _Levels((decibels - steady).max(1), steady.max(1), np.ptp(steady, axis=1))


def _separation(values: Floats, is_positive: np.ndarray) -> Floats:
    """For each column, the chance that a positive row has a higher value than another row."""
    ranks = stats.rankdata(values, axis=0)
    num_positive = is_positive.sum()
    return (ranks[is_positive].mean(0) - (num_positive + 1) / 2) / (len(values) - num_positive)
