"""Training examples: windows cut from recordings, with the augmentations that move labels.

Example number `n` depends only on the seed and `n`, which is what makes resuming exact.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..audio.samples import Samples
from ..core.events import Event
from ..core.timing import Timing
from .effects import change_speed, log_uniform
from .recordings import Recording, cut_events
from .store import AudioStore


class Example(NamedTuple):
    """At most one window of audio. `slot` identifies it if it is the same whenever it is drawn."""

    samples: Samples
    events: list[Event]
    slot: int = -1


def shift_events(events: Sequence[Event], seconds: float) -> list[Event]:
    """The events, later by `seconds`."""
    return [{**event, "start": event["start"] + seconds, "end": event["end"] + seconds} for event in events]


def scale_events(events: Sequence[Event], speed: float) -> list[Event]:
    """The events of audio that is played `speed` times as fast."""
    return [{**event, "start": event["start"] / speed, "end": event["end"] / speed} for event in events]


def roll(example: Example, shift: int, sampling_rate: int) -> Example:
    """Rotate the audio by `shift` samples; an event that crosses the end is split in two."""
    length, seconds = len(example.samples) / sampling_rate, shift % len(example.samples) / sampling_rate
    twice = shift_events(example.events, seconds) + shift_events(example.events, seconds - length)
    return Example(np.roll(example.samples, shift), cut_events(twice, 0, length))


def mix(first: Example, second: Example, weight: float) -> Example:
    """A weighted sum with the union of the events, since boundaries cannot be fractional."""
    samples = np.zeros(max(len(first.samples), len(second.samples)), dtype=np.float32)
    for part, share in ((first.samples, weight), (second.samples, 1 - weight)):
        samples[: len(part)] += share * (part - part.mean())
    return Example(samples, first.events + second.events)


class RecordingWindows:
    """An endless sequence of windows. An epoch draws each recording once for every window that it spans.

    Args:
        balanced: draw recordings of rare labels more often, with the weights of Schmid et al. (2025).
        fixed: cut the same consecutive windows every time and augment nothing, so that they can be cached.
    """

    def __init__(
        self,
        store: AudioStore,
        recordings: Sequence[Recording],
        timing: Timing,
        seed: int = 0,
        balanced: bool = False,
        fixed: bool = False,
        gain_db: float = 0.0,
        speed_fraction: float = 0.0,
        mix_probability: float = 0.0,
        roll_probability: float = 0.0,
    ) -> None:
        self.store, self.recordings, self.timing, self.seed, self.fixed = store, recordings, timing, seed, fixed
        self.gain_db, self.mix_probability, self.roll_probability = gain_db, mix_probability, roll_probability
        self.speed_fraction = speed_fraction
        counts = [math.ceil((r.duration or 0) / timing.window_length - 0.02) or 1 for r in recordings]
        self.slots = [(index, part) for index, count in enumerate(counts) for part in range(count)]
        self._chances = None
        if balanced:
            weights = np.repeat(_balanced_weights(recordings, timing.frame_length) / counts, counts)
            self._chances = weights / weights.sum()
        self._epoch, self._order = -1, np.zeros(0, dtype=int)

    def __getitem__(self, number: int) -> Example:
        epoch, place = divmod(number, len(self.slots))
        if epoch != self._epoch:
            rng, size = np.random.default_rng([self.seed, 0, epoch]), len(self.slots)
            self._epoch, self._order = epoch, rng.choice(size, size, replace=self._chances is not None, p=self._chances)
        rng = np.random.default_rng([self.seed, 1, number])
        example = self._window(self._order[place], rng)
        if self.fixed:
            return example
        if rng.random() < self.mix_probability:
            example = mix(example, self._window(int(rng.integers(len(self.slots))), rng), rng.uniform(0.3, 0.7))
        if rng.random() < self.roll_probability:
            example = roll(example, int(rng.normal(0, len(example.samples) / 8)), self.timing.sampling_rate)
        return Example(example.samples * 10 ** (rng.uniform(-self.gain_db, self.gain_db) / 20), example.events)

    def _window(self, slot: int, rng: np.random.Generator) -> Example:
        index, part = self.slots[slot]
        recording, size, rate = self.recordings[index], self.timing.window_samples, self.timing.sampling_rate
        samples = self.store.samples(recording)
        speed = 1.0
        if self.speed_fraction and not self.fixed:
            speed = log_uniform(rng, 1 / (1 + self.speed_fraction), 1 + self.speed_fraction)
            size = int((size - 1) * speed)
        # Reaching past both ends, then moving back inside, keeps the ends of a recording from being drawn rarely.
        first = part * size if self.fixed else int(rng.integers(-size // 4, max(len(samples) - 3 * size // 4, 1)))
        first = max(0, min(first, len(samples) - size))
        window = samples[first : first + size]
        events = cut_events(recording.events, first / rate, (first + len(window)) / rate)
        if speed != 1:
            window = change_speed(window, speed)
            events = scale_events(events, speed)
        return Example(window, events, int(slot))


def _balanced_weights(recordings: Sequence[Recording], frame_length: float) -> np.ndarray:
    totals: Counter[str] = Counter()
    for recording in recordings:
        for event in recording.events:
            totals[event["label"]] += (event["end"] - event["start"]) / frame_length
    weights = np.array(
        [sum((e["end"] - e["start"]) / frame_length / (30 + totals[e["label"]]) for e in r.events) for r in recordings]
    )
    return np.where(weights > 0, weights, np.median(weights[weights > 0]) if weights.any() else 1)
