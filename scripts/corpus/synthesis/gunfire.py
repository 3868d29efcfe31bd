"""Automatic, distant and heavy fire, made from recorded single shots and from noise."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import resample_poly

from hf_bsed.audio.sources import read_audio

from ..clip import BY_SYNTHESIS_AND_MODEL, RATE, Clip, Origin, at_peak
from ..inputs import Inputs, Rng, read_table
from ..labels import GUNSHOT
from ..licences import is_commercial
from ..spans import label_spans
from .parts import Wave, add, fade, generated, log_uniform, low_pass, reverberate, times

_ATTEMPTS = 320
_KINDS = ("automatic fire", "automatic fire", "distant fire", "rapid shots", "artillery")


def _recorded_shots(inputs: Inputs) -> list[tuple[Wave, Origin]]:
    """A lone shot from each source recording that has one."""
    shots: dict[str, tuple[Wave, Origin]] = {}
    for row in read_table(inputs.clips / "clips.tsv"):
        if row["label"] == GUNSHOT and is_commercial(row["licence"]) and row["group"] not in shots:
            samples = read_audio(inputs.clips / "audio" / row["filename"], RATE)
            spans = label_spans(samples, GUNSHOT)
            first = int(spans[0][0] * RATE) if spans else 0
            if len(spans) == 1 and spans[0][1] - spans[0][0] < 1.5 and np.abs(samples).argmax() - first < 0.1 * RATE:
                origin = Origin("synthesis", row["group"], f"Made from a shot by {row['credit']}", row["licence"])
                shots[row["group"]] = (fade(at_peak(samples[first : first + 2 * RATE]), 1e-4, 0.05), origin)
    return list(shots.values())


def _noise_shot(rng: Rng) -> Wave:
    """A crack, a blast and a low rumble, each darker and longer than the last."""
    t, wave = times(1.2), np.zeros(int(1.2 * RATE))
    for hertz, decay, gain in (7000, 0.008, 1.0), (1800, 0.04, 0.8), (400, 0.15, 0.3):
        noise = low_pass(rng.normal(size=len(t)), hertz * rng.uniform(0.5, 1.5), 1)
        wave += noise / noise.std() * np.exp(-t / (decay * rng.uniform(0.5, 1.6))) * gain * rng.uniform(0.5, 1.5)
    return at_peak(wave)


def firing(shot: Wave, kind: str, rng: Rng) -> Wave:
    automatic = kind == "automatic fire" or (kind == "distant fire" and rng.random() < 0.5)
    shot = resample_poly(shot, int(rng.integers(16, 26) if kind == "artillery" else rng.integers(8, 13)), 10)
    step = 60 / rng.uniform(450, 1100) if automatic else rng.uniform(0.25, 0.8)
    if automatic:  # or the tails pile up into a roar
        shot = shot * (0.3 + 0.7 * np.exp(-np.arange(len(shot)) / RATE / 0.03))
    wave: Wave = np.zeros(12 * RATE)
    start, last, seconds = 0.03, 0.0, rng.uniform(1.5, 6)
    while start < seconds:
        for _ in range(1 if kind == "artillery" else rng.integers(3, 20) if automatic else rng.integers(1, 6)):
            add(wave, resample_poly(shot, int(rng.integers(39, 42)), 40) * rng.uniform(0.7, 1), start)
            last, start = start, start + step * rng.normal(1, 0.02 if automatic else 0.12)
        start += rng.uniform(0.5, 1.8)
    wave, far = wave[: int((last + 1.8) * RATE)], kind in ("distant fire", "artillery")
    for _ in range(rng.integers(3)):  # echoes
        add(wave, low_pass(wave, rng.uniform(600, 2500)) * rng.uniform(0.05, 0.25), rng.uniform(0.08, 0.6))
    wave = reverberate(wave, rng, rng.uniform(0.6, 2.5), rng.uniform(0.4, 1.5) if far else rng.uniform(0.05, 0.5))
    if far:
        return fade(low_pass(wave, log_uniform(rng, 600, 3000)), 1e-4, 0.3)
    return fade(np.tanh(at_peak(wave, log_uniform(rng, 0.5, 6))), 1e-4, 0.3)  # an overloaded microphone


def clips(inputs: Inputs) -> Iterator[Clip]:
    """A clip made from a recording keeps that recording's group and licence."""
    shots = _recorded_shots(inputs)
    for number in range(_ATTEMPTS):
        rng, kind = inputs.rng("gunfire", number), _KINDS[number % len(_KINDS)]
        shot, origin = shots[rng.integers(len(shots))]
        if rng.random() < 0.3:
            shot, origin = _noise_shot(rng), generated(f"gunfire-{number // 12}")
        samples = at_peak(firing(shot, kind, rng))
        if inputs.checker.score(samples, GUNSHOT) > 0.15:
            yield Clip(f"gunfire-{number}", samples, "event", origin, kind, BY_SYNTHESIS_AND_MODEL, GUNSHOT)
