"""Mixing labelled scenes from isolated clips."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...audio.samples import Samples
from ...core.errors import BsedError
from ...core.events import Event, merge_events
from ...core.timing import Timing
from ...datasets.recordings import Recording, cut_events
from ..store import AudioStore
from . import effects
from .effects import Rng
from .example import Example, scale_events, shift_events

_SHORTEST_PART = 0.1  # seconds; a clip is not placed so that an edge leaves less than this of an event


class ClipPool:
    """Draws clips so that classes come nearly evenly, and within a class each source recording equally often."""

    def __init__(self, clips: Sequence[Recording]) -> None:
        self.clips = clips
        self.classes = [clip.events[0]["label"] if clip.events else clip.kind for clip in clips]
        sizes = Counter(zip(self.classes, (clip.group for clip in clips), strict=True))
        groups = Counter(name for name, _ in sizes)
        weights = [
            clip.weight * groups[name] ** -0.7 / sizes[name, clip.group]
            for name, clip in zip(self.classes, clips, strict=True)
        ]
        self._bounds = np.cumsum(weights)
        self._by_class: dict[str, list[Recording]] = defaultdict(list)
        for name, clip in zip(self.classes, clips, strict=True):
            self._by_class[name].append(clip)

    def draw(self, rng: Rng) -> Recording:
        return self.clips[int(self._bounds.searchsorted(rng.random() * self._bounds[-1]))]

    def draw_like(self, clip: Recording, rng: Rng) -> Recording:
        same = self._by_class[clip.events[0]["label"] if clip.events else clip.kind]
        return same[rng.integers(len(same))]


class SceneMixer:
    """An endless sequence of scenes, each at most one window long and fixed by the seed and its number.

    Args:
        clips: by `role`: `event` clips with their events, `background` clips, and `other` sounds of no target class.
        rooms: impulse responses at the same rate.
        augment: change speed, tone and room, and crowd the scenes. Validation scenes go without.
    """

    num_fixed_windows = 0

    def __init__(
        self,
        store: AudioStore,
        clips: Sequence[Recording],
        timing: Timing,
        rooms: Sequence[Samples] = (),
        seed: int = 0,
        augment: bool = True,
    ) -> None:
        self.store = store
        self.rooms = rooms
        self.seed = seed
        self.augment = augment
        self.rate = timing.sampling_rate
        self.size = timing.window_samples
        self.targets = ClipPool([clip for clip in clips if clip.role == "event" and clip.events])
        self.others, self.backgrounds = (
            ClipPool([c for c in clips if c.role == role]) for role in ("other", "background")
        )
        if not self.targets.clips:
            raise BsedError("Mixing scenes needs at least one clip with an event.")

    def __getitem__(self, number: int) -> Example:
        rng = np.random.default_rng([self.seed, 2, number])
        choice = rng.random()
        if choice < 0.2:
            samples, events = self._lone_clip(rng)
        else:
            length = self.size if choice > 0.24 else int(self.size * rng.uniform(0.1, 1))
            samples, events = self._scene(length, rng)
        return Example(self._record(samples, rng), merge_events(cut_events(events, 0, len(samples) / self.rate)))

    def _lone_clip(self, rng: Rng) -> tuple[Samples, list[Event]]:
        """A short file that is one clip, or a part of one."""
        pool = [self.targets, self.targets, self.targets, self.others, self.backgrounds][rng.integers(5)]
        samples, events = self._sound((pool if pool.clips else self.targets).draw(rng), rng)
        samples = samples[: self.size]
        if rng.random() < 0.5:
            samples = samples + self._background(len(samples), rng)[0] * 10 ** (-rng.uniform(5, 40) / 20)
        return samples, events

    def _scene(self, length: int, rng: Rng) -> tuple[Samples, list[Event]]:
        samples, events = self._background(length, rng) if rng.random() < 0.9 else (np.zeros(length, np.float32), [])
        counts = [0.05, 0.1, 0.25, 0.3, 0.2, 0.1] if self.augment else [0.12, 0.3, 0.3, 0.28]
        clips: list[Recording] = []
        for _ in range(int(np.ceil(rng.choice(len(counts), p=counts) * length / self.size))):
            repeat = clips and rng.random() < 0.1
            clips.append(self.targets.draw_like(clips[-1], rng) if repeat else self.targets.draw(rng))
        if self.others.clips:
            clips += [self.others.draw(rng) for _ in range(rng.binomial(2, 0.4 if self.augment else 0.25))]
        faintest = 3 if self.augment else 6
        level = rng.uniform(faintest, 22) if rng.random() < 0.85 else rng.uniform(22, 45)
        busy = np.zeros(length // 256 + 1)
        for clip in clips:
            sound, sound_events = self._sound(clip, rng)
            sounding = (sound_events[0]["end"] - sound_events[0]["start"]) * self.rate if len(sound_events) == 1 else 0
            is_steady = sounding > 0.95 * len(sound) > 3 * self.rate
            if is_steady and rng.random() < 0.25:  # it outlasts its clip, and perhaps the window
                sound = effects.fade(effects.loop(sound, int(self.size * rng.uniform(0.6, 1.6)), rng), self.rate // 50)
                sound_events = [{**sound_events[0], "start": 0.0, "end": len(sound) / self.rate}]
            first = self._place(len(sound), sound_events, busy, length, rng)
            part = sound[max(-first, 0) : length - first]
            samples[max(first, 0) : max(first, 0) + len(part)] += part * 10 ** ((level + rng.uniform(-8, 8)) / 20)
            events += shift_events(sound_events, first / self.rate)
        if rng.random() < 0.08:  # a recorder that was muted for a while
            first, stop = sorted(rng.integers(-length // 4, 5 * length // 4, 2).clip(0, length))
            samples[first:stop] = 0
            after = shift_events(cut_events(events, stop / self.rate, length / self.rate), stop / self.rate)
            events = (cut_events(events, 0, first / self.rate) if first else []) + after
        return samples, events

    def _place(self, size: int, events: list[Event], busy: np.ndarray, length: int, rng: Rng) -> int:
        """Where a sound begins: the emptier of two random places, which may hang over an edge."""

        def cost(first: int) -> float:
            parts = cut_events(events, -first / self.rate, (length - first) / self.rate)
            slivers = sum(p["end"] - p["start"] < _SHORTEST_PART for p in parts if p["start"] == 0)
            return 1000 * slivers + float(busy[max(first, 0) // 256 : max(first + size, 0) // 256].sum())

        reach = min(size, length) // 2 if rng.random() < 0.2 else 0
        low, high = sorted((0, length - size))
        first = min(rng.integers(low - reach, high + reach + 1, 2).tolist(), key=cost)
        busy[max(first, 0) // 256 : max(first + size, 0) // 256] += 1
        return first

    def _sound(self, clip: Recording, rng: Rng) -> tuple[Samples, list[Event]]:
        """One clip, varied, with a level of 1 where it sounds."""
        samples = self.store.samples(clip)
        events = clip.events
        sounding = np.flatnonzero(samples[::16])
        start, end = (sounding[0] * 16 / self.rate, (sounding[-1] + 1) * 16 / self.rate) if len(sounding) else (0, 1)
        if self.augment and events:
            start, end = self._excerpt(events, start, end, rng)
        if end - start > 1.6 * self.size / self.rate:
            start = rng.uniform(start, end - self.size / self.rate)
            end = start + self.size / self.rate
        samples = samples[int(start * self.rate) : int(end * self.rate) + 1]
        events = cut_events(events, start, start + len(samples) / self.rate)
        samples = effects.fade(samples, int(self.rate * rng.uniform(0.001, 0.01)))
        if self.augment:
            speed = effects.log_uniform(rng, 0.8, 1.25) if rng.random() < 0.85 else 1.0
            samples = effects.equalise(effects.change_speed(samples, speed) if speed != 1 else samples, rng)
            events = scale_events(events, speed)
            if rng.random() < 0.25:
                samples = effects.reverberate(samples, self.rate, self.rooms, rng)
            if rng.random() < 0.12:
                samples = effects.muffle(samples, rng)
        parts = [samples[int(e["start"] * self.rate) : int(e["end"] * self.rate) + 1] for e in events]
        return samples / effects.rms(np.concatenate(parts) if parts else samples), events

    @staticmethod
    def _excerpt(events: list[Event], start: float, end: float, rng: Rng) -> tuple[float, float]:
        """Sometimes only some of a clip's events, or only a part of a long one."""
        if len(events) > 1 and rng.random() < 0.35:
            first, last = sorted(rng.integers(len(events), size=2))
            if any(before["end"] > after["start"] for before, after in pairwise(events)):
                return start, end  # there may be no gap to cut in
            start = (events[first - 1]["end"] + events[first]["start"]) / 2 if first else start
            end = (events[last]["end"] + events[last + 1]["start"]) / 2 if last + 1 < len(events) else end
        elif len(events) == 1 and (length := events[0]["end"] - events[0]["start"]) > 3 and rng.random() < 0.35:
            kept = rng.uniform(1.5, length)
            skipped = rng.uniform(0, length - kept)
            fills_clip = length > 0.95 * (end - start)
            start = events[0]["start"] + (skipped if fills_clip else 0)
            end = start + kept
        return start, end

    def _background(self, length: int, rng: Rng) -> tuple[Samples, list[Event]]:
        if not self.backgrounds.clips or rng.random() < 0.15:
            return effects.noise(length, self.rate, rng), []
        clip = self.backgrounds.draw(rng)
        samples = self.store.samples(clip)
        samples = effects.loop(samples, min(len(samples), 2 * length), rng)
        if self.augment:
            samples = effects.equalise(effects.change_speed(samples, effects.log_uniform(rng, 0.75, 1.33)), rng)
        samples = effects.loop(samples, length, rng)
        return samples / effects.rms(samples), []

    def _record(self, samples: Samples, rng: Rng) -> Samples:
        """What a recorder adds: band limits, gain control, a gain that may clip, and 16-bit steps."""
        if self.augment and rng.random() < 0.15:
            samples = effects.limit_band(samples, self.rate, rng)
        if self.augment and rng.random() < 0.25:
            samples = effects.control_gain(samples, self.rate, rng)
        peak = rng.uniform(0, 18) if self.augment and rng.random() < 0.12 else rng.uniform(-40, 0)
        samples = (samples * np.float32(10 ** (peak / 20) / (np.abs(samples).max() + 1e-6))).clip(-1, 1)
        return (samples * 32768).round() / np.float32(32768) if rng.random() < 0.5 else samples
