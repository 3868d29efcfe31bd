"""Writing events for spreadsheets, programs, Audacity, Raven and Praat."""

import csv
import io
import itertools
import json
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from ..audio.containers import SUFFIXES
from ..core.errors import BsedError, check_names
from ..core.events import Event, sort_events
from ..core.files import PathLike, write_text
from .praat import format_textgrid
from .text import guard

logger = logging.getLogger(__name__)

#: Each format, with the ending of its files.
FORMATS = {
    "tsv": ".tsv",
    "csv": ".csv",
    "json": ".json",
    "audacity": ".txt",
    "raven": ".selections.txt",
    "textgrid": ".TextGrid",
}
#: The formats that cannot name a recording.
SINGLE = ("audacity", "textgrid")
_RAVEN = (
    "Selection,View,Channel,Begin Time (s),End Time (s),Low Freq (Hz),High Freq (Hz),"
    "Begin File,File Offset (s),Annotation"
)


class Entry(NamedTuple):
    """One recording's events. Raven and TextGrid use its `duration`, and Raven the top of the analysed band."""

    filename: str
    events: Sequence[Event]
    duration: float | None = None
    high_frequency: float = 8000.0


def _time(seconds: float) -> str:
    whole, decimals = f"{seconds:.6f}".split(".")
    return f"{whole}.{decimals.rstrip('0'):0<3}"


def _score(event: Event) -> str:
    return f"{event['score']:.6g}" if "score" in event else ""


def _lines(rows: Iterable[Sequence[object]], separator: str) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, lineterminator="\n").writerows(rows)
    return buffer.getvalue()


def _length(entry: Entry) -> float:
    return max([entry.duration or 0.0, *(event["end"] for event in entry.events)])


def _table(entries: Iterable[Entry], separator: str, scores: bool, list_empty: bool) -> Iterator[str]:
    width = 4 + scores
    yield _lines([["filename", "onset", "offset", "event_label", "score"][:width]], separator)
    for entry in entries:
        rows = [[_time(e["start"]), _time(e["end"]), guard(e["label"]), _score(e)] for e in entry.events]
        yield _lines(([guard(entry.filename), *row][:width] for row in rows or [[""] * 4] * list_empty), separator)


def _json(entries: Iterable[Entry], scores: bool, list_empty: bool) -> Iterator[str]:
    opening = "["
    for entry in entries:
        for event in entry.events or [dict.fromkeys(("label", "start", "end"))] * list_empty:
            fields = {key: value for key, value in event.items() if scores or key != "score"}
            yield f"{opening}\n  {json.dumps({'filename': entry.filename, **fields}, ensure_ascii=False)}"
            opening = ","
    yield "[]\n" if opening == "[" else "\n]\n"


def _raven(entries: Iterable[Entry], scores: bool) -> Iterator[str]:
    """Raven opens several files as one sound, so begin times run on from file to file."""
    yield "\t".join(_RAVEN.split(",") + ["Score"] * scores) + "\n"
    number, origin, guessed = 0, 0.0, None
    for entry in entries:
        if guessed:
            logger.warning(
                "The length of %s is unknown, so later begin times are too early; file offsets are right.", guessed
            )
        for event in entry.events:
            number += 1
            times = [_time(origin + event["start"]), _time(origin + event["end"])]
            place = ["0.0", f"{entry.high_frequency:.1f}", guard(entry.filename), _time(event["start"])]
            cells = [str(number), "Spectrogram 1", "1", *times, *place, guard(event["label"])]
            yield "\t".join(cells + [_score(event)] * scores) + "\n"
        guessed = entry.filename if entry.duration is None and not origin else None
        origin += _length(entry)


def format_labels(entries: Iterable[Entry], format: str, scores: bool, list_empty: bool = True) -> Iterator[str]:
    """The text of one label file, piece by piece as the entries arrive.

    With `list_empty`, tables give a recording without events a row of empty cells, as DCASE does.
    """
    check_names("format", [format], FORMATS)
    entries = (entry._replace(events=sort_events(entry.events)) for entry in entries)
    if format in SINGLE:
        entries = list(entries)
        if len(entries) > 1:
            raise BsedError(
                f"A file in {format} format holds one recording, not {len(entries)}. Give a folder as the output."
            )
        for entry in entries:
            if format == "textgrid":
                yield format_textgrid(entry.events, _length(entry) or 1.0)
            else:
                yield "".join(f"{e['start']:.6f}\t{e['end']:.6f}\t{guard(e['label'])}\n" for e in entry.events)
    elif format == "raven":
        yield from _raven(entries, scores)
    elif format == "json":
        yield from _json(entries, scores, list_empty)
    else:
        yield from _table(entries, "," if format == "csv" else "\t", scores, list_empty)


def format_of(path: PathLike | None) -> str:
    """The format that a file's name suggests; `tsv` if none."""
    name = str(path or "").lower()
    return next(
        (f for f in sorted(FORMATS, key=lambda f: -len(FORMATS[f])) if name.endswith(FORMATS[f].lower())), "tsv"
    )


def is_folder(output: PathLike) -> bool:
    """Whether an output path means a folder: it is one, ends in a slash, or is new and has no extension."""
    path = Path(output)
    return path.is_dir() or str(output).endswith(("/", "\\")) or not (path.suffix or path.exists())


def output_stems(filenames: Iterable[str]) -> dict[str, Path]:
    """For each recording, a distinct relative path without extension, which cannot leave an output folder."""
    paths = {name: PureWindowsPath(name) for name in filenames}
    stems, taken = {}, set()
    for name, path in paths.items():
        folders = () if path.anchor or ".." in path.parts else path.parts[:-1]
        base, extension = path.name.strip(".") or "recording", path.suffix
        stem = base.removesuffix(extension) if extension.lower() in SUFFIXES else base
        numbered = (f"{stem}-{number}" for number in itertools.count(2))
        options = (Path(*folders, option) for option in itertools.chain((stem, base), numbered))
        stems[name] = next(option for option in options if str(option).lower() not in taken)
        taken.add(str(stems[name]).lower())
    return stems


def write_labels(
    labels: Mapping[str, Sequence[Event]] | Sequence[Event],
    path: PathLike,
    format: str | None = None,
    durations: Mapping[str, float] | None = None,
) -> None:
    """Write events atomically.

    Args:
        labels: {recording: events}, or the events of one recording.
        path: a file, or a folder for one file per recording.
        format: `tsv`, `csv`, `json`, `audacity`, `raven` or `textgrid`; by default what `path` suggests.
        durations: the recordings' lengths in seconds, for TextGrids and for Raven tables of several files.
    """
    format = format or format_of(path)
    by_name = labels if isinstance(labels, Mapping) else {Path(path).stem: labels}
    entries = [Entry(name, events, (durations or {}).get(name)) for name, events in by_name.items()]
    scores = any("score" in event for entry in entries for event in entry.events)
    if not is_folder(path):
        return write_text(path, "".join(format_labels(entries, format, scores)))
    for entry, stem in zip(entries, output_stems(by_name).values(), strict=True):
        text = "".join(format_labels([entry], format, scores))
        write_text(f"{Path(path) / stem}{FORMATS[format]}", text)
