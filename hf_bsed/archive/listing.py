"""Which recordings a run covers, what they are called in its results, and whether they have changed."""

import hashlib
import os
import uuid
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath

from ..audio.folders import recordings_at, recordings_in
from ..core.addresses import Address
from ..core.bundled import EXAMPLE
from ..core.errors import BsedError
from ..core.paths import PathLike, digest, is_device
from ..labels.filenames import output_stems

Source = Path | Address

_HEAD = 1 << 14


def list_recordings(given: Sequence[str], with_example: bool, clips: PathLike | None) -> dict[str, Source]:
    """By name: a file's as given, or relative to the folder given unless two collide. `clips` is where clips go."""

    def is_among_clips(path: PathLike) -> bool:
        return clips is not None and Path(os.path.realpath(path)).is_relative_to(os.path.realpath(clips))

    by_name: dict[str, list[Source]] = defaultdict(list)
    if with_example:
        by_name[EXAMPLE.name].append(EXAMPLE)
    for name in given:
        below = _below(name)
        if below and is_among_clips(name):
            raise BsedError(f"{name}: clips saved there would pass for recordings. Give them a folder of their own.")
        found: Mapping[str, Source] = {name: name if isinstance(name, Address) else Path(name)}
        if below is not None:
            found = {own: file for own, file in below.items() if not is_among_clips(file)}
        if not found:
            raise BsedError(f"{name}: there are no audio files in this folder.")
        for own, file in found.items():
            if file not in by_name[own]:
                by_name[own].append(file)
            elif below is None and getattr(by_name[own][0], "url", None) != getattr(file, "url", None):
                raise BsedError(f"{name}: two addresses differ only in their credentials or after their ?.")
    if not by_name:
        raise BsedError("Name audio files or folders, or try --example.")
    return {str(name) if len(files) == 1 else _whole(file): file for name, files in by_name.items() for file in files}


def _below(name: str) -> Mapping[str, Source] | None:
    """The recordings in a folder, by their names from there; `None` for a file."""
    if isinstance(name, Address):
        return recordings_at(name) if name.is_folder() else None
    if not os.path.isdir(name):
        return None
    depth = len(Path(name).parts)
    return {"/".join(file.parts[depth:]): file for file in recordings_in(Path(name))}


def _whole(file: Source) -> str:
    return file.as_posix() if isinstance(file, Path) else str(file)


def version_of(file: Source) -> str | None:
    """Changes with a recording, but not when it moves; `None` if it is not there.

    Two recorders on one schedule give files of one name, size and time, so their first bytes count too.
    """
    try:
        if isinstance(file, Address):
            return digest(file.facts())
        if is_device(file):
            return uuid.uuid4().hex
        with file.open("rb") as opened:
            status = os.fstat(opened.fileno())
            return digest(status.st_size, status.st_mtime_ns, hashlib.sha256(opened.read(_HEAD)).digest())
    except (OSError, ValueError):
        return None


def stems_of(files: Mapping[str, Source]) -> dict[str, Path]:
    """Where each recording's files go in an output folder. Recordings of one name keep the folders that differ."""
    paths = {name: Path(file.inner) if isinstance(file, Address) else file for name, file in files.items()}
    counts = Counter(path.stem for path in paths.values())
    twins = {
        name: PureWindowsPath(os.path.abspath(path)).parts  # this kind of path reads both separators, and drives
        for name, path in paths.items()
        if counts[path.stem] > 1 and (os.path.isabs(name) or ".." in name or "://" in name)
    }
    num_shared = len(os.path.commonprefix([parts[:-1] for parts in twins.values()]))
    names = {name: paths[name].name if "://" in name else name for name in files}
    for name, parts in twins.items():
        names[name] = "/".join(part.strip(":\\/") for part in parts[num_shared:])
    stems = output_stems(names.values() if len(set(names.values())) == len(names) else names)
    return dict(zip(files, stems.values(), strict=True))
