"""Finding files in a tree."""

import os
from collections.abc import Collection
from pathlib import Path

from .containers import SUFFIXES


def files_below(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """Files with one of `suffixes`, in any letter case, sorted. Hidden files and folders are left out."""
    found, seen = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        seen.add(os.path.realpath(parent))
        folders[:] = sorted(f for f in folders if f[0] != "." and os.path.realpath(os.path.join(parent, f)) not in seen)
        found += [
            Path(parent, name) for name in names if name[0] != "." and os.path.splitext(name)[1].lower() in suffixes
        ]
    return sorted(found)


def audio_files(folder: Path) -> list[Path]:
    """The audio and video files in a tree."""
    return files_below(folder, SUFFIXES)
