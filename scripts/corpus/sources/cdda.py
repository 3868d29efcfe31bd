"""The CC-Sounds pack of Cataclysm: Dark Days Ahead, whose folders each have a table of credits."""

import re
from collections.abc import Iterator
from pathlib import PurePosixPath

from hf_bsed.audio.sources import read_audio

from ..clip import RATE, Clip, Origin
from ..exclusions import freesound_groups
from ..inputs import Clone, Inputs
from ..labels import ALARM, GUNSHOT, HORN, STEPS
from ..licences import allowed_licence
from .named import Rules, effect

_FOLDER = "sound/CC-Sounds"
_RULES: Rules = [
    (r"scream", "Screaming"),
    (r"laugh", "Laughter"),
    (r"breathing", "Breathing"),
    (r"^(speech|radio|deal_damage|mon_death|clean_up|menu)|fatigue|laser|monster_guns|rocket|launcher|portal", None),
    (r"alarm|rear_beeper", ALARM),
    (r"siren", "Siren"),
    (r"church", "Church bell"),
    (r"horn", HORN),
    (r"^fire_gun.(generic|handguns|machineguns|rifles|shotguns)", GUNSHOT),
    (r"^explosion", "Explosion"),
    (r"smash_success_glass|smash_glass|window.window_smash", "Glass shatter"),
    (r"^engine", "Engine"),
    (r"thunder", "Thunder"),
    (r"rain|drizzle", "Rain"),
    (r"snowstorm|flurries", "Wind"),
    (r"walk", STEPS),
    (r"^(open|close)_door.door|^vehicle_(open|close).door", "Door"),
]


def read_credits(text: str) -> dict[str, Origin]:
    """Origins by file name. A file that is mixed from several recordings has several rows, and gets no origin."""
    rows = re.findall(r"^\| *(\S+\.ogg) *\| *(.*?) *\| *\*\*(.*?)\*\* *\| *(.*?) *\|", text, re.MULTILINE)
    names = [row[0] for row in rows]
    origins = {}
    for name, author, licence, address in rows:
        if names.count(name) == 1:
            group = next(iter(freesound_groups(address)), f"cdda-{author}")
            origins[name] = Origin("cdda", group, f"{author}, {address}", allowed_licence(licence) or licence)
    return origins


def clips(inputs: Inputs) -> Iterator[Clip]:
    clone = Clone(inputs.clones, "Fris0uman/CDDA-Soundpacks@88586bb600")
    paths = set(map(PurePosixPath, clone.paths(_FOLDER)))
    for table in sorted(path for path in paths if path.name == "credits.md"):
        for filename, origin in read_credits(clone.read(str(table)).decode()).items():
            if (path := table.with_name(filename)) in paths:
                name = ".".join(path.relative_to(_FOLDER).with_suffix("").parts)
                yield from effect(name, read_audio(clone.read(str(path)), RATE), origin, inputs.checker, _RULES)
