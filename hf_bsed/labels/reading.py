"""Reading any label file, recognised by its content."""

import re
from pathlib import Path

from ..audio.containers import SUFFIXES
from ..core.errors import LabelError
from ..core.events import Event, sort_events
from ..core.files import PathLike
from . import rttm
from .collected import UNNAMED, Collected
from .documents import parse_json
from .praat import parse_textgrid
from .rows import read_records
from .tables import parse_table
from .text import parse_number, read_text

LABEL_SUFFIXES = frozenset(
    [".txt", ".tsv", ".csv", ".textgrid", ".json", ".jsonl", ".jams", ".rttm", ".ann", ".lab", ".tab"]
)
_DECORATION = re.compile(r"(\.Table\.\d+)?\.selections$|[ ._-](labels?|annotations?|events)$", re.IGNORECASE)


def parse_file(path: Path, label_column: str | None = None, encoding: str | None = None) -> Collected:
    """Everything in one label file."""
    text, out = read_text(path, encoding), Collected(path)
    head = text[:5000].lstrip()
    if "ootextfile" in head[:100].lower():
        parse_textgrid(text, out, label_column)
    elif re.match(r'\{\s*["}]|\[\s*([\[\]{]|$)', head):
        parse_json(text, out, label_column)
    elif rttm.SIGNATURE.search(head):
        rttm.parse_rttm(text, out)
    else:
        parse_table(text, out, label_column)
    out.events = {name: sort_events(events) for name, events in out.events.items()}
    return out


def recording_names(path: Path) -> list[str]:
    """What the recording of a label file may be called, best first: `a.Table.1.selections.txt` belongs to `a`."""
    return list(dict.fromkeys([path.stem, _DECORATION.sub("", path.stem)]))


def read_labels(path: PathLike, label_column: str | None = None, encoding: str | None = None) -> dict[str, list[Event]]:
    """Read a label file as {recording: events}, each event with `label`, `start`, `end` and perhaps `score`.

    Args:
        path: an Audacity, Raven, DCASE, CSV, TextGrid, Label Studio, JAMS or RTTM file. If it names no
            recording, the audio file of the same name beside it is meant, or else its own name stands in.
        label_column: the column, or TextGrid tier, that holds the labels, if that is not clear.
        encoding: for files that are in none of UTF-8, UTF-16 and Windows-1252.
    """
    path = Path(path)
    events = parse_file(path, label_column, encoding).events
    if UNNAMED in events:
        stems = recording_names(path)
        names = (stem + case for stem in stems for suffix in sorted(SUFFIXES) for case in (suffix, suffix.upper()))
        name = next((name for name in names if len(name) < 250 and (path.parent / name).exists()), stems[-1])
        events[name] = events.pop(UNNAMED)
    return events


def read_durations(path: PathLike) -> dict[str, float]:
    """A table with the columns `filename` and `duration`."""
    durations = {}
    for record in read_records(Path(path), ("filename", "duration")):
        seconds = parse_number(record["duration"])
        if seconds is None or not 0 < seconds < float("inf"):
            raise LabelError(
                f"{path}: the duration {record['duration']!r} of {record['filename']} is not a positive number."
            )
        durations[record["filename"]] = seconds
    return durations
