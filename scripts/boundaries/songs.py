"""Generated singers: each has a pitch, a style and a few songs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hf_bsed.audio.samples import Samples
from hf_bsed.core.events import Span
from hf_bsed.detection.boundaries.features import RATE
from hf_bsed.training.sampling.effects import Rng, log_uniform

from .calls import call, call_length, timbre, voice_pitch

#: Notes, each with the seconds of pause after it.
Notes = list[tuple[Samples, float]]
_LONGEST_PAUSE = 0.55


class Song(NamedTuple):
    samples: Samples
    parts: list[Span]


def _note(rng: Rng, pitch: float, kind: str, longest: float = 2.5) -> Samples:
    pitch = min(pitch, 11_500)
    seconds = min(call_length(rng, min(pitch, 1000) if kind == "rasp" else pitch), longest)
    return call(rng, pitch, seconds, kind if rng.random() < 0.8 else timbre(rng, pitch))


def _compound(rng: Rng, pitch: float, kind: str) -> Samples:
    """Several elements without a pause that a listener would count, which are one part."""
    if rng.random() < 0.5:
        elements = [_note(rng, pitch * log_uniform(rng, 0.7, 1.4), kind, 0.3) for _ in range(rng.integers(2, 5))]
    else:
        elements = [_note(rng, pitch, kind, 0.08)] * rng.integers(2, 6)
    gap = int(rng.uniform(0, 0.045) * RATE)
    return np.concatenate([np.pad(each, (gap, 0)) * log_uniform(rng, 0.4, 1) for each in elements])[gap:]


def _lone(rng: Rng, pitch: float, kind: str) -> Notes:
    return [((_compound if rng.random() < 0.3 else _note)(rng, pitch, kind), 0.0)]


def _series(rng: Rng, pitch: float, kind: str, seconds: float | None = None) -> Notes:
    """A motif of one to three notes, repeated at a pace that may change."""
    if seconds is None and rng.random() < 0.3:
        motif = [(_compound(rng, pitch, kind), log_uniform(rng, 0.13, 0.5))]
    else:
        size = rng.choice([1, 1, 1, 2, 2, 3])
        notes = [_note(rng, pitch * log_uniform(rng, 0.75, 1.35), kind, 0.6) for _ in range(size)]
        motif = [(note, log_uniform(rng, 0.015, 0.12 if seconds else 0.4) + 0.15 * len(note) / RATE) for note in notes]
    period = sum(len(note) / RATE + pause for note, pause in motif)
    count = max(2, round((seconds or log_uniform(rng, 0.4, 6)) / period))
    paces = np.geomspace(1, log_uniform(rng, 0.5, 2) if rng.random() < 0.3 else 1, count)
    return [(note, pause * pace * rng.uniform(0.85, 1.2)) for pace in paces for note, pause in motif]


def _trills(rng: Rng, pitch: float, kind: str) -> Notes:
    """One series after another, as a wren sings."""
    pitches = (pitch * log_uniform(rng, 0.7, 1.4) for _ in range(rng.integers(2, 6)))
    return [note for each in pitches for note in _series(rng, each, kind, log_uniform(rng, 0.2, 1))]


def _warble(rng: Rng, pitch: float, kind: str) -> Notes:
    """Varied notes, with a break now and then."""
    pause = log_uniform(rng, 0.015, 0.15)
    longest = log_uniform(rng, 0.06, 0.5)
    stock = [_note(rng, pitch * log_uniform(rng, 0.65, 1.5), kind, longest) for _ in range(rng.integers(4, 12))]
    count = int(log_uniform(rng, 0.6, 5) / (pause + np.mean([len(note) for note in stock]) / RATE)) + 2
    pauses = (
        rng.uniform(0.15, 0.5) if rng.random() < 0.07 else pause * log_uniform(rng, 0.6, 1.8) for _ in range(count)
    )
    return [(stock[rng.integers(len(stock))], each) for each in pauses]


def _phrase(rng: Rng, pitch: float, kind: str) -> Notes:
    """A few slow notes, as owls, doves and pittas give."""
    pitches = [min(pitch * log_uniform(rng, 0.8, 1.25), 11_500) for _ in range(rng.integers(2, 5))]
    return [(call(rng, each, log_uniform(rng, 0.1, 0.8), kind), log_uniform(rng, 0.05, 0.5)) for each in pitches]


def _drumming(rng: Rng, pitch: float, kind: str) -> Notes:
    """A grouse's thumps, which speed up, or a woodpecker's roll, which is one part."""
    if rng.random() < 0.5:
        thump = call(rng, rng.uniform(40, 120), rng.uniform(0.04, 0.08), "whistle")
        return [(thump, pause) for pause in np.geomspace(0.5, 0.02, rng.integers(12, 40))]
    knock = call(rng, log_uniform(rng, 500, 2000), 0.03, "noise") * np.geomspace(1, 0.03, int(0.03 * RATE))
    beat = np.pad(knock, (0, int(rng.uniform(0.01, 0.035) * RATE)))
    return [(np.concatenate([beat * gain for gain in np.linspace(1, rng.uniform(0.3, 1), rng.integers(8, 35))]), 0.0)]


_STYLES: list[Callable[[Rng, float, str], Notes]] = [_lone, _series, _trills, _warble, _phrase, _drumming]


def _song(rng: Rng, notes: Notes) -> Song:
    swell = np.interp(np.linspace(0, 2, len(notes)), [0, 1, 2], rng.uniform(-1, 0, 3) * rng.uniform(0, 16))
    decibels = swell + rng.normal(0, rng.uniform(0.5, 4.5), len(notes))
    pieces = []
    parts = []
    start = 0.0
    for (note, pause), level in zip(notes, decibels - decibels.max(), strict=True):
        pieces.append(np.pad(note * 10 ** (level / 20), (0, int(min(pause, _LONGEST_PAUSE) * RATE))))
        parts.append((start, start + len(note) / RATE))
        start += len(pieces[-1]) / RATE
    return Song(np.concatenate(pieces, dtype=np.float32), parts)


def repertoire(rng: Rng) -> list[Song]:
    """One singer's songs or calls: renditions of one, or different ones."""
    pitch = voice_pitch(rng)
    kind = timbre(rng, pitch)
    chances = [0.2, 0.28, 0.12, 0.3, 0.09, 0.01] if pitch > 1500 else [0.26, 0.36, 0.02, 0.05, 0.26, 0.05]
    style = _STYLES[rng.choice(len(_STYLES), p=chances)]
    notes = style(rng, pitch, kind)
    is_varied = style is _warble or rng.random() < 0.25
    return [_song(rng, notes), _song(rng, style(rng, pitch, kind) if is_varied else notes)]


def chorus(rng: Rng) -> Samples:
    """Insects or frogs, which go on and on."""
    pitch = log_uniform(rng, 2500, 11_000) if rng.random() < 0.7 else log_uniform(rng, 400, 3000)
    kind = timbre(rng, pitch)
    samples = np.zeros(8 * RATE, np.float32)
    for _ in range(rng.integers(1, 6)):
        seconds = log_uniform(rng, 0.02, 0.6)
        note = call(rng, pitch * log_uniform(rng, 0.85, 1.1), seconds, kind) * log_uniform(rng, 0.2, 1)
        period = seconds * log_uniform(rng, 0.7, 4)
        for start in np.arange(rng.uniform(0, period), 6.3, period):
            first = int((start + rng.uniform(0, 0.08) * period) * RATE)
            samples[first : first + len(note)] += note
    return samples[RATE // 2 : 6 * RATE]
