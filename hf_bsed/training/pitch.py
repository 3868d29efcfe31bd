"""Whether varying speed and pitch would turn one label into another, as with two machines' beeps."""

import contextlib
from collections import defaultdict
from itertools import pairwise

import numpy as np

from ..audio.samples import Samples
from ..core.errors import AudioError
from .store import AudioStore

_EVENTS = 20  # of each label, that are listened to
_WIDTH = 0.03  # of its frequency, within which a tone lies
_PURE = 0.3  # of a tone's power lies there
_NEAR = 1.5  # the ratio of two pitches that the augmentations can bridge


def differ_only_in_pitch(store: AudioStore) -> bool:
    """Whether two labels are each a tone of one pitch, and these lie near each other."""
    pitches: dict[str, list[float]] = defaultdict(list)
    rate = store.sampling_rate
    for recording in store.recordings:
        events = [event for event in recording.events[:_EVENTS] if len(pitches[event["label"]]) < _EVENTS]
        if not events:
            continue
        with contextlib.suppress(AudioError):  # reported when it is drawn
            samples = store.samples(recording)
            for event in events:
                sound = samples[int(event["start"] * rate) : int(event["end"] * rate)][: 2 * rate]
                pitches[event["label"]].append(_pitch(sound, rate))
    tones = []
    for heard in pitches.values():
        usual = float(np.median(heard or [0]))
        if usual and np.mean(np.abs(np.array(heard) - usual) <= _WIDTH * usual) >= 0.8:
            tones.append(usual)
    return any(higher < _NEAR * lower for lower, higher in pairwise(sorted(tones)))


def _pitch(sound: Samples, sampling_rate: int) -> float:
    """In Hz; 0 for a sound that is no tone."""
    if len(sound) < 64:
        return 0.0
    power = np.abs(np.fft.rfft((sound - sound.mean()) * np.hanning(len(sound)))) ** 2
    peak = int(power.argmax())
    near = np.abs(np.arange(len(power)) - peak) <= _WIDTH * peak
    return peak * sampling_rate / len(sound) if power[near].sum() > _PURE * power.sum() else 0.0
