"""Planning scenes: which rows of the bank sound when, how loudly, and which sources a classifier is to have named."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hf_bsed.detection.boundaries.features import FRAME_LENGTH, NUM_BANDS
from hf_bsed.nn import Targets, encode_targets
from hf_bsed.nn.boundaries import NUM_UNITS
from hf_bsed.training.sampling.effects import Rng

from .bank import Voice
from .mixing import Mix
from .tracks import CALLERS, Track, Voices

NUM_TRACKS = 7  # the first is the background, and the last stays silent
NUM_LABELS = 3
_MOST_WINDOWS = 60
_KINDS = ("singer", "animal", "everyday", "steady")
#: How likely each kind is as a source, and then to be named, outdoors and elsewhere.
_SOURCES = {True: [0.62, 0.2, 0.11, 0.07], False: [0.05, 0.04, 0.76, 0.15]}
_NAMED: dict[bool, list[float]] = {True: [1, 1, 0.25, 0.25], False: [1, 1, 1, 1]}


class Plan(NamedTuple):
    """The fields of a `Mix`, and those of the classifier."""

    rows: Tensor
    decibels: Tensor
    peaks: Tensor
    is_active: Tensor
    top: Tensor
    is_outdoors: Tensor
    windows: Tensor  # windows, 2
    named: Tensor  # labels, tracks: which make up the label
    is_flat: Tensor  # labels: the curve says nothing, and every call is meant

    @property
    def mix(self) -> Mix:
        return Mix(*self[: len(Mix._fields)])


class Planner:
    def __init__(self, voices: list[Voice]) -> None:
        self._voices = Voices(voices)

    def batch(self, rng: Rng, num_scenes: int, num_columns: int) -> tuple[Plan, Targets]:
        """The targets are `(num_scenes * NUM_LABELS, num_frames, NUM_UNITS)`."""
        scenes, labels = zip(*(self._scene(rng, num_columns) for _ in range(num_scenes)), strict=True)
        rows = [each for own in labels for each in own]
        events = np.full((len(rows), max(map(len, rows)) + 1, 3), -100.0, np.float32)
        for padded, own in zip(events, rows, strict=True):
            padded[: len(own)] = np.reshape(own, (-1, 3))
        plan = Plan(*(torch.from_numpy(np.stack(values)) for values in zip(*scenes, strict=True)))
        return plan, encode_targets(torch.from_numpy(events), num_columns // 2, NUM_UNITS, FRAME_LENGTH)

    def _scene(self, rng: Rng, num_columns: int) -> tuple[tuple[np.ndarray, ...], list[list[tuple[int, float, float]]]]:
        is_outdoors = bool(rng.random() < 0.55)
        top = NUM_BANDS + 2 if rng.random() < (0.7 if is_outdoors else 0.35) else rng.choice([41, 47, 53, 54, 55, 61])
        tracks = [Track(num_columns) for _ in range(NUM_TRACKS)]
        if rng.random() < 0.75 and (voice := self._voices.draw(rng, "steady", top)):
            tracks[0].hold(rng, voice, rng.uniform(0, 25 if is_outdoors else 50), is_throughout=True)
        count = rng.choice(
            [1, 2, 3, 4, 5], p=[0.3, 0.28, 0.19, 0.12, 0.11] if is_outdoors else [0.3, 0.35, 0.22, 0.09, 0.04]
        )
        loudness = rng.uniform(12, 50) if rng.random() < 0.75 else rng.uniform(45, 80)
        twin = None  # the track of a second individual, which shares the label of track 1
        for number, track in enumerate(tracks[1 : count + 1], 1):
            first = tracks[1].voice
            if number == 2 and first and rng.random() < 0.15:
                twin, voice = number, self._voices.draw(rng, first.kind, top, first.family)
            else:
                voice = self._voices.draw(rng, _KINDS[rng.choice(4, p=_SOURCES[is_outdoors])], top)
            if voice is None:
                continue
            decibels = rng.uniform(6, 23) if rng.random() < 0.55 else rng.uniform(18, 52)
            if not is_outdoors:
                decibels = max(loudness + rng.uniform(-14, 10), 9)
            if voice.kind == "steady":
                track.hold(rng, voice, max(decibels - 8, 6), is_throughout=rng.random() < 0.35)
            else:
                track.repeat(rng, voice, decibels)

        chances = np.array([_NAMED[is_outdoors][_KINDS.index(t.voice.kind)] if t.voice else 0.0 for t in tracks])
        chances[0] *= 0.25
        chances[-1] = 0.05
        named = np.zeros((NUM_LABELS, NUM_TRACKS), bool)
        is_flat = rng.random(NUM_LABELS) < 0.05 * is_outdoors
        for mask, flat in zip(named, is_flat, strict=True):
            number = chances.cumsum().searchsorted(rng.random() * chances.sum())
            chances[number] *= 0.4
            mask[[1, twin] if twin and number in (1, twin) else number] = True
            if flat:
                mask[:] = [bool(track.voice and track.voice.kind in CALLERS) for track in tracks]
        labels = [
            [
                (unit, *span)
                for track, is_named in zip(tracks, mask, strict=True)
                if is_named
                for unit, spans in enumerate((track.parts, track.wholes))
                for span in spans
            ]
            for mask in named
        ]
        scene = (
            np.stack([track.rows for track in tracks]),
            np.stack([track.decibels for track in tracks]),
            np.array([track.voice.first if track.voice else 0 for track in tracks]),
            np.stack([track.is_active for track in tracks]),
            np.array(top),
            np.array(is_outdoors),
            _windows(rng, tracks[0].seconds, is_outdoors),
            named,
            is_flat,
        )
        return scene, labels


def _windows(rng: Rng, seconds: float, is_outdoors: bool) -> np.ndarray:
    """A classifier's plain windows, and some or all of those between them. Those to spare lie before the scene."""
    chances = [0.08, 0.07, 0.7, 0.12, 0.03] if is_outdoors else [0.76, 0.08, 0.08, 0.04, 0.04]
    length = [0.975, rng.uniform(1, 2.5), 3, 5, rng.uniform(5, 11)][rng.choice(5, p=chances)]
    steps = rng.choice([2, 2, 4]) if length < 2 else rng.choice([2, 2, 2, 3])
    share = rng.choice([0, rng.random(), 1], p=[0.05, 0.2, 0.75] if length < 2 else [0.3, 0.35, 0.35])
    places = np.arange(1 - steps, (seconds / length + 1) * steps)
    places = places[(places % steps == 0) | (rng.random(len(places)) < share)]
    starts = (places / steps - rng.random() * (rng.random() < 0.6)) * length
    starts = starts[(starts > -length) & (starts < seconds)]
    starts = np.pad(starts, (0, _MOST_WINDOWS - len(starts)), constant_values=-99)
    return np.stack([starts, starts + length], axis=1, dtype=np.float32)
