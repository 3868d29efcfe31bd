"""Rules for when a clip's label sounds: repeated sounds are split, and a pattern with pauses stays whole."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from hf_bsed.datasets.clips import sounding_spans

from .clip import RATE, Samples, Span
from .labels import ALARM, BARK, BIRD, BLENDER, DISHES, FRYING, GUNSHOT, PHONE, STEPS, TAP, WAVES

_HOP, _SHORTEST = 0.01, 0.1
#: For repeated sounds: the dip in dB that parts two of them, and the least seconds from one's start to the next's.
REPEATED = {"Cough": (20, 0.25), BARK: (15, 0.2), GUNSHOT: (10, 0.22)}
#: The longest pause within one event, in seconds. The first labels' agree with the spans of the isolated clips.
_PAUSES = {
    **dict.fromkeys(["Speech", "Laughter", "Sneeze", BIRD, DISHES], 0.3),
    **dict.fromkeys([PHONE, "Doorbell", "Frog", "Pour", "Toothbrush"], 0.6),
    **dict.fromkeys([STEPS, "Clapping", "Computer keyboard", "Siren", "Thunder"], 1.0),
    "Knock": 0.35,
    ALARM: 0.8,
    "Insect": 0.8,
    "Tick-tock": 1.2,
}
#: These last as long as the clip is not silent.
_STEADY = {
    "Aircraft",
    BLENDER,
    "Chainsaw",
    "Engine",
    "Fire",
    FRYING,
    "Microwave oven",
    "Music",
    "Rain",
    "Train",
    TAP,
    WAVES,
    "Wind",
}


def label_spans(samples: Samples, label: str) -> list[Span]:
    """When `label` sounds in a clip that holds little else, in seconds from the clip's start."""
    if label in _STEADY:
        level = _level(samples)
        depth = 45 if label == "Fire" else 35 if label == "Music" else 20
        return _bridge(_runs(level > max(np.percentile(level, 90) - depth, -90), len(samples)), 1.0)
    spans = [(float(start), float(end)) for start, end in sounding_spans(samples)]
    if label in REPEATED:
        level = _level(samples)
        parts = [part for span in spans for part in _split(level, span, *REPEATED[label], label == GUNSHOT)]
        return _lengthen(parts, len(samples) / RATE)
    return _bridge(spans, _PAUSES.get(label, 0))


def stands_out(samples: Samples) -> bool:
    """Whether a clip's loud parts are so far above its noise that their energy tells when they are."""
    level = _level(samples)
    return bool(level.max() - np.percentile(level, 10) > 22)


def _level(samples: Samples) -> NDArray[np.float64]:
    """Decibels every `_HOP` seconds, smoothed over three hops."""
    hop = round(_HOP * RATE)
    power = np.pad(samples, (0, -len(samples) % hop)).reshape(-1, hop).var(1, dtype=np.float64)
    return 10 * np.log10(np.maximum(uniform_filter1d(power, 3), 1e-12))


def _runs(active: NDArray[np.bool_], num_samples: int) -> list[Span]:
    edges = np.flatnonzero(np.diff(active, prepend=False, append=False)).reshape(-1, 2) * _HOP
    return [(start, min(end, num_samples / RATE)) for start, end in edges.tolist()]


def _bridge(spans: list[Span], pause: float) -> list[Span]:
    joined: list[Span] = []
    for start, end in spans:
        if joined and start - joined[-1][1] < pause:
            start = joined.pop()[0]
        joined.append((start, end))
    return joined


def _split(level: NDArray[np.float64], span: Span, dip: float, spacing: float, bursts: bool) -> list[Span]:
    """Parts a span before each new attack. With `bursts`, attacks that follow each other quickly stay together."""
    first = round(span[0] / _HOP)
    own = level[first : round(span[1] / _HOP)]
    if not len(own):
        return []
    padded = np.pad(own, 1, constant_values=-200)
    peaks = find_peaks(padded, height=own.max() - 15, prominence=dip)[0] - 1
    starts, previous = [0], 0
    for before, peak in zip(peaks[:-1], peaks[1:], strict=True):
        valley = own[before:peak]
        attack = before + np.flatnonzero(valley <= max(valley.min() + 3, own[peak] - 25))[-1] + 1
        if (attack - (previous if bursts else starts[-1])) * _HOP >= spacing and len(own) - attack >= 5:
            starts.append(attack)
        previous = attack
    parts = []
    for start, stop in zip(starts, [*(start - 4 for start in starts[1:]), len(own)], strict=True):
        if stop < len(own):
            stop = start + max(np.flatnonzero(own[start:stop] > own[start:stop].max() - 30)[-1] + 1, 5)
        parts.append((float((first + start) * _HOP), min(float((first + stop) * _HOP), span[1])))
    return parts


def _lengthen(spans: list[Span], seconds: float) -> list[Span]:
    """Gives a click the least length that people mark, as far as the next span leaves room."""
    limits = [*(start - 0.04 for start, _ in spans[1:]), seconds]
    return [
        (start, max(end, min(start + _SHORTEST, limit))) for (start, end), limit in zip(spans, limits, strict=False)
    ]
