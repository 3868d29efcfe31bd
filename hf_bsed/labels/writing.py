"""Writing events for spreadsheets, programs, Audacity, Raven and Praat."""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from ..core.addresses import Address
from ..core.errors import BsedError, check_names
from ..core.events import Event, sort_events
from ..core.extras import require
from ..core.paths import PathLike, is_device, whole_path
from ..storage.atomic import atomic_path
from .collected import NoEvents
from .filenames import output_stems
from .parquet import column_types, format_parquet
from .praat import format_textgrid
from .text import guard, parse_number, printable, quote

logger = logging.getLogger(__name__)

#: Each text format, with the ending of its files.
FORMATS = {
    "tsv": ".tsv",
    "csv": ".csv",
    "json": ".json",
    "audacity": ".txt",
    "raven": ".selections.txt",
    "textgrid": ".TextGrid",
}
PARQUET = "parquet"
#: With the one format that is not text.
ENDINGS = FORMATS | {PARQUET: ".parquet"}
#: The formats that cannot name a recording.
SINGLE = ("audacity", "textgrid")
#: Extensions that promise a format which is not written here.
_FOREIGN = (
    ".xlsx .xlsm .xlsb .xls .ods .numbers .pdf .doc .docx .odt .rtf .html .htm .xml .eaf .jams .rttm .jsonl .yaml .yml "
    ".srt .vtt .parquet .arrow .feather .npy .npz .h5 .hdf5 .mat .pkl .rds .db .sqlite .gz .zip .png .jpg .svg"
)
_PATH_COLUMN = "Begin Path"
_BAND = ("low", "high")
_RAVEN = (
    "Selection,View,Channel,Begin Time (s),End Time (s),Low Freq (Hz),High Freq (Hz),"
    "Begin File,File Offset (s),Annotation"
)


class Entry(NamedTuple):
    """One recording's events. Raven and TextGrid use its `duration`, and Raven the top of the analysed band.

    `channel` counts from 0, and stands for the events that have none of their own. By `path` Raven finds the audio.
    """

    filename: str
    events: Sequence[Event]
    duration: float | None = None
    high_frequency: float = 8000.0
    channel: int | None = None
    path: PathLike | None = None


def _time(seconds: float) -> str:
    whole, decimals = f"{seconds:.6f}".split(".")
    return f"{whole}.{decimals.rstrip('0'):0<3}"


def _score(event: Event) -> str:
    return f"{event['score']:.6g}" if "score" in event else ""


def _cell(value: Any) -> str:
    """A further value as text. Numbers are no formulas, whatever their sign."""
    text = "" if value is None else str(value)
    return text if parse_number(text) is not None and text.isprintable() else guard(text)


def _number(event: Event, key: str, default: float) -> float:
    return float(event[key]) if isinstance(event.get(key), Real) else default


def _about(events: Sequence[Event]) -> dict[str, Any]:
    """The extra columns of a recording without events."""
    return {"group": events.group} if isinstance(events, NoEvents) else {}


def _header(fixed: list[str], further: Sequence[str]) -> list[str]:
    return fixed + [f"{key}_2" if key in fixed else guard(key) for key in further]


def _line(cells: Iterable[str], separator: str) -> str:
    return separator.join(quote(cell, separator) for cell in cells) + "\n"


def _length(entry: Entry) -> float:
    return max([entry.duration or 0.0, *(event["end"] for event in entry.events)])


def _table(
    entries: Iterable[Entry], separator: str, scores: bool, list_empty: bool, further: Sequence[str]
) -> Iterator[str]:
    columns = ["onset", "offset", "event_label", "score"] if scores else ["onset", "offset", "event_label"]
    yield _line(_header(["filename", *columns], further), separator)
    for entry in entries:
        rows = []
        for event in entry.events:
            cells = [_time(event["start"]), _time(event["end"]), guard(event["label"].strip()), _score(event)]
            rows.append(cells[: len(columns)] + [_cell(event.get(key)) for key in further])
        if list_empty and not rows:
            rows.append([""] * len(columns) + [_cell(_about(entry.events).get(key)) for key in further])
        yield "".join(_line([guard(entry.filename), *row], separator) for row in rows)


