"""The tracks of a scene: drawing a voice from the bank, and laying its sounds out in time."""

from collections import defaultdict

import numpy as np

from hf_bsed.core.events import Span, merge_spans
from hf_bsed.detection.boundaries.features import COLUMN_LENGTH
from hf_bsed.training.sampling.effects import Rng, log_uniform

from .bank import Voice

CALLERS = ("singer", "animal")


class Track:
    def __init__(self, num_columns: int) -> None:
        self.rows = np.zeros(num_columns, np.int32)
        self.decibels = np.zeros(num_columns, np.float32)
        self.is_active = np.zeros(num_columns, bool)
        self.seconds = num_columns * COLUMN_LENGTH
        self.voice: Voice | None = None
        self.parts: list[Span] = []
        self.wholes: list[Span] = []

    def _mark(self, first: int, parts: list[Span], wholes: list[Span]) -> None:
        shift = first * COLUMN_LENGTH
        for own, spans in ((self.parts, parts), (self.wholes, wholes)):
            own += [(a + shift, b + shift) for a, b in spans if b + shift > 0.01 and a + shift < self.seconds - 0.01]
        for start, end in wholes:
            self.is_active[max(first + int(start / COLUMN_LENGTH), 0) : max(first + int(end / COLUMN_LENGTH), 0)] = True

    def hold(self, rng: Rng, voice: Voice, decibels: float, is_throughout: bool) -> None:
        """A steady sound, repeated for as long as it lasts."""
        self.voice = voice
        size = len(self.rows)
        length = 3 * size if is_throughout else int(log_uniform(rng, 1, 16) / COLUMN_LENGTH)
        first = -size if is_throughout else int(rng.integers(30 - length, size - 30))
        columns = np.arange(max(first, 0), min(first + length, size))
        rows = voice.sounds[0].rows
        self.rows[columns] = voice.first + rows.start + (columns + rng.integers(len(rows))) % len(rows)
        ramp = np.minimum(columns - first + 1, first + length - columns) / log_uniform(rng, 1, 50)
        self.decibels[columns] = decibels + 20 * np.log10(ramp.clip(0.1, 1))
        spans = [(0.0, length * COLUMN_LENGTH)]
        self._mark(first, spans, spans)

    def repeat(self, rng: Rng, voice: Voice, decibels: float) -> None:
        """A voice's sounds, with pauses between them. Some may come from further away."""
        self.voice = voice
        size = len(self.rows)
        is_caller = voice.kind in CALLERS
        pause = log_uniform(rng, 0.6, 8) if is_caller else log_uniform(rng, 0.2, 40)
        spread = rng.uniform(0, 30) if rng.random() < 0.3 else rng.uniform(0, 6)
        start = rng.uniform(-2, min(self.seconds - 0.3, 2 * pause))
        while start < self.seconds:
            sound = voice.sounds[rng.integers(len(voice.sounds))]
            first = int((start - sound.wholes[0][0]) / COLUMN_LENGTH)
            low, high = (
                max(first, int((start - (0.1 if self.wholes else 9)) / COLUMN_LENGTH), 0),
                first + len(sound.rows),
            )
            if low < (high := min(high, size)):
                self.rows[low:high] = np.arange(low, high) + (voice.first + sound.rows.start - first)
                self.decibels[low:high] = max(decibels - spread * rng.random(), min(decibels, 9))
                self._mark(first, sound.parts, sound.wholes)
            gap = pause * log_uniform(rng, 0.6, 1.6)
            start = first * COLUMN_LENGTH + sound.wholes[-1][1] + (max(gap, 0.55) if is_caller else max(gap, 0.3))
        if not is_caller:
            self.wholes = merge_spans(self.wholes, 0.6)


class Voices:
    def __init__(self, voices: list[Voice]) -> None:
        self._families: dict[str, dict[str, list[Voice]]] = defaultdict(lambda: defaultdict(list))
        for voice in voices:
            self._families[voice.kind][voice.family].append(voice)
        # Large families are drawn more often, though not in proportion.
        self._draws = {
            kind: [name for name, own in families.items() for _ in range(self._weight(name, len(own)))]
            for kind, families in self._families.items()
        }

    @staticmethod
    def _weight(family: str, size: int) -> int:
        return round(size**0.5) * {"music": 5, "speech": 2, "coughing": 4, "chorus": 2}.get(family, 1)

    def draw(self, rng: Rng, kind: str, top: int, family: str | None = None) -> Voice | None:
        """`None` if the one that was drawn lies above the `top` band."""
        names = self._draws[kind]
        voices = self._families[kind][family or names[rng.integers(len(names))]]
        voice = voices[rng.integers(len(voices))]
        return voice if voice.band < top - 1 else None
