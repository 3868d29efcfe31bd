"""Screams: a high, rough voice through an open mouth. Unlike a siren's, its pitch never repeats itself."""

from collections.abc import Iterator

import numpy as np

from ..clip import BY_SYNTHESIS_AND_MODEL, RATE, Clip, at_peak
from ..inputs import Inputs, Rng
from .parts import Wave, add, fade, generated, harmonics, in_room, log_uniform, vocal_tract, wander

_ATTEMPTS = 200


def _scream(rng: Rng, hertz: float, formants: Wave) -> Wave:
    size = int(log_uniform(rng, 0.5, 2.5) * RATE)
    course = np.linspace(0, 1, size)
    rise = rng.uniform(0.2, 0.7) * np.exp(-course / rng.uniform(0.02, 0.12))
    fall = rng.uniform(0.1, 0.8) * course ** rng.uniform(2, 10)
    tremble = sum(wander(rng, size, rate) * log_uniform(rng, 0.005, 0.04) for rate in (3, 25, 300))
    voice = harmonics(hertz * np.exp(tremble - rise - fall), np.arange(1, 16) ** -rng.uniform(0.2, 1.2))
    rough = 1 + rng.uniform(0, 0.6) * wander(rng, size, rng.uniform(60, 300))
    breath = rng.normal(size=size) * log_uniform(rng, 0.03, 0.6)
    return fade(vocal_tract(voice * rough + breath, formants), rng.uniform(0.03, 0.15), rng.uniform(0.05, 0.4))


def screaming(rng: Rng) -> Wave:
    hertz = log_uniform(rng, 450, 2000)
    formants = np.array([1000, 1600, 3100, 4200]) * rng.uniform(0.85, 1.35) * rng.uniform(0.9, 1.1, 4)
    wave = np.zeros(10 * RATE)
    start = 0.05
    for _ in range(rng.integers(1, 3)):
        scream = _scream(rng, hertz * rng.uniform(0.85, 1.15), formants)
        add(wave, np.tanh(at_peak(scream, log_uniform(rng, 0.5, 4))), start)
        start += len(scream) / RATE + rng.uniform(0.4, 0.9)
    return in_room(wave[: int(start * RATE)], rng)


def clips(inputs: Inputs) -> Iterator[Clip]:
    for number in range(_ATTEMPTS):
        samples = at_peak(screaming(inputs.rng("scream", number)))
        if inputs.checker.score(samples, "Screaming") > 0.2:
            origin = generated(f"scream-{number // 8}")
            yield Clip(f"scream-{number}", samples, "event", origin, "scream", BY_SYNTHESIS_AND_MODEL, "Screaming")
