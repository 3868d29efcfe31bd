"""A crying baby, as a high, rough voice with a short vocal tract."""

from collections.abc import Iterator

import numpy as np

from ..clip import BY_SYNTHESIS_AND_MODEL, RATE, Clip, at_peak
from ..inputs import Inputs, Rng
from ..labels import BABY
from .parts import Wave, add, fade, generated, harmonics, in_room, log_uniform, times, vocal_tract, wander

_ATTEMPTS = 240


def _wail(rng: Rng, seconds: float, hertz: float, formants: Wave) -> Wave:
    """One breath: the pitch rises and falls while the mouth opens and closes."""
    t = times(seconds)
    size, arch = len(t), np.sin(np.pi * (t / seconds) ** rng.uniform(0.4, 1)) ** 0.5
    drift = 0.03 * wander(rng, size, 7) + 0.012 * wander(rng, size, 40) + rng.uniform(0, 0.02) * wander(rng, size, 400)
    pitch = hertz * (0.72 + 0.35 * arch + drift)
    voice = harmonics(pitch, np.arange(1, 21) ** -rng.uniform(0.3, 1.0))
    rough = np.clip(wander(rng, size, 4) - rng.uniform(0, 1.2), 0, 1)
    voice *= 1 + rough * (0.6 * np.sin(np.pi * np.cumsum(pitch) / RATE) + 0.6 * wander(rng, size, 500))
    voice += rng.normal(size=size) * rng.uniform(0.02, 0.15)
    wave = (
        vocal_tract(voice, formants) * arch**2
        + vocal_tract(voice, formants * [0.55, 1.1, 0.95, 1]) * (1 - arch**2) * 0.5
    )
    return fade(wave * np.exp(0.25 * wander(rng, size, 12)), 0.03, 0.06)


def crying(rng: Rng) -> Wave:
    hertz, formants = rng.uniform(360, 560), np.array([1150, 2000, 3300, 5200]) * rng.normal(1, 0.1, 4).clip(0.7, 1.3)
    wave, start, seconds = np.zeros(10 * RATE), 0.03, rng.uniform(3, 6)
    while start < seconds:
        sobs = [rng.uniform(0.1, 0.25) for _ in range(rng.choice([0, 0, 1, 3]))]
        for length in [*sobs, log_uniform(rng, 0.5, 1.8)]:
            add(wave, _wail(rng, length, hertz * rng.normal(1, 0.05), formants) * rng.uniform(0.6, 1), start)
            start += length + rng.uniform(0.04, 0.12)
        gasp = vocal_tract(rng.normal(size=RATE // 7), formants * [1.3, 1.2, 1, 1])
        add(wave, fade(gasp, 0.05, 0.05) * rng.uniform(0.02, 0.2), start + 0.05)
        start += rng.uniform(0.25, 0.5)
    return in_room(wave[: int(start * RATE)], rng)


def clips(inputs: Inputs) -> Iterator[Clip]:
    for number in range(_ATTEMPTS):
        samples = at_peak(crying(inputs.rng("cry", number)))
        if inputs.checker.score(samples, BABY) > 0.2:
            yield Clip(
                f"cry-{number}", samples, "event", generated(f"cry-{number // 20}"), "cry", BY_SYNTHESIS_AND_MODEL, BABY
            )
