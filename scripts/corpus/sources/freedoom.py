"""Freedoom's music, played through the soundfont, and its sound effects."""

import struct
from collections.abc import Iterator

import numpy as np

from hf_bsed.audio.sources import read_audio

from ..clip import RATE, Clip, Origin
from ..inputs import Inputs
from ..synthesis.midi import SOUNDFONT_CREDIT, render
from .named import effect, track
from .packages import unpacked

_CREDIT, _LICENCE = "Contributors to the Freedoom project", "BSD-3-clause"


def _lumps(wad: bytes) -> Iterator[tuple[str, bytes]]:
    count, directory = struct.unpack_from("<ii", wad, 4)
    for start, size, name in struct.iter_unpack("<ii8s", wad[directory : directory + 16 * count]):
        yield name.rstrip(b"\0").decode().lower(), wad[start : start + size]


def clips(inputs: Inputs) -> Iterator[Clip]:
    wads = sorted(unpacked("freedoom", inputs.downloads).glob("usr/share/games/doom/freedoom?.wad"))
    lumps = {name: data for wad in wads for name, data in _lumps(wad.read_bytes()) if name[:2] in ("d_", "ds")}
    for data, name in {data: name for name, data in lumps.items()}.items():
        if data.startswith(b"MThd"):
            origin = Origin("synthesis", f"freedoom-{name}", f"{_CREDIT}; {SOUNDFONT_CREDIT}", _LICENCE)
            yield from track(name, render(data, 60, inputs.soundfont), origin, inputs.checker, most=2)
        elif data.startswith(b"\3\0"):  # 8-bit samples after a header of format, rate and count
            array = np.frombuffer(data, np.uint8, offset=8).astype(np.float32) / 128 - 1
            samples = read_audio({"array": array, "sampling_rate": int.from_bytes(data[2:4], "little")}, RATE)
            origin = Origin("debian/freedoom", f"freedoom-{name[2:5]}", _CREDIT, _LICENCE)
            yield from effect(name[2:], samples, origin, inputs.checker)
