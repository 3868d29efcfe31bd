"""Generated calls: whistles, harmonic stacks and noise bands, alone and in phrases."""

from typing import NamedTuple

import numpy as np
from scipy import interpolate, signal

from hf_bsed.audio.samples import Samples
from hf_bsed.training.sampling.effects import Rng, log_uniform

RATE = 32_000
_TOP = 15_000  # Hz


class Call(NamedTuple):
    """A `noisy` call is spread over its band at every moment, and needs more power to stand out."""

    samples: Samples
    is_noisy: bool = False


def voice_pitch(rng: Rng, top: float) -> float:
    """Mostly a songbird's; also an insect's, and that of frogs, owls and mammals."""
    low, high = [(2000, 7500), (1200, 9500), (8000, 13_000), (130, 1500)][rng.choice(4, p=[0.5, 0.25, 0.05, 0.2])]
    return min(log_uniform(rng, low, high), 0.8 * top)


def call_length(rng: Rng, pitch: float) -> float:
    chances = [0.62, 0.3, 0.065, 0.015] if pitch > 1500 else [0.2, 0.42, 0.28, 0.1]
    return log_uniform(rng, *[(0.022, 0.1), (0.07, 0.28), (0.25, 0.8), (0.8, 2.5)][rng.choice(4, p=chances)])


def _curve(rng: Rng, count: int, knots: int) -> np.ndarray:
    """Smooth, from -1 to 1."""
    return interpolate.PchipInterpolator(np.linspace(0, 1, knots), rng.uniform(-1, 1, knots))(np.linspace(0, 1, count))


def call(rng: Rng, pitch: float, seconds: float) -> Call:
    time = np.arange(int(seconds * RATE)) / RATE
    octaves = log_uniform(rng, 0.04, 0.8) * _curve(rng, len(time), int(rng.integers(2, 7)))
    if rng.random() < 0.3:
        octaves += log_uniform(rng, 0.01, 0.25) * np.sin(2 * np.pi * log_uniform(rng, 15, 220) * time)
    frequency = np.minimum(pitch * 2**octaves, _TOP)
    phase = 2 * np.pi * np.cumsum(frequency) / RATE
    kind = rng.choice(["whistle", "stack", "noise"], p=[0.58, 0.24, 0.18] if pitch > 1500 else [0.2, 0.6, 0.2])
    if kind == "whistle":
        samples = np.sin(phase) + log_uniform(rng, 0.003, 0.4) * np.where(frequency < _TOP / 2, np.sin(2 * phase), 0)
    elif kind == "stack":
        samples = _stack(rng, phase, frequency, pitch)
    else:
        width = min(pitch * log_uniform(rng, 0.05, 0.5), 2500)
        lowpass = signal.butter(2, width, fs=RATE, output="sos")
        samples = signal.sosfilt(lowpass, rng.standard_normal(len(time))) * np.sin(phase)
    if seconds < 0.045 and rng.random() < 0.3:  # a tick, which dies away at once
        samples *= np.exp(-time / (seconds * rng.uniform(0.15, 0.5)))
    if rng.random() < 0.25:  # too quick to be heard as several calls
        pulses = (0.5 + 0.5 * np.sin(2 * np.pi * log_uniform(rng, 45, 250) * time)) ** rng.uniform(0.5, 3)
        samples *= 1 - rng.uniform(0.4, 1) * (1 - pulses)
    attack, release = (min(log_uniform(rng, 0.03, 0.5) * seconds, 0.12) for _ in range(2))
    envelope = np.minimum(np.minimum(time / attack, (seconds - time) / release), 1) ** rng.uniform(0.6, 1.4)
    samples *= envelope * 10 ** (rng.uniform(0, 6) * _curve(rng, len(time), 4) / 20)
    return Call((samples / (samples.std() + 1e-9)).astype(np.float32), kind != "whistle")


def _stack(rng: Rng, phase: np.ndarray, frequency: np.ndarray, pitch: float) -> np.ndarray:
    """Harmonics around one that is strongest, as a throat's resonance makes them."""
    divisor = int(rng.integers(1, 7)) if pitch > 1500 else 1
    strongest = divisor if pitch > 1500 else rng.uniform(1, 5)
    spread = rng.uniform(0.3, 1.1)
    samples = np.zeros(len(phase), np.float32)
    for number in range(1, min(int(_TOP * divisor / frequency.max()), 16) + 1):
        level = np.exp(-0.5 * (np.log(number / strongest) / spread) ** 2) * rng.uniform(0.3, 1)
        samples += level * np.sin((phase * number / divisor).astype(np.float32))
    return samples


def phrase(rng: Rng, top: float) -> list[tuple[Call, float]]:
    """One voice's calls, each with the pause after it: a lone call, a series of one, or a varied song."""
    pitch = voice_pitch(rng, top)
    seconds = call_length(rng, pitch)
    pause = log_uniform(rng, 0.015, 0.3) + 0.15 * seconds
    kind = rng.choice(["lone", "series", "song"], p=[0.3, 0.4, 0.3])
    if kind == "lone" or seconds > 0.8:
        return [(call(rng, pitch, seconds), pause)]
    motif = [call(rng, pitch, seconds)]
    count = int(log_uniform(rng, 2, max(3, min(24, 2.5 / (seconds + pause)))))
    if kind == "series":
        if rng.random() < 0.3:
            motif.append(call(rng, min(pitch * log_uniform(rng, 0.6, 1.6), top), call_length(rng, pitch) / 2 + 0.012))
        return [(motif[index % len(motif)], pause * rng.uniform(0.85, 1.2)) for index in range(count)]
    pitches = (min(pitch * log_uniform(rng, 0.65, 1.5), top) for _ in range(count))
    return [(call(rng, each, min(call_length(rng, each), 0.4)), pause * log_uniform(rng, 0.6, 1.6)) for each in pitches]
