"""Labelled scenes, with more of what goes wrong at home than the package's mixer has."""

from collections.abc import Sequence

import numpy as np
from corpus.clip import RATE, Samples
from corpus.labels import WAVES
from corpus.spans import REPEATED

from hf_bsed.core.events import Event, merge_events
from hf_bsed.core.timing import Timing
from hf_bsed.datasets.recordings import Recording, cut_events
from hf_bsed.training.sampling import effects
from hf_bsed.training.sampling.effects import Rng
from hf_bsed.training.sampling.example import Example
from hf_bsed.training.sampling.scenes import ClipPool, SceneMixer
from hf_bsed.training.store import AudioStore

#: Labels whose clips also serve as backgrounds.
_AMBIENT = ("Aircraft", "Engine", "Fire", "Insect", "Rain", "Train", WAVES, "Wind")


def _is_ambient(clip: Recording) -> bool:
    if len(clip.events) != 1 or clip.events[0]["label"] not in _AMBIENT:
        return False
    return clip.events[0]["end"] - clip.events[0]["start"] > max(0.95 * (clip.duration or 0), 3)


class Scenes(SceneMixer):
    """Adds labelled backgrounds, distance, quick repeats, a phone's noise suppression, and the `timed` recordings."""

    def __init__(
        self,
        store: AudioStore,
        clips: Sequence[Recording],
        timed: Sequence[Recording],
        timing: Timing,
        rooms: Sequence[Samples],
    ) -> None:
        super().__init__(store, clips, timing, rooms)
        self.timing = timing
        self.timed = timed
        self.ambient = ClipPool([clip for clip in clips if _is_ambient(clip)])

    def __getitem__(self, number: int) -> Example:
        rng = np.random.default_rng([self.seed, 3, number])
        if not self.timed or rng.random() > 0.1:
            return super().__getitem__(number)
        samples, events = super()._sound(self.timed[int(rng.integers(len(self.timed)))], rng)
        samples = self._record(samples[: self.size], rng)
        return Example(samples, merge_events(cut_events(events, 0, len(samples) / RATE)))

    def background_alone(self, rng: Rng) -> Example:
        """A window of nothing else, often of generated noise."""
        if rng.random() < 0.3:
            return Example(self._record(effects.noise(self.size, RATE, rng), rng), [])
        samples, events = self._background(self.size, rng)
        return Example(self._record(samples, rng), events)

    def _background(self, length: int, rng: Rng) -> tuple[Samples, list[Event]]:
        if length < self.size or not self.ambient.clips or rng.random() > 0.35:
            return super()._background(length, rng)
        clip = self.ambient.draw(rng)
        samples = effects.change_speed(self.store.samples(clip), effects.log_uniform(rng, 0.8, 1.25))
        samples = effects.loop(effects.equalise(samples, rng), length, rng)
        return samples / effects.rms(samples), [{**clip.events[0], "start": 0.0, "end": length / RATE}]

    def _sound(self, clip: Recording, rng: Rng) -> tuple[Samples, list[Event]]:
        samples, events = super()._sound(clip, rng)
        if events and events[0]["label"] in REPEATED and rng.random() < 0.2:
            samples, events = _repeated(samples, events[rng.integers(len(events))], rng)
        if rng.random() < 0.15:  # from across the room, or from the next one
            far = effects.muffle(samples, rng)
            for _ in range(2):
                far = effects.reverberate(far, RATE, self.rooms, rng)
            samples = far * np.float32(effects.rms(samples) / effects.rms(far[: len(samples)]))
        return samples, events

    def _record(self, samples: Samples, rng: Rng) -> Samples:
        if rng.random() < 0.06 and len(samples) > RATE:
            samples = effects.without_noise(samples, self.timing)
        return super()._record(samples, rng)


def _repeated(samples: Samples, event: Event, rng: Rng) -> tuple[Samples, list[Event]]:
    """One event several times in quick succession, each a little different."""
    unit = samples[int(event["start"] * RATE) : int(event["end"] * RATE) + 1][:RATE]
    pause = effects.log_uniform(rng, 0.06, 0.3)
    parts: list[Samples] = []
    events: list[Event] = []
    for _ in range(rng.integers(2, 7)):
        part = effects.fade(effects.change_speed(unit, rng.uniform(0.94, 1.06)), 64) * np.float32(rng.uniform(0.6, 1))
        start = sum(map(len, parts)) / RATE
        events.append({**event, "start": start, "end": start + len(part) / RATE})
        parts += [part, np.zeros(int(RATE * pause * rng.uniform(0.8, 1.5)), np.float32)]
    return np.concatenate(parts), events
