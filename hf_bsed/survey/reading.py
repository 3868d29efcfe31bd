"""Reading the events of a survey, which may number millions."""

import contextlib
import csv
import gc
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from ..core.events import Event
from ..labels.collected import clean_label
from ..labels.reading import read_labels
from ..labels.text import MAX_SECONDS

_HEADER = re.compile(
    r"filename([\t,])onset\1offset\1event_label\1score(\1(low|high|time|parts|classifier_score|peak|level|snr))*\r?\n"
)
#: Text that the general reader leaves as it is, and gives no special meaning.
_PLAIN = re.compile(r"(?!no[ _-]?call$|filename$)[^\s'#\\{\[`]([^\n{]*\S)?", re.IGNORECASE)


def read_events(path: Path, with_classifier_score: bool = False, **reading: Any) -> dict[str, list[Event]]:
    """As `read_labels` with extra columns, but an untouched table of `detect` is read far faster."""
    was_collecting = gc.isenabled()
    gc.disable()  # rows hold no cycles, and looking for some among millions takes ever longer
    try:
        if path.is_file() and not (reading.get("label_column") or reading.get("encoding")):
            with contextlib.suppress(ValueError, OSError, csv.Error):
                return _read_own(path, with_classifier_score)
        return read_labels(path, further=True, **reading)
    finally:
        if was_collecting:
            gc.enable()


def _read_own(path: Path, with_classifier_score: bool) -> dict[str, list[Event]]:
    """Raises `ValueError` at anything unusual. It keeps no measurements, and `time` only in each first event."""
    events: dict[str, list[Event]] = defaultdict(list)
    labels: dict[str, str] = {}
    with path.open(encoding="utf-8", newline="") as file:
        if not (header := _HEADER.fullmatch(file.readline(200))):
            raise ValueError
        columns = header[0].rstrip().split(header[1])
        width = len(columns)
        time, parts, own_score = (
            name in columns and columns.index(name) for name in ("time", "parts", "classifier_score")
        )
        for row in csv.reader(file, delimiter=header[1], strict=True):
            name, start, end, label, score = row[:5]
            event: Event = {"label": labels.setdefault(label, label), "start": float(start), "end": float(end)}
            event["score"] = float(score)
            file_events = events[name]
            if not (
                len(row) == width and 0 <= event["start"] <= event["end"] <= MAX_SECONDS and 0 < event["score"] <= 1
            ):
                raise ValueError
            if time and not file_events:
                event["time"] = row[time]
            if parts and row[parts]:
                event["parts"] = int(row[parts])
            if with_classifier_score and own_score and row[own_score]:
                event["classifier_score"] = float(row[own_score])
            file_events.append(event)
    if not all(map(_PLAIN.fullmatch, [*events, *labels])) or any(label != clean_label(label) for label in labels):
        raise ValueError
    return dict(events)
