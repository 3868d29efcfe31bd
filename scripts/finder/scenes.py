"""Calls in a place: a background, echoes, sounds that are no calls, and a recorder."""

import numpy as np
from scipy import ndimage, signal

from hf_bsed.audio.samples import Samples
from hf_bsed.core.bundled import FINDER_LABEL
from hf_bsed.core.events import Event
from hf_bsed.training.sampling import effects
from hf_bsed.training.sampling.effects import Rng, log_uniform

from .recorded import Recorded
from .synthesis import RATE, Call, phrase

_SIZE = 5 * RATE
_FFT = 256
_CRITICAL_BINS = 4  # of the spectrum, whose noise a whistle has to beat


def scene(seed: int, recorded: Recorded) -> tuple[Samples, list[Event]]:
    rng = np.random.default_rng([22, seed])
    size = _SIZE if rng.random() < 0.9 else int(rng.uniform(0.2, 1) * _SIZE)
    top = 15_000 if rng.random() < 0.8 else rng.choice([3800, 7600, 10_500])
    samples = _background(rng, recorded, size)
    noise = ndimage.uniform_filter1d(_spectrum(samples), 3) + 1e-9
    samples += _distractions(rng, recorded, size)
    events: list[Event] = []
    position = rng.uniform(-0.5, 2) if rng.random() < 0.85 else np.inf
    quiet = log_uniform(rng, 0.1, 2.5)
    while position < size / RATE:
        calls = _real_phrase(rng, recorded) if rng.random() < 0.14 else phrase(rng, top)
        position = _add_phrase(rng, samples, events, calls, position, noise) + quiet * log_uniform(rng, 0.3, 2)
    if top < 15_000:
        samples = signal.sosfilt(signal.ellip(8, 1, 80, top, fs=RATE, output="sos"), samples).astype(np.float32)
    if not events and rng.random() < 0.3:  # a noise gate, or a triggered recorder
        samples[int(rng.integers(size)) :][: int(rng.integers(size))] = 0
    peak = 10 ** (rng.uniform(-35, 3) / 20)
    return (samples * peak / (np.abs(samples).max() + 1e-9)).clip(-1, 1), events


def _spectrum(samples: Samples) -> np.ndarray:
    rows = np.pad(samples, (0, -len(samples) % _FFT)).reshape(-1, _FFT)
    return (np.abs(np.fft.rfft(rows * np.hanning(_FFT))) ** 2).mean(0)


def _background(rng: Rng, recorded: Recorded, size: int) -> Samples:
    samples = effects.equalise(effects.noise(size, RATE, rng), rng)
    samples /= effects.rms(samples)
    if rng.random() < 0.6:
        clip = recorded.backgrounds[rng.integers(len(recorded.backgrounds))]
        clip = effects.change_speed(clip, log_uniform(rng, 0.8, 2))  # which also fills the band above its own
        samples = samples * log_uniform(rng, 0.03, 1) + effects.loop(clip, size, rng)
    if rng.random() < 0.3:  # a chorus of insects, or a machine's whine
        centre = log_uniform(rng, 2500, 13_000)
        edges = centre * (1 + log_uniform(rng, 0.01, 0.2) * np.array([-1, 1]))
        drone = signal.sosfilt(signal.butter(2, edges, "bandpass", fs=RATE, output="sos"), rng.standard_normal(size))
        flutter = 1 + rng.uniform(0, 0.8) * np.sin(2 * np.pi * log_uniform(rng, 25, 120) * np.arange(size) / RATE)
        samples += (drone * flutter / drone.std() * log_uniform(rng, 0.02, 1)).astype(np.float32)
    return samples + rng.standard_normal(size, dtype=np.float32) * np.float32(log_uniform(rng, 0.002, 0.1))


def _distractions(rng: Rng, recorded: Recorded, size: int) -> Samples:
    samples = np.zeros(size, np.float32)
    for first in rng.integers(size, size=rng.choice([0, 0, 2, 10])):
        click = rng.standard_normal(200) * np.exp(-np.arange(200) / rng.uniform(4, 40)) * log_uniform(rng, 0.3, 8)
        samples[first : first + 200] += click[: size - first]
    if rng.random() < 0.2:
        other = recorded.others[rng.integers(len(recorded.others))][:size]
        samples[rng.integers(size - len(other) + 1) :][: len(other)] += other * log_uniform(rng, 0.3, 8)
    return samples


def _real_phrase(rng: Rng, recorded: Recorded) -> list[tuple[Call, float]]:
    calls = recorded.calls[rng.integers(len(recorded.calls))]
    speed = log_uniform(rng, 0.75, 1.4) if rng.random() < 0.7 else log_uniform(rng, 1.4, 4)
    drawn = (calls[rng.integers(len(calls))] for _ in range(rng.integers(1, 6)))
    sounds = (effects.fade(effects.change_speed(sound, speed), RATE // 300) for sound in drawn)
    return [(Call(sound, is_noisy=True), log_uniform(rng, 0.04, 0.6)) for sound in sounds]


def _add_phrase(
    rng: Rng, samples: Samples, events: list[Event], calls: list[tuple[Call, float]], start: float, noise: np.ndarray
) -> float:
    """Returns when the phrase ends."""
    length = len(samples) / RATE
    decibels = rng.uniform(2, 18) if rng.random() < 0.62 else rng.uniform(18, 46)
    track = np.zeros(len(samples), np.float32)
    for call, pause in calls:
        end = start + len(call.samples) / RATE
        if start >= length:
            break
        if end > 0.015:
            power = _spectrum(call.samples)
            is_strong = power > 0.01 * power.max()
            above_noise = (power[is_strong] / noise[is_strong]).sum() / _CRITICAL_BINS
            level = max(decibels + rng.uniform(-5, 4), 2) + (7 if call.is_noisy else 0)
            first = round(start * RATE)
            part = call.samples[max(-first, 0) : len(samples) - first]
            track[max(first, 0) :][: len(part)] += part * np.sqrt(10 ** (level / 10) / above_noise)
            events.append({"label": FINDER_LABEL, "start": max(start, 0), "end": min(end, length)})
        start = end + pause
    if rng.random() < 0.75:
        tail = rng.standard_normal(RATE // 2, dtype=np.float32)
        tail *= np.exp(-np.arange(len(tail), dtype=np.float32) / (RATE * log_uniform(rng, 0.015, 0.2)))
        tail *= 10 ** (rng.uniform(-22, 0) / 20) / np.linalg.norm(tail)
        track += signal.oaconvolve(track, tail)[: len(track)]
    samples += track
    return start
