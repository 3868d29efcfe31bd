"""Generated calls: whistles, harmonic stacks and noise bands."""

import numpy as np
from scipy import signal

from hf_bsed.audio.samples import Samples
from hf_bsed.detection.boundaries.features import RATE
from hf_bsed.training.sampling.effects import Rng, log_uniform

_TOP = 12_400  # Hz


def voice_pitch(rng: Rng) -> float:
    """Mostly a songbird's; also an insect's, and that of frogs, owls, mammals and bitterns."""
    ranges = [(2000, 7500), (1000, 9500), (7500, 11_500), (250, 1500), (70, 300)]
    return log_uniform(rng, *ranges[rng.choice(5, p=[0.45, 0.22, 0.05, 0.24, 0.04])])


def call_length(rng: Rng, pitch: float) -> float:
    chances = [0.62, 0.3, 0.065, 0.015] if pitch > 1500 else [0.2, 0.42, 0.28, 0.1]
    return log_uniform(rng, *[(0.022, 0.1), (0.07, 0.28), (0.25, 0.8), (0.8, 2.5)][rng.choice(4, p=chances)])


def _curve(rng: Rng, count: int, knots: int) -> np.ndarray:
    """Smooth, from -1 to 1."""
    places = np.linspace(0, knots - 1, count)
    return np.interp(places - np.sin(2 * np.pi * places) / 8, np.arange(knots), rng.uniform(-1, 1, knots))


def timbre(rng: Rng, pitch: float) -> str:
    chances = [0.55, 0.21, 0.14, 0.1] if pitch > 1500 else [0.36, 0.27, 0.09, 0.28]
    return rng.choice(["whistle", "stack", "noise", "rasp"], p=chances)


def call(rng: Rng, pitch: float, seconds: float, kind: str) -> Samples:
    """`kind` is a `timbre`."""
    time = np.arange(int(seconds * RATE)) / RATE
    octaves = log_uniform(rng, 0.03, 0.8) * _curve(rng, len(time), int(rng.integers(2, 7)))
    if rng.random() < 0.3:
        octaves += log_uniform(rng, 0.01, 0.25) * np.sin(2 * np.pi * log_uniform(rng, 15, 220) * time)
    frequency = np.minimum(pitch * 2**octaves, _TOP)
    phase = 2 * np.pi * np.cumsum(frequency) / RATE
    if kind == "whistle":
        samples = np.sin(phase) + log_uniform(rng, 0.003, 0.4) * np.where(frequency < _TOP / 2, np.sin(2 * phase), 0)
    elif kind == "stack":
        samples = _stack(rng, phase, frequency, pitch)
    elif kind == "rasp":
        samples = _rasp(rng, frequency, pitch)
    else:
        width = min(pitch * log_uniform(rng, 0.05, 0.5), 2500)
        pole = np.exp(-2 * np.pi * width / RATE)
        samples = signal.lfilter([1], [1, -2 * pole, pole**2], rng.standard_normal(len(time))) * np.sin(phase)
    if seconds < 0.045 and rng.random() < 0.3:  # a tick, which dies away at once
        samples *= np.exp(-time / (seconds * rng.uniform(0.15, 0.5)))
    if rng.random() < 0.25:  # too quick to be heard as several calls
        pulses = (0.5 + 0.5 * np.sin(2 * np.pi * log_uniform(rng, 45, 250) * time)) ** rng.uniform(0.5, 3)
        samples *= 1 - rng.uniform(0.4, 1) * (1 - pulses)
    attack, release = (min(log_uniform(rng, 0.03, 0.5) * seconds, 0.12) for _ in range(2))
    envelope = np.minimum(np.minimum(time / attack, (seconds - time) / release), 1) ** rng.uniform(0.6, 1.4)
    samples *= envelope * 10 ** (rng.uniform(0, 6) * _curve(rng, len(time), 4) / 20)
    return (samples / (samples.std() + 1e-9)).astype(np.float32)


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


def _rasp(rng: Rng, frequency: np.ndarray, pitch: float) -> np.ndarray:
    """Rough pulses and breath through a few resonances, as ducks, crows and herons call."""
    cycles = np.cumsum(frequency / pitch * (120 + pitch % 300) * (1 + rng.normal(0, 0.5, len(frequency)))) / RATE
    source = np.diff(np.floor(cycles), prepend=0) + log_uniform(rng, 0.01, 0.2) * rng.standard_normal(len(cycles))
    samples = np.zeros(len(source))
    for ratio in (1, 1.7, 2.6, 4):
        centre = min(max(pitch, 500) * ratio * rng.uniform(0.93, 1.07), _TOP)
        band = signal.lfilter(*signal.iirpeak(centre, rng.uniform(2, 8), RATE), source)
        samples += band / band.std() * log_uniform(rng, 0.4, 1) / ratio
    return samples
