"""Knocks on doors, tables and panes, as the modes of a struck panel."""

from collections.abc import Iterator

import numpy as np

from ..clip import BY_SYNTHESIS_AND_MODEL, RATE, Clip, at_peak
from ..inputs import Inputs, Rng
from .parts import Wave, add, generated, log_uniform, low_pass, modes, reverberate, times

_ATTEMPTS = 160


def knocking(rng: Rng) -> Wave:
    lowest, decay, hardness = log_uniform(rng, 70, 400), log_uniform(rng, 0.01, 0.05), log_uniform(rng, 400, 3000)
    hertz = lowest * np.exp(np.append(0, rng.uniform(0, 3.2, 39)))
    weights, decays = rng.lognormal(0, 0.7, 40) * rng.choice([-1, 1], 40), decay * (lowest / hertz) ** 0.5
    step, start, wave = rng.uniform(0.14, 0.35), 0.03, np.zeros(8 * RATE)
    for _ in range(rng.integers(1, 3)):
        for _ in range(rng.integers(2, 7)):
            blow = modes(0.3, hertz, decays, weights * rng.lognormal(0, 0.25, 40))
            blow += rng.normal(size=len(blow)) * np.exp(-times(0.3) / 0.004) * 2
            add(wave, low_pass(blow, hardness * rng.uniform(0.8, 1.2)) * rng.uniform(0.6, 1), start)
            start += step * rng.normal(1, 0.06)
        start += rng.uniform(0.4, 1.0)
    return reverberate(wave[: int(start * RATE)], rng, rng.uniform(0.15, 0.6), log_uniform(rng, 0.1, 0.8))


def clips(inputs: Inputs) -> Iterator[Clip]:
    for number in range(_ATTEMPTS):
        samples = at_peak(knocking(inputs.rng("knock", number)))
        if inputs.checker.score(samples, "Knock") > 0.1:
            origin = generated(f"knock-{number // 6}")
            yield Clip(f"knock-{number}", samples, "event", origin, "knock", BY_SYNTHESIS_AND_MODEL, "Knock")
