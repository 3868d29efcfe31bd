"""Writes MIDI files and plays them through FluidSynth."""

import struct
import subprocess
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from ..clip import RATE, Samples, at_peak

SOUNDFONT_CREDIT = "played with the Fluid soundfont by Frank Wen (MIT)"
DRUMS = 9
_TICKS_PER_SECOND = 960  # at the default tempo, with 480 ticks to a beat


class Note(NamedTuple):
    channel: int
    start: float
    seconds: float
    key: int
    velocity: int


def _quantity(number: int) -> bytes:
    """MIDI's variable-length number."""
    digits = [number & 127]
    while number := number >> 7:
        digits.append(number & 127 | 128)
    return bytes(reversed(digits))


def midi_file(notes: Iterable[Note], programs: Mapping[int, int]) -> bytes:
    """`programs` gives each channel's General MIDI instrument, counted from 0."""
    events = [(-1.0, bytes([0xC0 | channel, program])) for channel, program in programs.items()]
    for note in notes:
        events.append((note.start, bytes([0x90 | note.channel, note.key, note.velocity])))
        events.append((note.start + note.seconds, bytes([0x80 | note.channel, note.key, 0])))
    track, now = b"", 0
    for seconds, message in sorted(events):
        tick = max(round(seconds * _TICKS_PER_SECOND), 0)
        track, now = track + _quantity(tick - now) + message, tick
    track += b"\0\xff\x2f\0"
    return b"MThd" + struct.pack(">IHHH", 6, 0, 1, 480) + b"MTrk" + struct.pack(">I", len(track)) + track


def render(midi: bytes, seconds: float, soundfont: Path) -> Samples:
    """At most the first `seconds` of a MIDI file."""
    if not soundfont.exists():
        raise FileNotFoundError(f"There is no soundfont at {soundfont}: apt-get install fluid-soundfont-gm")
    with tempfile.NamedTemporaryFile(suffix=".mid") as file:
        file.write(midi)
        file.flush()
        options = f"-niq -r {2 * RATE} -o synth.dynamic-sample-loading=1 -T raw -O float -F -".split()
        command = ["fluidsynth", *options, str(soundfont), file.name]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as player:
            assert player.stdout
            data = player.stdout.read(int(seconds * 2 * RATE) * 8)
            player.kill()
    if not data:
        raise RuntimeError(f"FluidSynth played nothing: {' '.join(command)}")
    return at_peak(resample_poly(np.frombuffer(data, np.float32).reshape(-1, 2).mean(1), 1, 2))
