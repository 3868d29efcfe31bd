"""Which recordings a run covers, and what they are called in its results."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from ..audio.folders import recordings_in
from ..core.bundled import EXAMPLE
from ..core.errors import BsedError
from ..labels.filenames import output_stems


def list_recordings(given: Sequence[str], with_example: bool, clips: Path | None) -> dict[str, Path]:
    """By name: a file's as given, or relative to the folder given unless two collide. `clips` is where clips go."""

    def is_among_clips(path: Path) -> bool:
        return clips is not None and Path(os.path.realpath(path)).is_relative_to(os.path.realpath(clips))

    by_name: dict[str, dict[Path, None]] = defaultdict(dict)
    if with_example:
        by_name[EXAMPLE.name][EXAMPLE] = None
    for name in given:
        path = Path(name)
        if not os.path.isdir(path):
            by_name[name][path] = None
            continue
        if is_among_clips(path):
            raise BsedError(f"{name}: clips saved there would pass for recordings. Give them a folder of their own.")
        found = [file for file in recordings_in(path) if not is_among_clips(file)]
        if not found:
            raise BsedError(f"{name}: there are no audio files in this folder.")
        for file in found:
            by_name[file.relative_to(path).as_posix()][file] = None
    if not by_name:
        raise BsedError("Name audio files or folders, or try --example.")
    return {name if len(files) == 1 else file.as_posix(): file for name, files in by_name.items() for file in files}


def stems_of(files: dict[str, Path]) -> dict[str, Path]:
    """Where each recording's files go in an output folder. Recordings of one name keep the folders that differ."""
    counts = Counter(path.stem for path in files.values())
    twins = {
        name: PureWindowsPath(os.path.abspath(path)).parts  # this kind of path reads both separators, and drives
        for name, path in files.items()
        if counts[path.stem] > 1 and (os.path.isabs(name) or ".." in name)
    }
    num_shared = len(os.path.commonprefix([parts[:-1] for parts in twins.values()]))
    names = {name: name for name in files}
    for name, parts in twins.items():
        names[name] = "/".join(part.strip(":\\/") for part in parts[num_shared:])
    stems = output_stems(names.values() if len(set(names.values())) == len(names) else names)
    return dict(zip(files, stems.values(), strict=True))
