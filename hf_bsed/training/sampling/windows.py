"""Training examples: windows cut from recordings, with the augmentations that move labels."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...datasets.recordings import cut_events
from ..data import count_windows
from ..labelled import Labelled
from ..plan import Plan
from ..store import AudioStore
from .effects import Rng, change_speed, log_uniform, only_noise
from .example import Example, mix, roll, scale_events
from .knowledge import Knowledge
from .pasting import Paster

_CLEANED = 0.6  # of the windows in which labels are only assumed absent have their peaks removed, which makes it so


class RecordingWindows:
    """An endless sequence of windows. An epoch draws each recording once for every window that it spans.

    Args:
        fixed: cut the same consecutive windows every time and augment nothing, so that they can be cached.
    """

    def __init__(
        self, store: AudioStore, labelled: Sequence[Labelled], knowledge: Knowledge, plan: Plan, fixed: bool = False
    ) -> None:
        self._store = store
        self._labelled = labelled
        self._timing = timing = plan.timing
        self._knowledge = knowledge
        self._plan = plan
        self._fixed = fixed
        counts = [count_windows(item.recording, timing) for item in labelled]
        self._slots = [(index, part) for index, count in enumerate(counts) for part in range(count)]
        self._probabilities = self._probabilities_of_slots(counts)
        self._paster = Paster(store, labelled, timing, plan.speed_fraction, knowledge.ids)
        self._epoch = -1
        self._order = np.zeros(0, dtype=int)
        self.num_fixed_windows = len(self._slots) if fixed else 0

    def __getitem__(self, number: int) -> Example:
        plan = self._plan
        rng = np.random.default_rng([plan.seed, 1, number])
        example = self._window(self._slot(number), rng)
        if self._fixed:
            return example
        if rng.random() < plan.mix_probability:
            other = self._window(int(rng.integers(len(self._slots))), rng)
            example = mix(example, other, rng.uniform(0.3, 0.7))
        if plan.paste_probability and rng.random() < plan.paste_probability:
            if self._knowledge.only_examples and not example.events and rng.random() < _CLEANED:
                background = only_noise(example.samples, self._timing)
                example = Example(background, [], prior=self._knowledge.of_noise(self._timing.num_frames))
            example = self._paster.paste(example, rng)
        if rng.random() < plan.roll_probability:
            shift = int(rng.normal(0, len(example.samples) / 8))
            example = roll(example, shift, self._timing.sampling_rate, self._timing.frame_samples)
        gain = 10 ** (rng.uniform(-plan.gain_db, plan.gain_db) / 20)
        return example._replace(samples=example.samples * gain)

    def _probabilities_of_slots(self, counts: list[int]) -> NDArray[np.float64] | None:
        """`None` if all are alike. A kind of source gets a share by the root of its size, lest hours drown checks."""
        kinds = [item.recording.supervision for item in self._labelled]
        if not self._plan.balanced and len(set(kinds)) == 1:
            return None
        sizes = Counter(np.repeat(kinds, counts).tolist())
        weights = np.array([1 / sizes[kind] ** 0.5 for kind in kinds])
        if self._plan.balanced:
            weights *= _balanced_weights(self._labelled, self._timing.frame_length) / counts
        return np.repeat(weights, counts) / (weights @ counts)

    def _slot(self, number: int) -> int:
        size = len(self._slots)
        epoch, place = divmod(number, size)
        if epoch != self._epoch:
            rng = np.random.default_rng([self._plan.seed, 0, epoch])
            self._order = rng.choice(size, size, replace=self._probabilities is not None, p=self._probabilities)
            self._epoch = epoch
        return int(self._order[place])

    def _window(self, slot: int, rng: Rng) -> Example:
        index, part = self._slots[slot]
        item = self._labelled[index]
        samples = self._store.samples(item.recording)
        rate = self._timing.sampling_rate
        size = self._timing.window_samples
        speed = 1.0
        if self._fixed:
            first = part * size
        else:
            if fraction := self._plan.speed_fraction:
                speed = log_uniform(rng, 1 / (1 + fraction), 1 + fraction)
                size = int((size - 1) * speed)
            # Reaching past both ends, then moving back inside, keeps the ends of a recording from being drawn rarely.
            first = int(rng.integers(-size // 4, max(len(samples) - 3 * size // 4, 1)))
        first = max(0, min(first, len(samples) - size))
        window = samples[first : first + size]
        events = cut_events(item.events, first / rate, (first + len(window)) / rate)
        if speed != 1:
            window = change_speed(window, speed)
            events = scale_events(events, speed)
        times = first / rate + (np.arange(self._timing.num_frames) + 0.5) * self._timing.frame_length * speed
        tags = tuple((tag, min(1.0, size / len(samples))) for tag in item.untimed_tags)
        return Example(window, events, slot, self._knowledge.prior(item, times), tags)


def _balanced_weights(labelled: Sequence[Labelled], frame_length: float) -> NDArray[np.float64]:
    """Higher for recordings of rare labels, as in Schmid et al. (2025)."""
    frames = [[(e["label"], (e["end"] - e["start"]) / frame_length) for e in item.events] for item in labelled]
    totals: dict[str, float] = defaultdict(float)
    for events in frames:
        for label, count in events:
            totals[label] += count
    weights = np.array([sum(count / (30 + totals[label]) for label, count in events) for events in frames])
    usual = np.median(weights[weights > 0]) if weights.any() else 1
    return np.where(weights > 0, weights, usual)
