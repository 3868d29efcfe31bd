"""Finding files in a tree."""

import codecs
import logging
import os
import re
from collections.abc import Callable, Collection
from pathlib import Path

from ..core.addresses import Address
from ..core.paths import BACKUPS, STATE
from .containers import SUFFIXES

logger = logging.getLogger(__name__)

_ALSO_TYPESCRIPT = (".ts", ".mts")
_CLIP_NAME = re.compile(r"(?P<recording>.*)_\d+\.\d{3}-\d+\.\d{3}\.wav", re.DOTALL)


def files_below(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """Files with one of `suffixes`, in any letter case, sorted. Backups and hidden files and folders are left out.

    Broken links are listed, so that reading them reports them. A folder that cannot be read gets a warning.
    """

    def skip(error: OSError) -> None:
        logger.warning("%s: the folder was skipped (%s).", error.filename, error.strerror)

    found = []
    seen = set()
    for parent, folders, names in os.walk(folder, onerror=skip, followlinks=True):
        seen.add(os.path.realpath(parent))
        folders[:] = sorted(
            name
            for name in folders
            if name[0] != "." and name != BACKUPS and os.path.realpath(os.path.join(parent, name)) not in seen
        )
        for name in names:
            suffix = os.path.splitext(name)[1].lower()
            if name[0] != "." and suffix in suffixes and not (suffix in _ALSO_TYPESCRIPT and _is_text(parent, name)):
                found.append(Path(parent, name))
    return sorted(found)


def _is_text(parent: str, name: str) -> bool:
    """A transport stream has zero bytes in its first packets, and source code has none."""
    path = os.path.join(parent, name)
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            head = file.read(4096)
    except OSError:
        return False
    return b"\0" not in head or head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def audio_files(folder: Path) -> list[Path]:
    """The audio and video files in a tree."""
    return files_below(folder, SUFFIXES)


def recordings_in(folder: Path) -> list[Path]:
    """Like `audio_files`, without the clips that `detect` saved in a folder further down."""
    files = audio_files(folder)
    stems = {file.stem for file in files}
    return [
        file for file in files if not _is_clip(file, folder, stems, lambda output: (folder / output / STATE).is_dir())
    ]


def recordings_at(address: Address) -> dict[str, Address]:
    """As `recordings_in`, by their names below the address."""
    found = address.files()
    outputs = {Path(name.partition(f"{STATE}/")[0]) for name in found if f"{STATE}/" in name}
    files = {
        file: name
        for name in found
        if (file := Path(name)).suffix.lower() in SUFFIXES
        and not any(part[0] == "." or part == BACKUPS for part in file.parts)
    }
    stems = {file.stem for file in files}
    names = (files[file] for file in sorted(files) if not _is_clip(file, Path(), stems, outputs.__contains__))
    return {name: found[name] for name in names}


def _is_clip(file: Path, root: Path, stems: Collection[str], is_output: Callable[[Path], bool]) -> bool:
    named = _CLIP_NAME.fullmatch(file.name)
    if not named:
        return False
    outputs = file.relative_to(root).parents[1:-1]  # a clip lies in its label's folder
    return named["recording"] in stems or any(map(is_output, outputs))
