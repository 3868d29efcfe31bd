"""Label files on the page: a table of detections to review, and the user's own labels, which are only shown."""

import logging
import os
import posixpath
import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path, PurePosixPath, PureWindowsPath

from ..audio.folders import files_below
from ..classifiers.results import ResultTables
from ..core.errors import BsedError, LabelError, some
from ..core.events import Event, widen_points
from ..core.paths import STATE, digest, relative_name
from ..evaluation.metrics.mistakes import KINDS
from ..labels.analysed import ENDING, path_beside
from ..labels.collected import UNNAMED, Collected, is_region
from ..labels.filenames import sites_of
from ..labels.locating import locate
from ..labels.reading import LABEL_SUFFIXES, parse_file
from ..labels.text import printable
from ..labels.units import to_seconds
from ..storage.ledger import Ledger, content_of
from .catalogue import NOTHING, Catalogue, ListedRecording

logger = logging.getLogger(__name__)

#: How a summary begins, and a table of frame scores, whose first row holds only numbers.
_OTHER_OUTPUT = re.compile(
    rb"event_label.events.seconds.minutes_recorded|\Aonset\toffset\t(?!event_label|label).*\n0\.0\t[\d.e\t-]+\r?\n"
)


def _exact(catalogue: Catalogue, file: Collected) -> dict[str, ListedRecording]:
    """All names in a table are paths from one folder: the table's own, the reviewed one, or one above that."""
    paths = {name: name.replace("\\", "/") for name in file.events if name != UNNAMED}
    paths |= {name: os.path.realpath(path) for name, path in paths.items() if os.path.isabs(path)}
    readings = (
        {name: found for name, path in paths.items() if (found := catalogue.at(os.path.normpath(base / path)))}
        for base in (file.path.resolve().parent, catalogue.folder, *catalogue.folder.parents)
    )
    return max(readings, key=len)


def _folders(name: str) -> tuple[str, ...]:
    return PurePosixPath(name.replace("\\", "/").casefold()).parent.parts


def _inexact(catalogue: Catalogue, file: Collected) -> dict[str, ListedRecording]:
    """For a file that gives no exact path: it names no recording, or no folders, or those of another computer."""
    place = relative_name(file.path.resolve(), catalogue.folder)
    near = "" if place.startswith("../") else posixpath.dirname(place)
    found = locate(file, catalogue.folder, catalogue.index, near)
    root = os.path.commonprefix([_folders(name) for name in file.events])
    is_whole = len(found) == len(file.events) > 1

    def fits(name: str, match: str) -> bool:
        theirs, ours = _folders(name), _folders(match)
        if len(theirs) > len(ours):
            above = theirs[: len(theirs) - len(ours)]
            is_foreign = PureWindowsPath(name).anchor or name in file.short_names
            is_elsewhere = sites_of("/".join([*above, "file"])) and (not is_foreign or Path(name).parent.is_dir())
            return above + ours == theirs and len(above) <= len(root) and not is_elsewhere
        if ours[len(ours) - len(theirs) :] != theirs:
            return False
        sites = sites_of(posixpath.join(near, name or "file"))
        if sites == sites_of(match) or (near and sites_of(place)):
            return sites == sites_of(match)
        if name == UNNAMED:
            return bool(near) or place.startswith("../")
        return is_whole or not _is_a_models(file)

    matches = {name: catalogue.at(match) for name, match in found.items() if fits(name, match)}
    return {name: recording for name, recording in matches.items() if recording}


def _events(catalogue: Catalogue, file: Collected) -> tuple[dict[ListedRecording, list[Event]], list[str]]:
    """A file's events by recording, and the names of the recordings that are missing.

    A missing recording is never taken for its namesake in another folder.
    """
    found = _exact(catalogue, file) or _inexact(catalogue, file)
    lost = [name or file.path.stem for name in file.events if name not in found]
    file.events = {name: file.events[name] for name, recording in found.items() if catalogue.holds(recording.path)}
    to_seconds(file, {name: found[name].path for name in file.events})
    events: dict[ListedRecording, list[Event]] = defaultdict(list)
    for name, rows in file.events.items():
        events[found[name]] += widen_points(event for event in rows if not is_region(event))
    return events, lost


