"""Pasting labelled events into other recordings, which gives a few events many surroundings."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...audio.samples import Samples
from ...core.events import Event
from ...core.timing import Timing
from ...datasets.recordings import cut_events
from ..labelled import Labelled
from ..store import AudioStore
from . import effects
from .effects import Rng
from .example import Example, scale_events, shift_events
from .knowledge import Prior

_CONTEXT = 2.5  # seconds to each side of an event, from which its recording's steady noise is measured
_DECIBELS = (-3, 18)  # of a pasted event above the window


class _Cutting(NamedTuple):
    source: Labelled
    event: Event
    is_right: bool


class Paster:
    """Draws each label equally often. Rows checked as `wrong` are pasted too: not their label, but maybe another."""

    def __init__(
        self, store: AudioStore, labelled: Sequence[Labelled], timing: Timing, speed: float, ids: dict[str, int]
    ) -> None:
        self.store = store
        self.timing = timing
        self.speed = speed
        self.ids = ids
        cuttings = [_Cutting(item, event, True) for item in labelled for event in item.events]
        cuttings += [_Cutting(item, event, False) for item in labelled for event in item.recording.absent]
        pools: dict[str, list[_Cutting]] = defaultdict(list)
        lengths = []
        for cutting in cuttings:
            length = cutting.event["end"] - cutting.event["start"]
            if length < timing.window_length / 2:
                pools[cutting.event["label"] if cutting.is_right else ""].append(cutting)
                lengths.append(length)
        self._pools = [pools[label] for label in sorted(pools)]
        self._most = int(np.clip(timing.window_length / 8 / np.median(lengths or [1.0]), 3, 10))
        self._cache: dict[tuple[int, int], tuple[Samples, list[Event]]] = {}

    def paste(self, example: Example, rng: Rng) -> Example:
        """Add a few sounds, more if they are short; each up to four times in a row, as calls are repeated."""
        if not self._pools:
            return example
        samples = example.samples.copy()
        events = list(example.events)
        prior = example.prior
        rate = self.timing.sampling_rate
        level = max(effects.rms(samples), 1e-4)
        apart = 2 * self.timing.frame_length
        for _ in range(rng.integers(self._most) + 1):
            cutting, sound, sound_events = self._draw(rng)
            gain = level * 10 ** (rng.uniform(*_DECIBELS) / 20)
            first = int(rng.integers(len(samples)))
            for _ in range(rng.integers(1, 5)):
                placed = shift_events(sound_events, first / rate)
                if first + len(sound) <= len(samples) and not _collide(placed, events, apart):
                    samples[first : first + len(sound)] += sound * np.float32(gain * rng.uniform(0.7, 1.4))
                    events += placed
                    if not cutting.is_right:
                        prior = self._only_known(cutting.event["label"], prior, first, len(sound))
                first += len(sound) + int(effects.log_uniform(rng, 0.5, 20) * apart * rate)
        return example._replace(samples=samples, events=events, prior=prior)

    def _draw(self, rng: Rng) -> tuple[_Cutting, Samples, list[Event]]:
        pool = int(rng.integers(len(self._pools)))
        index = int(rng.integers(len(self._pools[pool])))
        cutting = self._pools[pool][index]
        if (pool, index) not in self._cache:
            if len(self._cache) * self.timing.window_samples > 1e9:
                self._cache.clear()
            self._cache[pool, index] = self._excerpt(cutting.source, cutting.event)
        sound, events = self._cache[pool, index]
        speed = effects.log_uniform(rng, 1 / (1 + self.speed), 1 + self.speed)
        return cutting, effects.change_speed(sound, speed), scale_events(events, speed)

    def _excerpt(self, source: Labelled, event: Event) -> tuple[Samples, list[Event]]:
        """An event with a little of its surroundings, less the steady noise, at a level of 1."""
        rate = self.timing.sampling_rate
        margin = self.timing.frame_length
        samples = self.store.samples(source.recording)
        first = max(0, round((event["start"] - margin) * rate))
        stop = min(len(samples), round((event["end"] + margin) * rate))
        lead = min(first, round(_CONTEXT * rate))
        around = effects.without_noise(samples[first - lead : stop + round(_CONTEXT * rate)], self.timing)
        sound = effects.fade(around[lead : lead + stop - first], round(margin * rate / 2))
        inside = [other for other in source.events if other["start"] < event["end"] and other["end"] > event["start"]]
        return sound / effects.rms(sound), cut_events(inside, first / rate, stop / rate)

    def _only_known(self, label: str, prior: Prior | None, first: int, length: int) -> Prior:
        """The prior with all other labels unknown over `length` samples from `first`."""
        prior = np.zeros((self.timing.num_frames, len(self.ids)), np.float32) if prior is None else prior.copy()
        frames = slice(first // self.timing.frame_samples, -(-(first + length) // self.timing.frame_samples))
        prior[frames, np.arange(len(self.ids)) != self.ids[label]] = np.nan
        return prior


def _collide(placed: Sequence[Event], present: Sequence[Event], apart: float) -> bool:
    return any(
        new["label"] == old["label"] and new["start"] < old["end"] + apart and old["start"] < new["end"] + apart
        for new in placed
        for old in present
    )
