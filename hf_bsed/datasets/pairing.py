"""Joining label files and a folder of audio into the rows of a dataset."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ..audio.folders import audio_files
from ..core.errors import LabelError, some
from ..labels.collected import UNNAMED, Collected, is_region
from ..labels.filenames import NameIndex, in_other_folders, recording_names
from ..labels.locating import locate
from ..labels.units import to_seconds

logger = logging.getLogger(__name__)

Row = dict[str, Any]


class InSeveralFolders(LabelError):
    """A labelled recording could be that of one audio folder or of another."""


class _Audio(NamedTuple):
    folder: Path
    name: str

    @property
    def path(self) -> Path:
        return self.folder / self.name


def pair(files: list[Collected], source: Path, folders: Sequence[Path]) -> list[Row]:
    """A row for each recording and kind of labels. What finds no partner is reported."""
    places = [file.path.parent.relative_to(source).as_posix() if source.is_dir() else "" for file in files]
    everything: list[_Audio] = []
    exact = _at_exact_paths(files[0], folders) if source.is_file() and files[0].checked else {}
    located = [exact] if exact else [{} for _ in files]
    for folder in [] if exact else folders:
        names = [path.relative_to(folder).as_posix() for path in audio_files(folder)]
        everything += [_Audio(folder, name) for name in names]
        for found, here in zip(located, _locate_all(files, places, folder, names), strict=True):
            for name, path in here.items():
                first = found.setdefault(name, _Audio(folder, path))
                if os.path.realpath(first.path) != os.path.realpath(folder / path):
                    raise InSeveralFolders(f"{source}: {name or path} could be {first.path} or {folder / path}.")
    rows: dict[tuple[_Audio, str], Row] = {}
    missing = []
    moved = []
    for file, found, near in zip(files, located, places, strict=True):
        paths = _paths(file, near)
        to_seconds(file, {name: audio.path for name, audio in found.items()})
        missing += [name or paths[name] for name in paths if name not in found]
        for name, audio in found.items():
            if in_other_folders(paths[name], audio.name):
                moved.append(f"{paths[name]} with {audio.name}")
            _add(rows, file, name, audio)
    where = " and ".join(map(str, folders))
    if not rows:
        wanted = f"none of the labelled recordings, such as {missing[0]}," if missing else "no labelled recording"
        raise LabelError(
            f"{source}: {wanted} is among the {len(everything)} audio files in {where}. Is --audio-dir right?"
        )
    if missing:
        logger.warning("%d labelled recordings are not in %s and are left out: %s", len(missing), where, some(missing))
    if moved:
        logger.warning("%d recordings were paired by name, though their folders differ: %s", len(moved), some(moved))
    labelled = {audio for audio, _ in rows}
    if source.is_dir() and (unlabelled := [audio.name for audio in everything if audio not in labelled]):
        logger.warning(
            "%d audio files have no label file and are left out (an empty one means 'no events'): %s",
            len(unlabelled),
            some(unlabelled),
        )
    return _finish(rows, source)


def _locate_all(files: list[Collected], places: list[str], folder: Path, names: list[str]) -> list[dict[str, str]]:
    asked = (path for file, near in zip(files, places, strict=True) for path in _paths(file, near).values())
    index = NameIndex(names, asked, folder.absolute().name)
    located = [locate(file, folder, index, near) for file, near in zip(files, places, strict=True)]
    _prefer_plain_names(files, located, places, index)
    return located


def _at_exact_paths(checks: Collected, folders: Sequence[Path]) -> dict[str, _Audio]:
    """A review names recordings by their paths from its folder, so a missing one is not its namesake elsewhere."""

    def read_from(base: Path) -> dict[str, _Audio]:
        names = [path.relative_to(base).as_posix() for path in audio_files(base)]
        known = {spelling.casefold(): name for name in names for spelling in (os.path.splitext(name)[0], name)}
        paths = {name: name.replace("\\", "/") for name in checks.events}
        found = {name: p if os.path.isfile(base / p) else known.get(p.casefold()) for name, p in paths.items()}
        return {name: _Audio(base, path) for name, path in found.items() if path}

    if len(folders) != 1:
        return {}
    is_default = folders[0] == checks.path.parent / "audio"
    return max(map(read_from, [checks.path.parent, *folders] if is_default else folders), key=len)


def _paths(file: Collected, near: str) -> dict[str, str]:
    """Where a label file in the folder `near` places each of its recordings."""
    return {name: PurePosixPath(near, name or file.path.name).as_posix() for name in [*file.events, *file.tags]}


def _prefer_plain_names(
    files: list[Collected], located: list[dict[str, str]], places: list[str], index: NameIndex
) -> None:
    """Beside `a.txt`, a file such as `a.BirdNET.results.txt` is a tool's output and not more of the labels."""
    guessed = [
        UNNAMED in found
        and not file.media
        and not any(index.find_whole(name, near) for name in recording_names(file.path))
        for file, found, near in zip(files, located, places, strict=True)
    ]
    sure = {
        path
        for file, found, is_guess in zip(files, located, guessed, strict=True)
        if not (is_guess or file.tags)
        for path in found.values()
    }
    for file, found, is_guess in zip(files, located, guessed, strict=True):
        if is_guess and found[UNNAMED] in sure:
            logger.warning("Skipped %s: %s has labels under its own name.", file.path, found.pop(UNNAMED))
            file.events.clear()


def _add(rows: dict[tuple[_Audio, str], Row], file: Collected, name: str, audio: _Audio) -> None:
    column = "tags" if file.tags else "events"
    kind = "checks" if file.checked and not file.tags else column
    if (audio, kind) in rows:
        logger.warning("%s: %s has labels elsewhere too; all of them are used.", file.path, audio.name)
    row = rows.setdefault((audio, kind), {"audio": audio.path, "filename": audio.name, column: []})
    row["group"] = row.get("group") or file.groups.get(name)
    if file.tags:
        row["tags"] = list(dict.fromkeys(row["tags"] + file.tags[name]))
    else:
        row["events"] = row["events"] + file.events[name]


def _finish(rows: dict[tuple[_Audio, str], Row], source: Path) -> list[Row]:
    """Set regions and wrong rows apart, and check tags against the events of the same recording."""
    groups = {audio: row["group"] for (audio, _), row in rows.items() if row["group"]}
    needless = set()
    for (audio, kind), row in rows.items():
        row["group"] = groups.get(audio)
        if kind == "tags":
            continue
        wrong = [event for event in row["events"] if event.get("verdict") == "wrong" and not is_region(event)]
        right = [event for event in row["events"] if event.get("verdict") != "wrong"]
        row["events"] = [event for event in right if not is_region(event)]
        row["regions"] = [{"start": event["start"], "end": event["end"]} for event in right if is_region(event)]
        if kind == "checks":
            row |= {"absent": wrong, "checked": True}
        if (audio, "tags") not in rows:
            continue
        tags = set(rows[audio, "tags"]["tags"])
        labels = {event["label"] for event in row["events"]}
        is_complete = kind == "events" and not row["regions"]
        if labels - tags or (is_complete and tags - labels):
            raise LabelError(
                f"{source}: the tags of {audio.name} ({', '.join(sorted(tags)) or 'none'}) contradict its events "
                f"({', '.join(sorted(labels)) or 'none'}). Correct one of them."
            )
        if is_complete:
            needless.add((audio, "tags"))
    return [row for key, row in rows.items() if key not in needless]
