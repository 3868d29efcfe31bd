"""Every sound that scenes are mixed from, as rows of one long spectrogram."""

import gc
import multiprocessing
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray
from scipy import ndimage, signal

from hf_bsed.audio.samples import Samples
from hf_bsed.core.events import Span, merge_spans
from hf_bsed.detection.boundaries.features import COLUMN_LENGTH, NUM_BANDS, RATE, mel_power
from hf_bsed.training.sampling.effects import Rng, fade, log_uniform

from .songs import chorus, repertoire

Power = NDArray[np.float32]
#: A row holds levels in steps of half a decibel. This one stands for a power of 1, and 0 for silence.
FULL_SCALE = 230
_BOUT_PAUSE = 0.6  # seconds; recorded parts that are no further apart are one whole
_SPEEDS = {"animal": (6, 0.7, 2.4), "everyday": (6, 0.72, 1.4), "steady": (3, 0.8, 1.7)}  # copies, slowest, fastest


class Recording(NamedTuple):
    """The first `seconds` of a file. `kinds` are the uses that it has, and `parts` its spans as an everyday sound."""

    path: str
    source: str
    family: str
    kinds: list[str]
    parts: list[Span]
    seconds: float
    licence: str
    credit: str


class Sound(NamedTuple):
    """`rows` count from its voice's first row, and its spans from its own start."""

    rows: range
    parts: list[Span]
    wholes: list[Span]


class Voice(NamedTuple):
    """Sounds of one source. Its `first` row holds each band's highest level, and `band` is the loudest band."""

    kind: str
    family: str
    sounds: list[Sound]
    band: int
    first: int = 0


class Bank(NamedTuple):
    """Row 0 of `levels` is silent."""

    levels: NDArray[np.uint8]
    voices: list[Voice]


_Built = tuple[Voice, NDArray[np.uint8]]
_Marked = tuple[Power, list[Span], list[Span]]


def build_bank(recordings: list[Recording], num_singers: int, processes: int) -> Bank:
    gc.collect()  # a forked process that collects a decoder waits forever for its threads
    with multiprocessing.Pool(processes) as pool:
        built = [each for some in pool.starmap(_recorded, enumerate(recordings), 2) for each in some]
        built += pool.map(_generated, range(num_singers), 20)
    firsts = np.cumsum([1, *(len(levels) for _, levels in built)]).tolist()
    voices = [voice._replace(first=first) for (voice, _), first in zip(built, firsts, strict=False)]
    return Bank(np.concatenate([np.zeros((1, NUM_BANDS), np.uint8), *(levels for _, levels in built)]), voices)


def _voice(kind: str, family: str, marked: list[_Marked]) -> _Built:
    power = np.concatenate([each for each, _, _ in marked])
    peaks = power.mean(0) if kind == "steady" else ndimage.uniform_filter1d(power, 5, axis=0).max(0)
    decibels = 10 * np.log10(np.vstack([peaks, power]) / peaks.max() + 1e-20)
    sounds = []
    first = 1
    for each, parts, wholes in marked:
        sounds.append(Sound(range(first, first + len(each)), parts, wholes))
        first += len(each)
    levels = (2 * decibels + FULL_SCALE).round().clip(0, 255).astype(np.uint8)
    return Voice(kind, family, sounds, int(peaks.argmax())), levels


def _echoes(rng: Rng, strongest: float) -> Samples:
    """An impulse response, whose tail is at most `strongest` decibels above the direct sound."""
    decay = log_uniform(rng, 0.015, 0.25)
    time = np.arange(int(5 * decay * RATE)) / RATE
    tail = rng.standard_normal(len(time)) * np.exp(-time / decay)
    tail *= 10 ** (rng.uniform(-24, strongest) / 20) / np.linalg.norm(tail)
    tail[0] = 1
    return tail.astype(np.float32)


def _generated(seed: int) -> _Built:
    rng = np.random.default_rng([1, seed])
    response = _echoes(rng, 3) if rng.random() < 0.85 else np.ones(1, np.float32)
    if seed % 20 == 0:
        samples = chorus(rng)
        return _voice("steady", "chorus", [(mel_power(signal.oaconvolve(samples, response)[: len(samples)]), [], [])])
    marked = []
    for song in repertoire(rng):
        lead = 2 * COLUMN_LENGTH
        samples = np.pad(signal.oaconvolve(song.samples, response), int(lead * RATE))
        parts = [(start + lead, end + lead) for start, end in song.parts]
        marked.append((mel_power(samples), parts, [(parts[0][0], parts[-1][1])]))
    return _voice("singer", "singer", marked)


def _recorded(seed: int, recording: Recording) -> list[_Built]:
    rng = np.random.default_rng([2, seed])
    channels, rate = soundfile.read(recording.path, dtype="float32", always_2d=True)
    original = channels[: int(recording.seconds * rate)].mean(1)
    built = []
    for kind in recording.kinds:
        count, slowest, fastest = _SPEEDS[kind]
        for speed in [1.0, *(log_uniform(rng, slowest, fastest) for _ in range(count - 1))]:
            samples = soxr.resample(original, rate * speed, RATE)
            if kind == "steady":
                marked: list[_Marked] = [(mel_power(samples)[3:-3], [], [])]
            elif kind == "animal":
                marked = list(_calls(mel_power(samples), 0.02 if recording.source == "yellowstone" else 0.06))
            else:
                samples = fade(samples, RATE // 200)
                if speed != 1 and rng.random() < 0.5:
                    samples = signal.oaconvolve(samples, _echoes(rng, -6))
                parts = [(start / speed, end / speed) for start, end in recording.parts]
                power = mel_power(samples)[: int((parts[-1][1] + 1) / COLUMN_LENGTH)]
                marked = [(power, parts, merge_spans(parts, _BOUT_PAUSE))]
            if marked:
                built.append(_voice(kind, recording.family, marked))
    return built


def _spans(is_active: NDArray[np.bool_], pause: float) -> list[Span]:
    edges = np.flatnonzero(np.diff(is_active, prepend=False, append=False)).reshape(-1, 2) * COLUMN_LENGTH
    return [(start, end) for start, end in merge_spans(edges.tolist(), pause + 1e-6) if end - start > 0.015]


def _calls(power: Power, pause: float) -> Iterator[_Marked]:
    """The loud songs of a recording, freed of its noise and marked by their level. Parts bridge `pause` seconds."""
    smooth = ndimage.uniform_filter(power, 3)
    noise = np.percentile(smooth, 25, axis=0) + 1e-6 * smooth.max()
    clean = power * (1 - 4 * noise / np.maximum(smooth, 4 * noise)) ** 2
    if (smooth / noise).max() < 300:
        return
    level = 10 * np.log10(ndimage.uniform_filter1d((clean / np.sqrt(noise)).sum(1), 2).clip(1e-12))
    for start, end in _spans(level > level.max() - 24, 0.5):
        rows = slice(max(int(start / COLUMN_LENGTH) - 10, 0), int(end / COLUMN_LENGTH) + 30)
        own = level[rows]
        is_active = (own > own.max() - 22) & (own > ndimage.maximum_filter1d(own, 25) - 17)
        if own.max() > level.max() - 12 and (parts := _spans(is_active, pause)):
            yield clean[rows].astype(np.float32), parts, [(parts[0][0], parts[-1][1])]
