"""Pasting labelled events into other recordings, which gives a few events many surroundings."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..audio.samples import Samples
from ..core.events import Event
from ..core.timing import Timing
from . import effects
from .effects import Rng
from .example import Example, scale_events, shift_events
from .knowledge import Prior
from .recordings import Recording, cut_events
from .store import AudioStore

_CONTEXT = 2.5  # seconds to each side of an event, from which its recording's steady noise is measured
_DECIBELS = (-3, 18)  # of a pasted event above the window


class Paster:
    """Draws each label equally often. Rows checked as `wrong` are pasted too: not their label, but maybe another."""

    def __init__(
        self, store: AudioStore, recordings: Sequence[Recording], timing: Timing, speed: float, ids: dict[str, int]
    ) -> None:
        self.store, self.timing, self.speed, self.ids = store, timing, speed, ids
        pools: dict[tuple[str, bool], list[tuple[Recording, Event, bool]]] = defaultdict(list)
        for recording in recordings:
            for is_right, events in ((True, recording.events), (False, recording.absent)):
                for event in events:
                    if event["end"] - event["start"] < timing.window_length / 2:
                        pools[event["label"] * is_right, is_right].append((recording, event, is_right))
        self._pools = [pools[key] for key in sorted(pools)]
        lengths = [event["end"] - event["start"] for pool in self._pools for _, event, _ in pool]
        self._most = int(np.clip(timing.window_length / 8 / np.median(lengths or [1.0]), 3, 10))
        self._cache: dict[tuple[int, int], tuple[Samples, list[Event]]] = {}

    def _excerpt(self, pool: int, index: int) -> tuple[Samples, list[Event]]:
        """An event with a little of its surroundings, less the steady noise, at a level of 1."""
        if (pool, index) not in self._cache:
            (recording, event, _), rate = self._pools[pool][index], self.timing.sampling_rate
            samples, margin = self.store.samples(recording), self.timing.frame_length
            first = max(0, round((event["start"] - margin) * rate))
            stop = min(len(samples), round((event["end"] + margin) * rate))
            lead = min(first, round(_CONTEXT * rate))
            around = effects.without_noise(samples[first - lead : stop + round(_CONTEXT * rate)], self.timing)
            sound = effects.fade(around[lead : lead + stop - first], round(margin * rate / 2))
            inside = [e for e in recording.events if e["start"] < event["end"] and e["end"] > event["start"]]
            if len(self._cache) * self.timing.window_samples > 1e9:
                self._cache.clear()
            self._cache[pool, index] = sound / effects.rms(sound), cut_events(inside, first / rate, stop / rate)
        return self._cache[pool, index]

    def paste(self, example: Example, rng: Rng) -> Example:
        """Add a few sounds, more if they are short; each up to four times in a row, as calls are repeated."""
        samples, events, rate = example.samples.copy(), list(example.events), self.timing.sampling_rate
        level, apart = max(effects.rms(samples), 1e-4), 2 * self.timing.frame_length
        prior = example.prior
        for _ in range(rng.integers(self._most) + 1 if self._pools else 0):
            pool = int(rng.integers(len(self._pools)))
            index = int(rng.integers(len(self._pools[pool])))
            _, event, is_right = self._pools[pool][index]
            sound, own = self._excerpt(pool, index)
            speed = effects.log_uniform(rng, 1 / (1 + self.speed), 1 + self.speed)
            sound, own = effects.change_speed(sound, speed), scale_events(own, speed)
            gain, first = level * 10 ** (rng.uniform(*_DECIBELS) / 20), int(rng.integers(len(samples)))
            for _ in range(rng.integers(1, 5)):
                placed = shift_events(own, first / rate)
                collides = any(
                    a["label"] == b["label"] and a["start"] < b["end"] + apart and b["start"] < a["end"] + apart
                    for a in placed
                    for b in events
                )
                if first + len(sound) <= len(samples) and not collides:
                    samples[first : first + len(sound)] += sound * np.float32(gain * rng.uniform(0.7, 1.4))
                    events += placed
                    if not is_right:
                        prior = self._only_known(event["label"], prior, first, len(sound))
                first += len(sound) + int(effects.log_uniform(rng, 0.5, 20) * apart * rate)
        return example._replace(samples=samples, events=events, prior=prior)

    def _only_known(self, label: str, prior: Prior | None, first: int, length: int) -> Prior:
        """The prior with all other labels unknown over `length` samples from `first`."""
        prior = np.zeros((self.timing.num_frames, len(self.ids)), np.float32) if prior is None else prior.copy()
        frames = slice(first // self.timing.frame_samples, -(-(first + length) // self.timing.frame_samples))
        prior[frames, np.arange(len(self.ids)) != self.ids[label]] = np.nan
        return prior
