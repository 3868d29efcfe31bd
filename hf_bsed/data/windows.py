"""Training examples: windows cut from recordings, with the augmentations that move labels.

Example number `n` depends only on the seed and `n`, which is what makes resuming exact.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..core.timing import Timing
from .effects import change_speed, log_uniform, only_noise
from .example import Example, mix, roll, scale_events
from .knowledge import Knowledge
from .pasting import Paster
from .recordings import Recording, cut_events
from .store import AudioStore

_CLEANED = 0.6  # of the windows in which labels are only assumed absent have their peaks removed, which makes it so


class RecordingWindows:
    """An endless sequence of windows. An epoch draws each recording once for every window that it spans.

    Args:
        knowledge: what is known besides the events; by default, that all else is absent.
        balanced: draw recordings of rare labels more often, with the weights of Schmid et al. (2025).
        fixed: cut the same consecutive windows every time and augment nothing, so that they can be cached.
    """

    def __init__(
        self,
        store: AudioStore,
        recordings: Sequence[Recording],
        timing: Timing,
        knowledge: Knowledge | None = None,
        seed: int = 0,
        balanced: bool = False,
        fixed: bool = False,
        gain_db: float = 0.0,
        speed_fraction: float = 0.0,
        paste_probability: float = 0.0,
        mix_probability: float = 0.0,
        roll_probability: float = 0.0,
    ) -> None:
        self.store, self.timing, self.seed, self.fixed, self.balanced = store, timing, seed, fixed, balanced
        self.gain_db, self.mix_probability, self.roll_probability = gain_db, mix_probability, roll_probability
        self.speed_fraction, self.paste_probability = speed_fraction, paste_probability
        self.knowledge = knowledge or Knowledge(recordings, sorted({k for r in recordings for k in r.labels}))
        self._kinds = [recording.supervision for recording in recordings]
        self.use(recordings)

    def use(self, recordings: Sequence[Recording]) -> None:
        """Draw from the same recordings, in the same order, as they are labelled now."""
        self.recordings, counts = recordings, [count_windows(recording, self.timing) for recording in recordings]
        self.slots = [(index, part) for index, count in enumerate(counts) for part in range(count)]
        self._paster = None
        if self.paste_probability:
            self._paster = Paster(self.store, recordings, self.timing, self.speed_fraction, self.knowledge.ids)
        self._epoch, self._order, self._chances = -1, np.zeros(0, dtype=int), None
        if self.balanced or len(set(self._kinds)) > 1:
            weights = _balanced_weights(recordings, self.timing.frame_length) / counts if self.balanced else 1
            # A kind of source gets a share by the root of its size, so that hours do not drown a few checks.
            sizes = Counter(np.repeat(self._kinds, counts).tolist())
            weights *= np.array(
                [
                    self.knowledge.says_anything(r) / sizes[k] ** 0.5
                    for r, k in zip(recordings, self._kinds, strict=True)
                ]
            )
            self._chances = np.repeat(weights, counts) / (weights @ counts)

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
        if self._paster and rng.random() < self.paste_probability:
            if self.knowledge.assumed and not example.events and rng.random() < _CLEANED:
                example = Example(
                    only_noise(example.samples, self.timing), [], -1, self.knowledge.of_noise(self.timing.num_frames)
                )
            example = self._paster.paste(example, rng)
        if rng.random() < self.roll_probability:
            shift = int(rng.normal(0, len(example.samples) / 8))
            example = roll(example, shift, self.timing.sampling_rate, self.timing.frame_samples)
        return example._replace(samples=example.samples * 10 ** (rng.uniform(-self.gain_db, self.gain_db) / 20))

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
        times = first / rate + (np.arange(self.timing.num_frames) + 0.5) * self.timing.frame_length * speed
        tags = tuple((tag, min(1.0, size / len(samples))) for tag in recording.tags or ())
        return Example(window, events, int(slot), self.knowledge.prior(recording, times), tags)


def count_windows(recording: Recording, timing: Timing) -> int:
    return math.ceil((recording.duration or 0) / timing.window_length - 0.02) or 1


def _balanced_weights(recordings: Sequence[Recording], frame_length: float) -> np.ndarray:
    totals: Counter[str] = Counter()
    for recording in recordings:
        for event in recording.events:
            totals[event["label"]] += (event["end"] - event["start"]) / frame_length
    weights = np.array(
        [sum((e["end"] - e["start"]) / frame_length / (30 + totals[e["label"]]) for e in r.events) for r in recordings]
    )
    return np.where(weights > 0, weights, np.median(weights[weights > 0]) if weights.any() else 1)
