"""Random changes that keep a sound what it is, and generated backgrounds. None changes its input."""

from collections.abc import Callable, Sequence

import numpy as np
import soxr
from scipy import fft, signal

from ...audio.samples import Samples
from ...audio.spectra import hann
from ...core.timing import Timing

Rng = np.random.Generator


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def rms(samples: Samples) -> float:
    return float(np.sqrt(samples @ samples / max(len(samples), 1))) + 1e-9


def change_speed(samples: Samples, factor: float) -> Samples:
    """Play `factor` times as fast, which moves the pitch too."""
    return soxr.resample(samples, 10_000 * factor, 10_000, "QQ") if len(samples) > 16 else samples


def fade(samples: Samples, count: int) -> Samples:
    """Ramp both ends over `count` samples."""
    count = min(count, len(samples) // 2)
    faded = samples.copy()
    ramp = np.sqrt(np.linspace(0, 1, count, dtype=np.float32))
    faded[:count] *= ramp
    faded[len(faded) - count :] *= ramp[::-1]
    return faded


def loop(samples: Samples, length: int, rng: Rng) -> Samples:
    """Exactly `length` samples from a random place, repeated with cross-fades if there are too few."""
    if len(samples) < length:
        overlap = len(samples) // 10
        faded = fade(samples, overlap)
        samples = faded[: len(faded) - overlap]
        samples[:overlap] += faded[len(faded) - overlap :]
        samples = np.tile(samples, length // len(samples) + 2)
    first = rng.integers(len(samples) - length + 1)
    return samples[first : first + length]


def equalise(samples: Samples, rng: Rng, decibels: float = 10.0) -> Samples:
    """A random tilt and two random peaks or dips, like another microphone or place."""
    sections = [[1, rng.uniform(-0.8, 0.3), 0, 1, rng.uniform(-0.8, 0.3), 0]]
    for _ in range(2):
        gain = 10 ** (rng.uniform(-decibels, decibels) / 40)
        angle = 2 * np.pi * log_uniform(rng, 0.008, 0.42)
        width = np.sin(angle) / (2 * log_uniform(rng, 0.5, 2.5))
        centre = -2 * np.cos(angle)
        section = np.array([1 + width * gain, centre, 1 - width * gain, 1 + width / gain, centre, 1 - width / gain])
        sections.append(list(section / section[3]))
    return _filter(np.array(sections), samples)


def limit_band(samples: Samples, rate: int, rng: Rng) -> Samples:
    """Telephone audio, a low sampling rate or a small loudspeaker."""
    top = 0.45 * rate
    low, high = [(300, min(3400, top)), (30, rng.uniform(0.45, 1) * top), (rng.uniform(100, 400), top)][rng.integers(3)]
    return _filter(signal.ellip(6, 1, 70, [low, high], "bandpass", fs=rate, output="sos"), samples)


def muffle(samples: Samples, rng: Rng) -> Samples:
    """Distance or a wall, which take the high frequencies."""
    pole = np.exp(-2 * np.pi * log_uniform(rng, 0.03, 0.2))
    return _filter(np.array([[1 - pole, 0, 0, 1, -pole, 0]] * 2), samples)


def control_gain(samples: Samples, rate: int, rng: Rng) -> Samples:
    """A phone's or camera's automatic gain: it ducks at once for what is loud, and recovers slowly."""
    hop = rate // 200
    hops = np.pad(samples, (0, -len(samples) % hop)).reshape(-1, hop)
    decay = np.arange(len(hops)) / (200 * log_uniform(rng, 0.05, 1.0))
    level = np.maximum.accumulate(np.log(np.abs(hops).max(1) + 1e-9) + decay) - decay
    gain = np.exp((level.max() - level).clip(0, rng.uniform(1, 3.5)) * rng.uniform(0.4, 0.9))
    return (hops * np.minimum(gain, np.append(gain[1:], gain[-1])).astype(np.float32)[:, None]).ravel()[: len(samples)]


def _filter(sections: np.ndarray, samples: Samples) -> Samples:
    # The offset keeps the filter's state out of the denormal range, which is slow, in digital silence.
    return signal.sosfilt(sections.astype(np.float32), samples + np.float32(1e-15))


def reverberate(samples: Samples, rate: int, rooms: Sequence[Samples], rng: Rng) -> Samples:
    """Add the reflections of a measured or a generated room, below the direct sound."""
    response = rng.standard_normal(rate // 2, dtype=np.float32)
    if rooms and rng.random() < 0.6:
        room = rooms[int(rng.integers(len(rooms)))]
        response = room[np.abs(room).argmax() :][: rate // 2]
    response = response * np.exp(-np.arange(len(response), dtype=np.float32) / (rate * log_uniform(rng, 0.02, 0.15)))
    response *= 10 ** (rng.uniform(-15, 0) / 20) / (np.linalg.norm(response) + 1e-9)
    response[0] = 1
    return signal.oaconvolve(samples, response).astype(np.float32)


def noise(length: int, rate: int, rng: Rng) -> Samples:
    """Steady noise from brown to blue, mains hum, or both."""
    size = fft.next_fast_len(length, real=True)
    frequencies = np.maximum(fft.rfftfreq(size, 1 / rate), 20).astype(np.float32)
    spectrum = rng.standard_normal(2 * len(frequencies), dtype=np.float32).view(np.complex64)
    spectrum *= frequencies ** np.float32(rng.uniform(-1.1, 0.2))
    if rng.random() < 0.4:
        base = rng.choice([50, 60, 100, 120, rng.uniform(40, 200)])
        bins = np.round(base * np.arange(1, rng.integers(2, 30), rng.integers(1, 3)) * size / rate).astype(int)
        bins = bins[bins < len(spectrum)]
        levels = rng.uniform(0.2, 1, len(bins)) * np.arange(1, len(bins) + 1) ** rng.uniform(-2, -0.5)
        spectrum[bins] += levels * np.linalg.norm(spectrum) * log_uniform(rng, 1, 3000)
    samples = fft.irfft(spectrum / np.abs(spectrum).max(), size)[:length]
    return samples / rms(samples)


def _reshape_spectrum(samples: Samples, timing: Timing, gain: Callable[[np.ndarray], np.ndarray]) -> Samples:
    """Scale each cell of the spectrogram by a function of how many times its band's median it is."""
    hop = 1 << max(timing.frame_samples // 4, 32).bit_length()
    window = np.sqrt(hann(2 * hop, 2 * hop)).astype(np.float32)
    halves = np.pad(samples, (hop, hop + -len(samples) % hop)).reshape(-1, hop)
    spectra = fft.rfft(np.concatenate([halves[:-1], halves[1:]], axis=1) * window)
    levels = np.abs(spectra)
    frames = fft.irfft(spectra * gain(levels / (np.median(levels[:: len(levels) // 100 + 1], axis=0) + 1e-9))) * window
    return (frames[1:, :hop] + frames[:-1, hop:]).ravel()[: len(samples)].astype(np.float32)


def without_noise(samples: Samples, timing: Timing) -> Samples:
    """A spectral gate: what rises above the steady noise."""
    return _reshape_spectrum(samples, timing, lambda ratio: (1 - 4 / (ratio**2 + 1e-9)).clip(0.03))


def only_noise(samples: Samples, timing: Timing) -> Samples:
    """The opposite: the steady noise, with all peaks clipped out of the spectrogram."""
    return _reshape_spectrum(samples, timing, lambda ratio: np.where(ratio > 2.5, 1 / (ratio + 1e-9), 1))
