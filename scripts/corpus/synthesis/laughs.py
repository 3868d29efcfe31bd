"""Laughter, as bouts of short, breathy vowels that fall in pitch."""

from collections.abc import Iterator

import numpy as np

from ..clip import BY_SYNTHESIS_AND_MODEL, RATE, Clip, at_peak
from ..inputs import Inputs, Rng
from .parts import Wave, add, fade, generated, harmonics, in_room, log_uniform, low_pass, times, vocal_tract, wander

_ATTEMPTS = 240
_VOWELS = np.array([[800, 1300, 2700, 3700], [620, 1750, 2600, 3700], [600, 1250, 2500, 3600], [400, 2100, 2900, 3800]])


def _syllable(rng: Rng, seconds: float, hertz: float, breath: float) -> Wave:
    """Breath throughout, and voice in the middle."""
    t = times(seconds)
    voiced = ((t / seconds - 0.2) / rng.uniform(0.4, 0.65)).clip(0, 1)
    pitch = hertz * (0.85 + 0.2 * np.sin(np.pi * voiced**0.7) - 0.1 * voiced + 0.025 * wander(rng, len(t), 150))
    voice = harmonics(pitch, np.arange(1, 31) ** -rng.uniform(0.9, 1.4)) * np.sin(np.pi * voiced**0.7)
    air = low_pass(rng.normal(size=len(t)), 3000, 1) * np.sin(np.pi * t / seconds) ** 0.7
    return voice + breath * air


def laughing(rng: Rng) -> Wave:
    hertz, step, breath = log_uniform(rng, 160, 500), rng.uniform(0.15, 0.25), log_uniform(rng, 0.08, 0.6)
    formants = _VOWELS[rng.integers(len(_VOWELS))] * (hertz / 220) ** 0.22
    wave, start = np.zeros(12 * RATE), 0.03
    for _ in range(rng.integers(1, 4)):
        fall = rng.uniform(0.93, 0.99)
        for count in range(rng.integers(4, 10)):
            length = step * rng.normal(1, 0.08) * 1.02**count
            syllable = _syllable(rng, length, hertz * fall**count * rng.normal(1.1, 0.06), breath)
            add(
                wave, vocal_tract(syllable, formants * rng.normal(1, 0.04, 4)) * rng.uniform(0.6, 1) * 0.9**count, start
            )
            start += length
        gasp = vocal_tract(_syllable(rng, 0.3, 1.8 * hertz, 2), formants)
        add(wave, fade(gasp, 0.1, 0.03) * rng.uniform(0, 0.12), start + 0.05)
        start += rng.uniform(0.36, 0.5)
    return in_room(wave[: int(start * RATE)], rng)


def clips(inputs: Inputs) -> Iterator[Clip]:
    for number in range(_ATTEMPTS):
        samples = at_peak(laughing(inputs.rng("laugh", number)))
        if inputs.checker.score(samples, "Laughter") > 0.3:
            origin = generated(f"laugh-{number // 20}")
            yield Clip(f"laugh-{number}", samples, "event", origin, "laugh", BY_SYNTHESIS_AND_MODEL, "Laughter")