def _json(entries: Iterable[Entry], scores: bool, list_empty: bool) -> Iterator[str]:
    opening = "["
    for entry in entries:
        events = entry.events
        if list_empty and not events:
            events = [dict.fromkeys(("label", "start", "end")) | _about(events)]
        for event in events:
            fields = {key: value for key, value in event.items() if scores or key != "score"}
            text = json.dumps({"filename": entry.filename, **fields}, ensure_ascii=False, default=_plain_value)
            yield f"{opening}\n  {printable(text)}"
            opening = ","
    yield "[]\n" if opening == "[" else "\n]\n"


def _plain_value(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _audacity(entry: Entry) -> Iterator[str]:
    for event in entry.events:
        yield f"{event['start']:.6f}\t{event['end']:.6f}\t{guard(event['label'].strip())}\n"
        if max(band := [_number(event, key, -1) for key in _BAND]) >= 0:  # Audacity's -1 is no bound
            yield f"\\\t{band[0]:.6f}\t{band[1]:.6f}\n"


def _raven(entries: Iterable[Entry], scores: bool, further: Sequence[str], paths: bool) -> Iterator[str]:
    """Raven opens several files as one sound, so begin times run on from file to file."""
    further = [key for key in further if key not in (*_BAND, "channel")]
    columns = _RAVEN.split(",")
    if scores:
        columns.append("Score")
    if paths:
        columns.append(_PATH_COLUMN)
        further = [key for key in further if key != _PATH_COLUMN]
    yield "\t".join(_header(columns, further)) + "\n"
    number = 0
    origin = 0.0
    guessed = None
    for entry in entries:
        if guessed:
            logger.warning(
                "The length of %s is unknown, so later begin times are too early; file offsets are right.", guessed
            )
        name = guard(entry.filename)
        name = quote(name, "\t") if name.startswith(" ") else name
        for event in entry.events:
            number += 1
            channel = int(_number(event, "channel", entry.channel or 0)) + 1
            low = _number(event, "low", 0.0)
            high = _number(event, "high", max(low, round(float(entry.high_frequency), 1)))
            box = [
                _time(origin + event["start"]),
                _time(origin + event["end"]),
                str(round(low, 6)),
                str(round(high, 6)),
            ]
            cells = [str(number), "Spectrogram 1", str(channel), *box, name, _time(event["start"])]
            cells.append(guard(event["label"].strip()))
            if scores:
                cells.append(_score(event))
            if paths:
                cells.append(guard(whole_path(entry.path)) if entry.path else "")
            yield "\t".join(cells + [_cell(event.get(key)) for key in further]) + "\n"
        guessed = entry.filename if entry.duration is None and not origin else None
        origin += _length(entry)


def further_keys(labels: Mapping[str, Sequence[Event]]) -> list[str]:
    """The keys that events carry beyond `label`, `start`, `end` and `score`, in the order in which they appear."""
    keys = dict.fromkeys(key for events in labels.values() for event in events or [_about(events)] for key in event)
    return [key for key in keys if key not in ("filename", "label", "start", "end", "score")]


def _report_lost(format: str, further: Sequence[str]) -> None:
    if lost := [key for key in further if format == "textgrid" or (format == "audacity" and key not in _BAND)]:
        logger.warning("The %s format cannot hold these columns, which are left out: %s.", format, ", ".join(lost))


def format_labels(
    entries: Iterable[Entry],
    format: str,
    scores: bool,
    list_empty: bool = True,
    further: Sequence[str] = (),
    paths: bool = False,
) -> Iterator[str]:
    """The text of one label file, piece by piece as the entries arrive.

    With `list_empty`, tables give a recording without events a row of empty cells, as DCASE does. `further` names the
    keys of the events that get a column; a warning names those that the format cannot hold. With `paths`, Raven's
    tables say where the audio is.
    """
    check_names("format", [format], FORMATS)
    _report_lost(format, further)
    entries = (entry._replace(events=sort_events(entry.events) or entry.events) for entry in entries)
    if "channel" in further:
        entries = (
            entry._replace(
                events=[{**e, "channel": e.get("channel", entry.channel)} for e in entry.events] or entry.events
            )
            for entry in entries
        )
    if format in SINGLE:
        entries = list(entries)
        if len(entries) > 1:
            raise BsedError(
                f"A file in {format} format holds one recording, not {len(entries)}. Give a folder as the output."
            )
        for entry in entries:
            yield (
                format_textgrid(entry.events, _length(entry) or 1.0)
                if format == "textgrid"
                else "".join(_audacity(entry))
            )
    elif format == "raven":
        yield from _raven(entries, scores, further, paths)
    elif format == "json":
        yield from _json(entries, scores, list_empty)
    else:
        yield from _table(entries, "," if format == "csv" else "\t", scores, list_empty, further)


def format_of(path: PathLike | None, endings: Mapping[str, str] = FORMATS) -> str:
    """The format that a file's name suggests; `tsv` if none. A name that promises another format is an error."""
    name = str(path or "").lower()
    if path and Path(name).suffix in set(_FOREIGN.split()) - set(endings.values()) and not is_folder(path):
        raise BsedError(
            f"{path}: {Path(name).suffix} files cannot be written. "
            f"End the name in one of {', '.join(endings.values())}; spreadsheets open .csv."
        )
    return next(
        (f for f in sorted(endings, key=lambda f: -len(endings[f])) if name.endswith(endings[f].lower())), "tsv"
    )


def chosen_format(given: str | None, output: PathLike | None) -> str:
    """Of a command that can write Parquet too."""
    format = given or format_of(output, ENDINGS)
    if format == PARQUET:
        require("archive", "pyarrow")
        if not output or is_device(output):
            raise BsedError("Parquet is not text, so it needs a file or folder as --output.")
    return format


def is_folder(output: PathLike) -> bool:
    """Whether an output path means a folder: it is one, ends in a slash, or is new and has no extension."""
    path = Path(output)
    if isinstance(output, Address):
        return output.inner.endswith("/") or not Path(output.inner).suffix or output.is_folder()
    return path.is_dir() or str(output).endswith(("/", "\\")) or not (path.suffix or path.exists())


def label_files(
    labels: Mapping[str, Sequence[Event]] | Sequence[Event],
    path: PathLike,
    format: str | None = None,
    durations: Mapping[str, float] | None = None,
    audio: Mapping[str, Path] | None = None,
) -> dict[Path, str | bytes]:
    """The content of each file that `write_labels` would write, given where each recording's `audio` is."""
    format = format or format_of(path, ENDINGS)
    check_names("format", [format], ENDINGS)
    by_name = labels if isinstance(labels, Mapping) else {Path(path).stem: labels}
    durations = durations or {}
    audio = audio or {}
    entries = [Entry(name, events, durations.get(name), path=audio.get(name)) for name, events in by_name.items()]
    scores = any("score" in event for entry in entries for event in entry.events)
    further = further_keys(by_name)
    _report_lost(format, further)
    further = [] if format in SINGLE else further
    parts = {Path(path): entries}
    if is_folder(path):
        stems = output_stems(by_name, ENDINGS[format])
        parts = {Path(path, f"{stems[entry.filename]}{ENDINGS[format]}"): [entry] for entry in entries}
    if format == PARQUET:
        types = column_types(event for entry in entries for event in entry.events)
        return {
            file: b"".join(format_parquet(((e.filename, e.events) for e in file_entries), types, list_empty=True))
            for file, file_entries in parts.items()
        }
    return {
        file: "".join(format_labels(file_entries, format, scores, further=further, paths=bool(audio)))
        for file, file_entries in parts.items()
    }


def write_labels(
    labels: Mapping[str, Sequence[Event]] | Sequence[Event],
    path: PathLike,
    format: str | None = None,
    durations: Mapping[str, float] | None = None,
) -> None:
    """Write events atomically, with those of their extra columns that the format can hold.

    Args:
        labels: {recording: events}, or the events of one recording.
        path: a file, or a folder for one file per recording.
        format: `tsv`, `csv`, `json`, `parquet`, `audacity`, `raven` or `textgrid`; by default what `path` suggests.
        durations: the recordings' lengths in seconds, for TextGrids and for Raven tables of several files.
    """
    for file, content in label_files(labels, path, format, durations).items():
        with atomic_path(file) as scratch:
            scratch.write_bytes(content if isinstance(content, bytes) else content.encode("utf-8", "backslashreplace"))
