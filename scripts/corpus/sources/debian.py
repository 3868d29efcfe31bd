"""Music, effects and ambience from Debian's games and desktops."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

from hf_bsed.audio.sources import read_audio

from ..clip import RATE, Clip, Origin
from ..exclusions import freesound_groups
from ..inputs import Inputs
from ..licences import allowed_licence
from .named import effect, track
from .packages import Terms, read_copyright, terms_of, unpacked

logger = logging.getLogger(__name__)

#: For each package, a folder under /usr/share and that folder's path in the source, which the copyright file uses.
_FOLDERS = {
    "blobwars-data": ("games/blobwars", ""),
    "endless-sky-data": ("games/endless-sky", ""),
    "lomiri-sounds": ("sounds", "share/sounds/"),
    "minetest-data": ("games/minetest/games/minetest_game", "mtg/"),
    "naev-data": ("naev", ""),
    "redeclipse-data": ("games/redeclipse", ""),
    "sonic-pi-samples": ("sonic-pi", "etc/"),
    "supertuxkart-data": ("games/supertuxkart", ""),
    "torus-trooper-data": ("games/torus-trooper", ""),
    "tumiki-fighters-data": ("games/tumiki-fighters", ""),
}
#: These copyright files are in prose, and give one licence for everything.
_IN_PROSE = dict.fromkeys(
    ["torus-trooper-data", "tumiki-fighters-data"], Terms(("*",), "Kenta Cho", "BSD-2-clause", "")
)
_MUSIC = re.compile(r"music|ringtones/|/maps/|samples/(loop_(?!3d)|guit_|ambi_(choir|piano))")
#: Single notes and drum hits, which are neither music nor clearly something else; sounds under a paragraph for code.
_SKIPPED = re.compile(r"samples/(bass|bd|drum|elec|sn|tabla)_|notifications/|mods/carts/")


def clips(inputs: Inputs) -> Iterator[Clip]:
    for package, (folder, prefix) in _FOLDERS.items():
        share = unpacked(package, inputs.downloads) / "usr/share"
        stated = read_copyright((share / "doc" / package / "copyright").read_text(encoding="utf-8"))
        paragraphs = [_IN_PROSE[package]] if package in _IN_PROSE else stated
        for path in sorted(filter(_is_audio, (share / folder).rglob("*"))):
            inside = path.relative_to(share / folder)
            terms = terms_of(prefix + inside.as_posix(), paragraphs)
            licence = terms and allowed_licence(terms.licence)
            # A paragraph for everything speaks of the code; audio counts only where one names it or its folder.
            if not terms or not licence or (terms.patterns == ("*",) and package not in _IN_PROSE):
                continue
            if _SKIPPED.search(inside.as_posix()):
                continue
            name, uploads = f"{package}/{inside.with_suffix('')}", freesound_groups(terms.text)
            is_music = bool(_MUSIC.search(inside.as_posix())) or (package in _IN_PROSE and path.suffix == ".ogg")
            group = f"{package}-{path.stem if is_music else re.sub(r'[^a-z].*', '', path.stem.lower())}"
            credit = ", ".join([terms.holder, *(f"https://freesound.org/s/{upload[2:]}/" for upload in uploads)])
            origin = Origin(f"debian/{package}", uploads[0] if len(uploads) == 1 else group, credit, licence)
            try:
                samples = read_audio(path, RATE)
            except ValueError as error:
                logger.warning("Skipped %s", error)
                continue
            yield from (track if is_music else effect)(name, samples, origin, inputs.checker)


def _is_audio(path: Path) -> bool:
    """By content, since some games leave their files' extensions off."""
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(36)
    return start[:4] == b"fLaC" or start[8:12] == b"WAVE" or (start[:4] == b"OggS" and b"vorbis" in start)
