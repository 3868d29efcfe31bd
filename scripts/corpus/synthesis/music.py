"""Random tunes in several styles, played through the soundfont; some are sung."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hf_bsed.audio.sources import read_audio

from ..clip import BY_SYNTHESIS_AND_MODEL, RATE, Clip, Origin, at_peak
from ..inputs import Inputs, Rng, read_table
from .midi import DRUMS, SOUNDFONT_CREDIT, Note, midi_file, render
from .parts import fade, log_uniform
from .singing import sing

_PIECES, _SECONDS = 260, 9.0
_LEAD, _CHORDS, _BASS = range(3)
_SCALES = ([0, 2, 4, 5, 7, 9, 11], [0, 2, 3, 5, 7, 8, 10], [0, 2, 3, 5, 7, 9, 10], [0, 1, 4, 5, 7, 8, 10])


class Style(NamedTuple):
    """General MIDI programs to choose from, and for each drum key the sixteenths of a bar that it plays."""

    tempo: int
    leads: list[int]
    chords: list[int]
    basses: list[int]
    drums: dict[int, str]


_BACKBEAT = {36: "x.....x.x.......", 38: "....x.......x...", 42: "x.x.x.x.x.x.x.x."}
_STYLES = {
    "pop": Style(108, [0, 4, 27, 65, 80], [0, 4, 25, 27, 50, 89], [33, 38], _BACKBEAT),
    "rock": Style(135, [29, 30, 18], [29, 30], [34], {**_BACKBEAT, 49: "x..............."}),
    "dance": Style(128, [80, 81, 87], [62, 81, 90], [38, 39], {36: "x..." * 4, 39: "....x..." * 2, 46: "..x." * 4}),
    "hip hop": Style(88, [0, 11, 45, 80], [4, 48, 89], [38, 39], {**_BACKBEAT, 35: "x......x..x.....", 42: "x" * 16}),
    "jazz": Style(130, [11, 26, 56, 59, 66, 71], [0, 16, 26], [32], {51: "x...x..xx...x..x", 44: "....x..." * 2}),
    "latin": Style(
        105, [24, 56, 61, 73, 114], [0, 21, 24], [32], {63: "..x...xx" * 2, 75: "x..x..x...x.x...", 70: "x." * 8}
    ),
    "folk": Style(105, [21, 22, 74, 105, 109, 110], [24, 25, 105], [32], {54: "....x..." * 2}),
    "orchestra": Style(85, [40, 42, 56, 60, 68, 73], [19, 46, 48, 49, 52], [43, 58], {}),
    "solo": Style(90, [0, 0, 6, 8, 10, 12, 24, 25, 46], [], [], {}),
    "ambient": Style(60, [0, 11, 53, 88, 98], [52, 88, 89, 91, 94], [89], {}),
    "world": Style(
        100, [15, 75, 77, 104, 106, 107, 108, 111], [20, 48, 104], [32], {64: "x..x..x." * 2, 60: ".xx." * 4}
    ),
}


def compose(style: Style, rng: Rng) -> list[Note]:
    sixteenth = 15 / (style.tempo * rng.uniform(0.8, 1.2))
    scale, root = _SCALES[rng.choice(4, p=[0.5, 0.3, 0.1, 0.1])], int(rng.integers(50, 62))
    notes, degree, broken = [], 7, rng.random() < 0.4
    strums = [[0], [0, 8], [0, 4, 8, 12], [0, 6, 12], [2, 6, 10, 14], list(range(0, 16, 2))][rng.integers(6)]
    plucks = [[0, 8], [0, 6, 8, 14], [0, 4, 8, 12], list(range(0, 16, 2))][rng.integers(4)]

    def key(step: int) -> int:
        return root + 12 * (step // 7) + scale[step % 7]

    def play(channel: int, at: float, length: float, pitch: int, velocity: int) -> None:
        start = at * sixteenth + rng.uniform(0, 0.012)
        notes.append(Note(channel, start, length * sixteenth * 0.92, pitch, velocity + int(rng.integers(-12, 13))))

    for bar in range(0, int(_SECONDS / sixteenth) + 1, 16):
        chord = int(rng.choice([0, 0, 3, 4, 5, 1]))
        for at, until in zip(strums, [*strums[1:], 16], strict=True):
            for step in (0, 2, 4) if not broken else ():
                play(_CHORDS, bar + at + 0.05 * step, until - at, key(chord + step), 72)
        for index in range(8 * broken):
            play(_CHORDS, bar + 2 * index, 4, key(chord + (0, 2, 4, 7)[index % 4]), 75)
        for at, until in zip(plucks, [*plucks[1:], 16], strict=True):
            play(_BASS, bar + at, until - at, key(chord + int(rng.choice([0, 0, 0, 4])) - 14), 92)
        for drum, pattern in style.drums.items():
            for at, mark in enumerate(pattern):
                if rng.random() < (0.95 if mark == "x" else 0.03):
                    play(DRUMS, bar + at, 1, drum, 100 if drum < 41 else 72)
        at = 0
        while at < 16:
            length = min(int(rng.choice([2, 2, 2, 4, 4, 6, 8])), 16 - at)
            degree = int(np.clip(degree + rng.choice([-2, -1, -1, 0, 1, 1, 2]), 4, 13))
            if at == 0 or rng.random() < 0.88:
                play(_LEAD, bar + at, length, key(degree), 92)
            at += length
    return notes


def clips(inputs: Inputs) -> Iterator[Clip]:
    readers = [row for row in read_table(inputs.clips / "clips.tsv") if row["filename"].startswith("librispeech/")]
    for number in range(_PIECES):
        rng, (kind, style) = inputs.rng("music", number), list(_STYLES.items())[number % len(_STYLES)]
        notes, lead = compose(style, rng), int(rng.choice(style.leads))
        programs = {
            _LEAD: lead,
            _CHORDS: int(rng.choice(style.chords or [lead])),
            _BASS: int(rng.choice(style.basses or [lead])),
        }
        programs[DRUMS] = int(rng.choice([24, 25] if kind in ("dance", "hip hop") else [0, 8, 16, 32]))
        is_sung = rng.random() < 0.45
        played = [note for note in notes if not is_sung or note.channel != _LEAD]
        wave = render(midi_file(played, programs), _SECONDS, inputs.soundfont)
        credit, licence = f"Generated by hf-bsed; {SOUNDFONT_CREDIT}", "MIT"
        if is_sung:
            reader, shift = readers[rng.integers(len(readers))], int(rng.choice([0, -12]))
            melody = [note._replace(key=note.key + shift) for note in notes if note.channel == _LEAD]
            voice = sing(read_audio(inputs.clips / "audio" / reader["filename"], RATE), melody, len(wave) / RATE, rng)
            wave[: len(voice)] += voice * (wave.std() / voice.std() * log_uniform(rng, 0.7, 2.5))
            credit, licence, kind = f"{credit}; voice from {reader['credit']}", reader["licence"], f"{kind}, sung"
        samples = at_peak(fade(np.tanh(at_peak(wave, log_uniform(rng, 0.3, 3))), 0.005, 0.02))
        if inputs.checker.agrees(samples, "Music"):
            origin = Origin("synthesis", f"synthesis-music-{number // 4}", credit, licence)
            yield Clip(f"tune-{number}", samples, "event", origin, kind, BY_SYNTHESIS_AND_MODEL, "Music")
