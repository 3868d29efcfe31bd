"""AudioSet Strong (Hershey et al., 2021): its classes, its tables, and the names that people give its audio."""

import functools
import json
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..audio.folders import audio_files
from ..core.errors import LabelError
from ..core.events import Event, merge_events
from ..labels.reading import parse_file
from ..labels.text import first_line

logger = logging.getLogger(__name__)

CLIP_LENGTH = 10.0
#: The ontology's names for the classes that the strong set calls otherwise.
_ONTOLOGY_NAMES = {
    "Bicycle": "Bicycle, tricycle",
    "Blender": "Blender, food processor",
    "Canidae, dogs, wolves": "Canidae, wild dogs, wolves",
    "Chink, clink": "Glass chink, clink",
    "Duck": "Ducks, geese, waterfowl",
    "Field recording": "Unmodified field recording",
    "Gurgling": "Gurgling, bubbling",
    "Shatter": "Glass shatter",
    "Stream": "Stream, river",
    "Tire squeal": "Tire squeal, skidding",
    "Vehicle horn, car horn, honking": "Vehicle horn, car horn, honking, toot",
    "White noise": "White noise, pink noise",
}
#: The classes that occur only in the evaluation set, and are therefore not scored.
_EVALUATION_ONLY = {
    "Heart murmur",
    "Outside, rural or natural",
    "Silence",
    "Source-ambiguous sounds",
    "Specific impact sounds",
    "Studio recording",
    "Throbbing",
    "Unmodified field recording",
    "Vibration",
}
_ID = re.compile(r"/[mgt]/\w+")
_FILE_NAME = re.compile(r"(.{11})(?:_(\d+(?:\.\d+)?)(?:[_-]\d+(?:\.\d+)?)?)?")


@functools.cache
def class_names() -> dict[str, str]:
    """The 447 classes of the training set, from Google's id to display name, in the order of the published models."""
    return json.loads(Path(__file__).with_name("audioset_classes.json").read_text(encoding="utf-8"))


def strong_name(label: str) -> str:
    """The strong set's name for a class that is given by its id or by its name in the ontology."""
    return class_names().get(label) or _ONTOLOGY_NAMES.get(label, label)


def standard_events(events: Sequence[Event]) -> list[Event]:
    """A clip's events from a copy of the dataset, as Google's tables give them: named, selected and merged alike."""
    named = ({**event, "label": strong_name(event["label"])} for event in events if event["label"])
    return merge_events(e for e in named if e["label"] not in _EVALUATION_ONLY and not _ID.fullmatch(e["label"]))


def find_table(path: Path, split: str) -> Path | None:
    """`path` if it is one of Google's tables, or the table for `split` if it is their folder."""
    if path.is_dir():
        return min(path.glob(f"audioset_{'train' if split == 'train' else 'eval'}_strong*.tsv*"), default=None)
    return path if re.match(r"\W*segment_id\W+start_time_seconds", first_line(path)) else None


def read_table(table: Path) -> dict[str, list[Event]]:
    """Events by segment id, under the classes' names, with duplicates and overlaps merged."""
    names = class_names()
    clips = parse_file(table).events
    known = {
        clip: [{**e, "label": names[e["label"]]} for e in events if e["label"] in names]
        for clip, events in clips.items()
    }
    merged = {clip: merge_events(events) for clip, events in known.items()}
    rows, kept, events = (sum(map(len, table.values())) for table in (clips, known, merged))
    logger.info(
        "%s: %d rows; %d are outside the 447 classes, and %d merge with an event of their class.",
        table,
        rows,
        rows - kept,
        kept - events,
    )
    return merged


def index(table: Path, folder: Path) -> list[dict[str, Any]]:
    """Dataset rows for the clips of `table` whose audio is somewhere below `folder`."""
    files: dict[tuple[str, int | None], Path] = {}
    for path in audio_files(folder):
        for stem in {path.stem, path.stem.removeprefix("Y")}:  # some ids really begin with Y, so both readings count
            if match := _FILE_NAME.fullmatch(stem):
                starts = [round(float(match[2]) * unit) for unit in (1, 1000)] if match[2] else [None]
                files.update({(match[1], start): path for start in starts})
    clips = read_table(table)
    rows = []
    for clip, events in clips.items():
        video, _, start = clip.rpartition("_")
        if found := files.get((video, int(start) if start.isdecimal() else None)) or files.get((video, None)):
            rows.append({"audio": found, "filename": clip, "events": events, "duration": CLIP_LENGTH})
    if not rows:
        raise LabelError(
            f"{table}: the audio of none of its {len(clips):,} clips is in {folder}. Is --audio-dir right?"
        )
    level = logging.WARNING if len(rows) < len(clips) else logging.INFO
    logger.log(
        level,
        "Found the audio of %d of %d AudioSet clips; %d are missing.",
        len(rows),
        len(clips),
        len(clips) - len(rows),
    )
    return rows
