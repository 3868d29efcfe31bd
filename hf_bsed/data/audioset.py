"""AudioSet Strong (Hershey et al., 2021): its classes, its tables, and the names that people give its audio."""

import functools
import json
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..audio.folders import audio_files
from ..core.errors import LabelError
from ..core.events import Event, merge_events
from ..labels.reading import parse_file
from ..labels.text import first_line
from .recordings import Recording

logger = logging.getLogger(__name__)

CLIP_LENGTH = 10.0
_PAPER_CLASSES = {
    "Alarm",
    "Bark",
    "Cough",
    "Explosion",
    "Gunshot",
    "Laughter",
    "Screaming",
    "Vehicle horn",
    "Whispering",
    "Whistling",
}
_FILE_NAME = re.compile(r"(.{11})(?:_(\d+(?:\.\d+)?)(?:[_-]\d+(?:\.\d+)?)?)?")


@functools.cache
def class_names() -> dict[str, str]:
    """The 447 classes of the training set, from Google's id to display name, in the order of the published models."""
    return json.loads(Path(__file__).with_name("audioset_classes.json").read_text(encoding="utf-8"))


def find_table(path: Path, split: str) -> Path | None:
    """`path` if it is one of Google's tables, or the table for `split` if it is their folder."""
    if path.is_dir():
        return min(path.glob(f"audioset_{'train' if split == 'train' else 'eval'}_strong*.tsv*"), default=None)
    return path if re.match(r"\W*segment_id\W+start_time_seconds", first_line(path)) else None


def read_table(table: Path) -> dict[str, list[Event]]:
    """Events by segment id, under the classes' names, with duplicates and overlaps merged."""
    names, clips = class_names(), parse_file(table).events
    known = {
        clip: [{**e, "label": names[e["label"]]} for e in own if e["label"] in names] for clip, own in clips.items()
    }
    merged = {clip: merge_events(own) for clip, own in known.items()}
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
    clips, rows = read_table(table), []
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


def select_classes(recordings: Sequence[Recording], classes: Mapping[str, Any] | None) -> list[Recording]:
    """Rename labels by `classes` (class -> its labels), and keep only the recordings that hold one of them."""
    if not classes:
        return list(recordings)
    names = {
        str(label): str(name) for name, own in classes.items() for label in (own if isinstance(own, list) else [own])
    }
    renamed = (
        replace(r, events=[{**e, "label": names[e["label"]]} for e in r.events if e["label"] in names])
        for r in recordings
    )
    kept = [recording for recording in renamed if recording.events]
    if not kept:
        raise LabelError(f"No recording has any of the labels that the recipe's classes name: {', '.join(names)}.")
    paper = " The paper has 15829 for training and 2394 for evaluation." * (set(classes) == _PAPER_CLASSES)
    logger.info(
        "The recipe's %d classes select %d of %d recordings.%s", len(classes), len(kept), len(recordings), paper
    )
    return kept
