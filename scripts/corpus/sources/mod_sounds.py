"""The sound effects of AntumMT/mod-sounds, whose `sources.md` gives each file's author and licence."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

from hf_bsed.audio.sources import read_audio

from ..clip import RATE, Clip, Origin
from ..exclusions import freesound_groups
from ..inputs import Clone, Inputs
from ..licences import allowed_licence
from .named import effect


def read_sources(text: str) -> dict[str, Origin]:
    """Origins by file name pattern. A row's first cell is `[pattern][link]`, or `[link][]` with an optional `*`."""
    links = dict(re.findall(r"^\[(.+?)\]: (\S+)", text, re.MULTILINE))
    origins, prefix = {}, ""
    for line in text.splitlines():
        if heading := re.match(r"\| Filename \(sounds_(\w*)\)", line):
            prefix = heading[1]
        elif row := re.match(r"\| \[(.+)\]\[(\w*)\](\*?) *\| (.+?) *\| (.+?) *\|", line):
            pattern, link, star, author, licence = row.groups()
            address = links.get(link or pattern, "")
            group = next(iter(freesound_groups(address)), f"mod-sounds-{link or pattern}")
            licence = allowed_licence(licence) or licence
            origins[prefix + pattern + star] = Origin("mod-sounds", group, f"{author}, {address}", licence)
    return origins


def clips(inputs: Inputs) -> Iterator[Clip]:
    clone = Clone(inputs.clones, "AntumMT/mod-sounds@a002ea8e3b")
    origins = read_sources(clone.read("sources.md").decode())
    for path in clone.paths("sounds"):
        name = PurePosixPath(path).stem.removeprefix("sounds_")
        patterns = [pattern for pattern in origins if fnmatchcase(name, pattern)]
        if patterns and path.endswith(".ogg"):
            origin = origins[name if name in origins else max(patterns, key=len)]
            yield from effect(name, read_audio(clone.read(path), RATE), origin, inputs.checker)
