"""Finding the audio of each recording in a label file."""

import logging
import os
from pathlib import Path, PurePosixPath

from ..core.errors import LabelError
from ..core.events import sort_events
from .collected import UNNAMED, Collected
from .filenames import NameIndex, is_audio_name, recording_names

logger = logging.getLogger(__name__)


def locate(file: Collected, folder: Path, index: NameIndex, near: str = "") -> dict[str, str]:
    """The path below `folder` of each recording that is there. `near` is the label file's place in such a tree."""
    try:
        found = {name: path for name in [*file.events, *file.tags] if (path := _find(name, file, folder, index, near))}
        if not found and file.may_be_tiers and (only_audio := _find(UNNAMED, file, folder, index, near)):
            logger.warning(
                "%s: %s name no recording, and are taken as tiers of %s.",
                file.path,
                ", ".join(file.events)[:100],
                only_audio,
            )
            file.events = {UNNAMED: sort_events(event for events in file.events.values() for event in events)}
            return {UNNAMED: only_audio}
    except LabelError as error:
        raise LabelError(f"{file.path}: {error}") from error
    first: dict[str, str] = {}
    for name, path in found.items():
        folders = [
            PurePosixPath(spelling.replace("\\", "/").lower()).parent.parts
            for spelling in (first.setdefault(path, name), name)
        ]
        shorter, longer = sorted(folders, key=len)
        if shorter and shorter != longer[-len(shorter) :]:
            raise LabelError(
                f"{file.path}: {first[path]} and {name} could both be {folder / path}. Put the audio in such folders."
            )
    return found


def _find(name: str, file: Collected, folder: Path, index: NameIndex, near: str) -> str | None:
    if name == UNNAMED:
        by_name = next(filter(None, (index.find_whole(option, near) for option in recording_names(file.path))), None)
        return by_name or (file.media and index.find(file.media, near)) or index.find(file.path.stem, near)
    path = folder / near / name
    is_there = name not in file.short_names and os.path.isfile(path)  # it may be hidden, or outside the folder
    if not (is_there and is_audio_name(name)) and (found := index.find(name, near)):
        return found
    return Path(near, name).as_posix() if is_there and path.suffix.lower() != ".eaf" else None