def _file_events(catalogue: Catalogue, path: Path) -> tuple[dict[ListedRecording, list[Event]], list[str]]:
    file = parse_file(path, further=True)
    if file.tags:
        raise LabelError(f"{path}: it holds tags without times (weak labels), so it has no events to review.")
    return _events(catalogue, file)


def _folder_events(catalogue: Catalogue, path: Path) -> tuple[dict[ListedRecording, list[Event]], list[str]]:
    by_name = {recording.name: recording for recording in catalogue.recordings.values()}
    matched = ResultTables(path).match({name: recording.path for name, recording in by_name.items()})
    return {by_name[name]: widen_points(rows) for name, rows in matched.events.items()}, matched.faults


def load_detections(catalogue: Catalogue, path: Path) -> list[str]:
    """Take the rows of any label file, or of a folder of tables, as the detections, and return their labels."""
    events, lost = _folder_events(catalogue, path) if path.is_dir() else _file_events(catalogue, path)
    if lost and not events:
        raise BsedError(
            f"{path}: none of its recordings, such as {lost[0]}, is in {catalogue.folder}. "
            "Review the folder from which its paths begin."
        )
    if lost:
        _note_lost(catalogue, path.name, lost)
        logger.warning("%s", catalogue.notes[-1])
    for recording in catalogue.recordings.values():
        recording.detections = catalogue.pack(events[recording]) if recording in events else NOTHING
    return sorted(catalogue.labels)


def _note_lost(catalogue: Catalogue, table: str, lost: list[str]) -> None:
    catalogue.notes.append(f"{table}: the events of recordings that are not in the folder are left out: {some(lost)}.")


def load_own_labels(catalogue: Catalogue, leave_out: Collection[Path], exported: Collection[str]) -> None:
    """Attach the events of the user's label files in the folder. `exported` holds digests of the page's downloads."""
    exported = set(exported)
    skipped = {path.resolve() for path in leave_out}
    paths = [path for path in files_below(catalogue.folder, LABEL_SUFFIXES) if catalogue.holds(path)]
    detected = _written_by_detect({folder for path in paths for folder in path.parents})
    for path in paths:
        if path.resolve() in skipped or path.with_name("config.json").exists():
            continue
        name = path.relative_to(catalogue.folder)
        try:
            if not _is_output(path, detected, exported):
                _attach(catalogue, path, name)
        except (LabelError, OSError) as error:
            if catalogue.at(name.with_suffix("").as_posix()):  # any other file may just be a text
                catalogue.notes.append(str(error).replace(str(path), name.as_posix()))
    catalogue.changed()


def _written_by_detect(folders: Collection[Path]) -> set[str]:
    """The contents, as digests, of the files that were made from a recording for these folders."""
    ledgers = (Ledger(path) for folder in folders for path in (folder / STATE).glob("*.written"))
    return {written.content for ledger in ledgers for written in ledger.entries.values() if written.source}


def _is_output(path: Path, detected: Collection[str], exported: Collection[str]) -> bool:
    """Whether a file is known to be this program's before it is parsed."""
    if path.name.endswith(ENDING) or path_beside(path).exists() or content_of(path) in detected:
        return True
    data = path.read_bytes()
    return digest(data) in exported or bool(_OTHER_OUTPUT.search(data[:1_000_000]))


def _is_a_models(file: Collected) -> bool:
    """People write no scores, and no table of errors."""
    return any("score" in event or event.get("error") in KINDS for events in file.events.values() for event in events)


def _attach(catalogue: Catalogue, path: Path, name: Path) -> None:
    file = parse_file(path, further=True)
    if file.checked or _is_a_models(file) or not any(file.events.values()):
        return
    source = printable(name.as_posix())
    events, lost = _events(catalogue, file)
    if lost:
        _note_lost(catalogue, source, lost)
    for recording, rows in events.items():
        labels = [{key: row[key] for key in ("label", "start", "end", "low", "high") if key in row} for row in rows]
        recording.user_labels = recording.user_labels + [label | {"file": source} for label in labels]
