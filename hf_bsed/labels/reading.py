"""Reading any label file, recognised by its content."""

import contextlib
import logging
import os
import re
from collections import Counter
from pathlib import Path

from ..audio.containers import SUFFIXES
from ..audio.folders import audio_files
from ..core.errors import LabelError
from ..core.events import Event, sort_events
from ..core.paths import PathLike
from . import rttm
from .analysed import ENDING, FAILED, WAITING
from .collected import UNNAMED, Collected, NoEvents
from .documents import parse_document, parse_json, records_in_cells
from .elan import parse_eaf
from .filenames import NameIndex, base_name, default_audio_dir, is_audio_name, recording_names, shorter_names
from .locating import locate
from .parquet import is_parquet, read_parquet
from .praat import parse_textgrid
from .rows import read_records, split_rows
from .tables import parse_rows
from .text import parse_number, read_text
from .units import to_seconds

logger = logging.getLogger(__name__)

LABEL_SUFFIXES = frozenset(
    [".txt", ".tsv", ".csv", ".textgrid", ".json", ".jsonl", ".jams", ".rttm", ".ann", ".lab", ".tab", ".eaf"]
)


def parse_file(
    path: Path,
    label_column: str | None = None,
    encoding: str | None = None,
    further: bool = False,
    warned: set[str] | None = None,
) -> Collected:
    """Everything in one label file, without a look at its audio. Files that share `warned` repeat no warning."""
    text = "" if (is_binary := is_parquet(path)) else read_text(path, encoding)
    out = Collected(path, label_column, further, _warned=set() if warned is None else warned)
    head = text[:5000].lstrip()
    if is_binary:
        parse_document(read_parquet(path), out)
    elif "ootextfile" in head[:100].lower():
        parse_textgrid(text, out)
    elif head.startswith("<") and "<ANNOTATION_DOCUMENT" in head:
        parse_eaf(out)
    elif head.startswith("<?xml"):
        raise LabelError(f"{path}: the only XML that can be read is ELAN's. Export the labels as a table.")
    elif re.match(r'\{\s*["}]|\[\s*([\[\]{]|$)', head):
        parse_json(text, out)
    elif rttm.SIGNATURE.search(head):
        rttm.parse_rttm(text, out)
    else:
        rows, separator = split_rows(text, path)
        if "{" in text and (records := records_in_cells(rows, out)):
            parse_document(records, out)
        else:
            parse_rows(rows, out, separator)
    out.events = {name: sort_events(events) for name, events in out.events.items()}
    return out


def read_labels(
    path: PathLike,
    label_column: str | None = None,
    encoding: str | None = None,
    further: bool = False,
    audio_dir: PathLike | None = None,
) -> dict[str, list[Event]]:
    """Read a label file as {recording: events}, each event with `label`, `start`, `end` and perhaps `score`.

    Args:
        path: an Audacity, Raven, DCASE, CSV, TextGrid, ELAN, Label Studio, JAMS, JSON or RTTM file. If it names no
            recording, the audio file of the same name beside it is meant, or else its own name stands in.
        label_column: the column, or the tier, that holds the labels, if that is not clear.
        encoding: for files that are in none of UTF-8, UTF-16 and Windows-1252.
        further: keep `low` and `high` (Hz), `channel` (from 0) and every other column, under its own name. Rows
            whose `verdict` is `wrong` are then kept too.
        audio_dir: by default `audio/` beside the file, else its folder. Audio that is found there turns samples
            into seconds, and shows up times in another unit.
    """
    path = Path(path)
    file = parse_file(path, label_column, encoding, further)
    if file.tags:
        raise LabelError(
            f"{path}: it holds tags without times (weak labels), not events. Such a table is for train and evaluate."
        )
    audio = _find_audio(file, None if audio_dir is None else Path(audio_dir))
    if file.in_samples and (lost := [name for name, events in file.events.items() if events and name not in audio]):
        raise LabelError(
            f"{path}: its times count samples, and the audio of {lost[0] or path.stem}, which gives their rate, was "
            "not found. Give --audio-dir, or add a column sample_rate."
        )
    to_seconds(file, audio)
    if further:
        file.events |= {name: NoEvents(group) for name, group in file.groups.items() if file.events.get(name) == []}
    if file.checked and not further:
        _drop_verdicts(file)
    if UNNAMED in file.events:
        beside = _beside(path, path.parent)
        fallback = base_name(file.media) if is_audio_name(file.media) else recording_names(path)[-1]
        file.short_names[UNNAMED] = beside.name if beside else fallback
    uses = Counter(file.short_names.get(name, name) for name in file.events)
    short = {
        name: short_name for name, short_name in file.short_names.items() if uses[short_name] == 1 or name == UNNAMED
    }
    return {short.get(name, name): events for name, events in file.events.items()}


def _drop_verdicts(file: Collected) -> None:
    wrong = 0
    for name, events in file.events.items():
        file.events[name] = [event for event in events if event.pop("verdict", None) != "wrong"]
        wrong += len(events) - len(file.events[name])
    if wrong:
        logger.warning("%s: %d rows with the verdict 'wrong' are not events and are left out.", file.path, wrong)


def _beside(path: Path, folder: Path) -> Path | None:
    """The audio file in `folder` that is named after a label file."""
    stems = [*recording_names(path), *shorter_names(path.stem)]
    endings = [case for suffix in sorted(SUFFIXES) for case in (suffix, suffix.upper())]
    names = (name for stem in stems for name in ([stem] if is_audio_name(stem) else [stem + end for end in endings]))
    return next((folder / name for name in names if os.path.isfile(folder / name)), None)


def _find_audio(file: Collected, audio_dir: Path | None) -> dict[str, Path]:
    """The audio that is quick to find. The tree below the label file may be huge, so it is searched only at need."""
    folder = audio_dir or default_audio_dir(file.path)
    if list(file.events) == [UNNAMED]:
        places = [folder] if audio_dir else [file.path.parent, folder, file.path.absolute().parent.parent / "audio"]
        if beside := next(filter(None, (_beside(file.path, place) for place in places)), None):
            return {UNNAMED: beside}
        if not (file.in_samples or file.media or audio_dir):
            return {}
    names = []
    if file.in_samples or audio_dir or folder != file.path.parent:
        names = [path.relative_to(folder).as_posix() for path in audio_files(folder)]
    else:
        with contextlib.suppress(OSError):
            names = list(filter(is_audio_name, os.listdir(folder)))
    try:
        found = locate(file, folder, NameIndex(names, file.events, folder.absolute().name))
    except LabelError:
        if file.in_samples:
            raise
        return {}
    return {name: folder / path for name, path in found.items()}


def read_durations(path: PathLike) -> dict[str, float]:
    """A table with the columns `filename` and `duration`."""
    durations = {}
    for record in read_records(Path(path), ("filename", "duration"), has_times=not str(path).endswith(ENDING)):
        if record["filename"].lower() in ("total", "sum"):  # a spreadsheet's row of totals
            continue
        if record.get("status") in (FAILED, WAITING):  # the list of what was analysed serves as such a table too
            continue
        seconds = parse_number(record["duration"])
        if seconds is None or not 0 < seconds < float("inf"):
            raise LabelError(
                f"{path}: the duration {record['duration']!r} of {record['filename']} is not a positive number."
            )
        durations[record["filename"]] = seconds
    return durations
