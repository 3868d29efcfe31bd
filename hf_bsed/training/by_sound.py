"""Choosing the settings that a recipe leaves open and that depend on how the events sound."""

import contextlib
import logging
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from ..core.errors import AudioError
from ..data.store import AudioStore

logger = logging.getLogger(__name__)

_RECORDINGS = 200
_FFT_SIZE = 256
_AUDIBLE = 1e-6  # of a spectrum's peak power, near the light encoder's own floor
_TONAL = 20  # times the power of its neighbours makes a spectrum's peak a tone
_PITCH_CHANGES = {"speed_fraction": 0.2, "warp_probability": 0.5}


class _Sound(NamedTuple):
    """An event's highest audible frequency, and how far its spectrum's peak stands out."""

    top: float
    prominence: float


def _sounds(store: AudioStore) -> dict[str, list[_Sound]]:
    sounds, rate = defaultdict(list), store.sampling_rate
    timed = [recording for recording in store.recordings if recording.events]
    for recording in timed[:: len(timed) // _RECORDINGS + 1]:
        with contextlib.suppress(AudioError):  # reported in training
            samples = store.samples(recording)
            for event in recording.events[:: len(recording.events) * min(len(timed), _RECORDINGS) // 2000 + 1]:
                part = samples[int(event["start"] * rate) : int(event["end"] * rate)][: 10 * rate]
                if len(part) >= _FFT_SIZE and part.std():
                    frequencies, power = signal.welch(part, rate, nperseg=_FFT_SIZE)
                    near = np.median(power[max(power.argmax() - 4, 0) : power.argmax() + 5]) + 1e-30
                    top = frequencies[power >= _AUDIBLE * power.max()][-1]
                    sounds[event["label"]].append(_Sound(top, power.max() / near))
    return sounds


def choose_by_sound(store: AudioStore, given: dict[str, Any], is_long: bool) -> dict[str, Any]:
    """For a new light encoder with the options `given`: the analysed band, and how to vary long events."""
    options: dict[str, Any] = {}
    rate, sounds, labels = store.sampling_rate, _sounds(store), {k for r in store.recordings for k in r.labels}
    if not sounds:
        return {"encoder_options": options}
    usual = {label: _Sound(*np.median(own, axis=0)) for label, own in sounds.items()}
    top = 1.15 * max(usual[label].top if label in usual else rate for label in labels)
    if 500 < top < rate / 4 and "max_frequency" not in given:
        options["max_frequency"] = float(round(top, -2))
        logger.info("The events hold next to nothing above %(max_frequency)g Hz, which is not analysed.", options)
    pitch_may_tell = sum(sound.prominence > _TONAL for sound in usual.values()) > 1
    return {"encoder_options": options, **(_PITCH_CHANGES if is_long and not pitch_may_tell else {})}
