"""Planning a batch of scenes in which a few voices of a similar pitch come up again and again."""

import itertools
from typing import NamedTuple

import numpy as np
import torch
from boundaries.bank import FULL_SCALE, Bank, Voice
from boundaries.mixing import Mix
from boundaries.tracks import Track, Voices
from torch import Tensor

from hf_bsed.core.events import Span
from hf_bsed.detection.boundaries.features import COLUMN_LENGTH, NUM_BANDS
from hf_bsed.detection.examples.voiceprints import band_shares
from hf_bsed.training.sampling.effects import Rng, log_uniform

NUM_COLUMNS = 320
_SECONDS = NUM_COLUMNS * COLUMN_LENGTH
_NUM_TRACKS = 4  # the first is the background
_KINDS = {"singer": 0.8, "animal": 0.12, "everyday": 0.08}
_MOST_SHIFT = 6  # bands
_SPANS = 3  # of each track
_TRIES = 30
NO_ROLE = -1


class Batch(NamedTuple):
    """`scenes`, `tracks`, `roles` and `spans` have a row for each span that gets a voiceprint."""

    mix: Mix
    shifts: Tensor  # scenes, tracks: in bands
    cast: Tensor  # scenes, tracks: the number of the role
    bands: Tensor  # roles, groups of bands: where a role is listened for
    scenes: Tensor
    tracks: Tensor
    roles: Tensor
    spans: Tensor


class _Role(NamedTuple):
    """A voice at a pitch and a tempo of its own, whose wholes or parts are the events."""

    voice: Voice
    shift: float
    slowness: float
    is_whole: bool


class VoicePlanner:
    def __init__(self, bank: Bank) -> None:
        self._levels = bank.levels
        self._voices = Voices(bank.voices)

    def batch(self, rng: Rng, num_scenes: int, num_roles: int) -> Batch:
        centre = rng.uniform(4, 58) if rng.random() < 0.4 else rng.uniform(32, 56)
        width = rng.uniform(4, 20)
        roles = [self._role(rng, centre, width) for _ in range(num_roles)]
        turns = itertools.chain.from_iterable(rng.permutation(num_roles).tolist() for _ in itertools.count())
        tracks = [[Track(NUM_COLUMNS) for _ in range(_NUM_TRACKS)] for _ in range(num_scenes)]
        shifts = np.zeros((num_scenes, _NUM_TRACKS), np.float32)
        cast = np.full((num_scenes, _NUM_TRACKS), NO_ROLE)
        marks = []
        for scene, own in enumerate(tracks):
            if rng.random() < 0.7 and (voice := self._voices.draw(rng, "steady", NUM_BANDS + 2)):
                own[0].hold(rng, voice, rng.uniform(0, 25), is_throughout=True)
            for number in range(1, 1 + rng.choice([1, 2, 3], p=[0.3, 0.45, 0.25])):
                cast[scene, number] = turn = next(turns)
                role = roles[turn]
                shifts[scene, number] = role.shift + rng.normal(0, 0.3 + 0.8 * role.voice.band / NUM_BANDS)
                own[number], spans = _perform(rng, role)
                marks += [(scene, number, turn, *span) for span in spans]
            for length in (log_uniform(rng, 0.04, 1.2) for _ in range(2)):
                start = rng.uniform(0, _SECONDS - length)
                marks.append((scene, 0, NO_ROLE, start, start + length))
        is_narrow = (rng.random(num_scenes) < 0.3) & (centre + width < 50)
        mix = Mix(
            torch.tensor(np.array([[track.rows for track in own] for own in tracks])),
            torch.tensor(np.array([[track.decibels for track in own] for own in tracks])),
            torch.tensor([[track.voice.first if track.voice else 0 for track in own] for own in tracks]),
            torch.tensor(np.array([[track.rows > 0 for track in own] for own in tracks])),
            torch.tensor(np.where(is_narrow, rng.choice([54, 61], num_scenes), NUM_BANDS + 2)),
            torch.tensor(rng.random(num_scenes) < 0.75),
        )
        bands = torch.tensor(np.array([band_shares(*self._bands(rng, role)) for role in roles]))
        table = torch.tensor(marks, dtype=torch.float32)
        scenes, numbers, owners = table[:, :3].long().T
        return Batch(mix, torch.tensor(shifts), torch.tensor(cast), bands, scenes, numbers, owners, table[:, 3:])

    def _role(self, rng: Rng, centre: float, width: float) -> _Role:
        kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
        drawn = [voice for _ in range(_TRIES) if (voice := self._voices.draw(rng, kind, NUM_BANDS + 2))]
        voice = next((voice for voice in drawn if abs(voice.band - centre) < width + _MOST_SHIFT), drawn[0])
        shift = rng.uniform(-2, 2) if kind == "everyday" else rng.normal(centre, width / 2) - voice.band
        shift = np.clip(voice.band + np.clip(shift, -_MOST_SHIFT, _MOST_SHIFT), 1, NUM_BANDS - 2) - voice.band
        return _Role(voice, float(shift), log_uniform(rng, 0.75, 1.35), rng.random() < 0.35)

    def _bands(self, rng: Rng, role: _Role) -> tuple[float, float]:
        """About those that a fit would choose from examples."""
        if rng.random() < 0.15:
            return 0, NUM_BANDS
        loud = np.flatnonzero(self._levels[role.voice.first] > FULL_SCALE - 2 * rng.uniform(10, 25)) + role.shift
        return loud[0] - rng.uniform(2, 7), loud[-1] + rng.uniform(2, 7)


def _perform(rng: Rng, role: _Role) -> tuple[Track, list[Span]]:
    """A track, and a few of its events with boundaries as rough as a candidate's."""
    slowness = role.slowness * np.exp(rng.normal(0, 0.1))
    columns = (np.arange(NUM_COLUMNS) / slowness).astype(int)
    decibels = rng.uniform(9, 24) if rng.random() < 0.5 else rng.uniform(20, 50)
    for _ in range(_TRIES):
        track = Track(columns[-1] + 1)
        track.repeat(rng, role.voice, decibels)
        spans = slowness * np.reshape(track.wholes if role.is_whole else track.parts, (-1, 2))
        inside = spans.clip(0, _SECONDS)
        if len(spans := inside[(np.diff(inside) > (0.6 * np.diff(spans)).clip(max=1))[:, 0]]):
            break
    track.rows, track.decibels = track.rows[columns], track.decibels[columns]
    spans = rng.permutation(spans)[:_SPANS]
    return track, (spans + rng.normal(0, 0.12, spans.shape).clip(-0.3, 0.3) * np.diff(spans)).tolist()
