"""Label files on the page: a table of detections to review, and the user's own labels, which are only shown."""

import logging
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from ..audio.folders import files_below
from ..core.errors import BsedError, LabelError, some
from ..core.events import Event, widen_points
from ..labels.collected import is_region
from ..labels.locating import locate
from ..labels.reading import LABEL_SUFFIXES, parse_file, read_labels
from ..labels.text import printable
from ..labels.units import to_seconds
from .catalogue import NOTHING, Catalogue, ListedRecording

logger = logging.getLogger(__name__)


def load_detections(catalogue: Catalogue, path: Path) -> list[str]:
    """Take the rows of any label file as the detections, and return their labels."""
    table = read_labels(path, further=True, audio_dir=catalogue.folder)
    events: dict[ListedRecording, list[Event]] = defaultdict(list)
    lost = []
    for name, rows in table.items():
        if recording := catalogue.named(name):
            events[recording] += widen_points(event for event in rows if not is_region(event))
        else:
            lost.append(name)
    if lost and not events:
        raise BsedError(f"{path}: none of its recordings, such as {lost[0]}, is in {catalogue.folder}.")
    if lost:
        catalogue.notes.append(f"{path.name}: {len(lost)} of its recordings are not in the folder: {some(lost)}.")
        logger.warning("%s", catalogue.notes[-1])
    for recording in catalogue.recordings.values():
        recording.detections = catalogue.pack(events[recording]) if recording in events else NOTHING
    return sorted(catalogue.labels)


def load_own_labels(catalogue: Catalogue, leave_out: Collection[Path]) -> None:
    """Attach the events of the label files in the folder. Checks, tags and scored tables are not such labels."""
    skipped = {path.resolve() for path in leave_out}
    for path in files_below(catalogue.folder, LABEL_SUFFIXES):
        if path.resolve() in skipped or not catalogue.holds(path) or path.with_name("config.json").exists():
            continue
        name = path.relative_to(catalogue.folder)
        try:
            _attach(catalogue, path, name)
        except LabelError as error:
            if catalogue.named(name.with_suffix("").as_posix()):  # any other file may just be a text
                catalogue.notes.append(str(error).replace(str(path), name.as_posix()))
    catalogue.changed()


def _attach(catalogue: Catalogue, path: Path, name: Path) -> None:
    file = parse_file(path)
    if file.checked or all("score" in event for events in file.events.values() for event in events):
        return
    near = name.parent.as_posix() if name.parent.parts else ""
    names = locate(file, catalogue.folder, catalogue.index, near)
    found = {
        key: recording
        for key, value in names.items()
        if (recording := catalogue.named(value)) and catalogue.holds(recording.path)
    }
    file.events = {key: events for key, events in file.events.items() if key in found}
    to_seconds(file, {key: found[key].path for key in file.events})
    source = {"further": {"file": printable(name.as_posix())}}
    for key, events in file.events.items():
        found[key].user_labels = found[key].user_labels + [
            event | source for event in widen_points(events) if not is_region(event)
        ]
