"""MaterialFoundry's SoundFxLibrary, whose workbook gives each file's author and licence."""

import io
from collections.abc import Iterator
from pathlib import PurePosixPath

import pandas as pd

from hf_bsed.audio.sources import read_audio

from ..clip import RATE, Clip, Origin
from ..exclusions import freesound_groups
from ..inputs import Clone, Inputs
from ..labels import BIRD, ROOSTER, WAVES
from ..licences import allowed_licence
from .named import Rules, effect

_RULES: Rules = [
    (r"battle-cry", "Screaming"),
    (r"yells|chatter|market|spell|howl|growl|moan|groan|zombie|angry", None),
    (r"cow-moo", "Moo"),
    (r"rooster", ROOSTER),
    (r"^fire", "Fire"),
    (r"door", "Door"),
    (r"forest-day", BIRD),
    (r"forest-night", "Insect"),
    (r"ocean", WAVES),
    (r"^rain", "Rain"),
    (r"drips", "Drip"),
    (r"^wind", "Wind"),
    (r"thunder", "Thunder"),
]


def clips(inputs: Inputs) -> Iterator[Clip]:
    clone = Clone(inputs.clones, "MaterialFoundry/SoundFxLibrary@59ee57facf")
    paths = {PurePosixPath(path).stem: path for path in clone.paths(".") if path.endswith(".mp3")}
    _, *sheets = pd.read_excel(io.BytesIO(clone.read("Attribution.xlsx")), None, header=None).values()
    table = pd.concat(sheets).fillna("").drop_duplicates(0, keep=False)
    for name, _, author, _, licence, address in table.itertuples(index=False):
        if name in paths and clone.holds(paths[name]):
            group = next(iter(freesound_groups(address)), f"soundfx-{author}")
            origin = Origin("soundfx", group, f"{author}, {address}", allowed_licence(licence) or licence)
            yield from effect(name, read_audio(clone.read(paths[name]), RATE), origin, inputs.checker, _RULES)
