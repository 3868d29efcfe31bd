"""The table beside `detect`'s results that says what was analysed, and at which thresholds.

The events alone cannot tell a quiet recording from one that failed, nor a weak event from a reported one.
"""

import datetime as dt
import json
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..core.errors import LabelError
from ..core.events import Event
from ..core.paths import PathLike
from .rows import read_records
from .text import guard, parse_number, quote

ENDING = ".analysed.tsv"
ANALYSED = "analysed"
FAILED = "failed"
WAITING = "waiting"
#: As a key of `thresholds`, all labels that are not listed. A classifier has too many to list.
OTHERS = ""
_MANY_LABELS = 1000
_COLUMNS = ("filename", "status", "duration", "began", "thresholds")


class Outcome(NamedTuple):
    """`duration` is the seconds that were analysed, as a player shows them. `start` is known only with `--clock`."""

    status: str
    duration: float | None = None
    start: dt.datetime | None = None


class Analysed(NamedTuple):
    """`thresholds` has every label that was looked for, or `OTHERS`."""

    recordings: dict[str, Outcome]
    thresholds: dict[str, float]

    def counts(self, event: Event) -> bool:
        """Whether an event reaches its threshold. One that a person added, without a score, does."""
        return event.get("score", 1) >= self.thresholds.get(event["label"], self.thresholds.get(OTHERS, 0))

    def lines(self) -> Iterator[str]:
        """The table's text. The thresholds stand once, in the first row."""
        yield "\t".join(_COLUMNS) + "\n"
        listed = {label: float(f"{value:.6g}") for label, value in self.thresholds.items()}
        if len(listed) > _MANY_LABELS:
            usual = statistics.mode(listed.values())
            listed = {OTHERS: usual} | {label: value for label, value in listed.items() if value != usual}
        thresholds = json.dumps(listed)
        for name, (status, duration, start) in self.recordings.items():
            seconds = "" if duration is None else f"{duration:.6f}"
            cells = (guard(name), status, seconds, start.isoformat() if start else "", thresholds)
            yield "\t".join(quote(cell, "\t") for cell in cells) + "\n"
            thresholds = ""


def path_beside(results: PathLike) -> Path:
    return Path(f"{results}{ENDING}")


def read_analysed(results: PathLike) -> Analysed | None:
    """What was analysed for the file `results`; `None` for a file that `detect` did not write."""
    path = path_beside(results)
    if not path.is_file():
        return None
    analysed = Analysed({}, {})
    for record in read_records(path, ("filename", "duration")):
        try:
            analysed.recordings[record["filename"]] = _outcome(record)
            stated = json.loads(record["thresholds"] or "{}")
            analysed.thresholds.update({label: float(value) for label, value in stated.items()})
        except (KeyError, ValueError, TypeError, AttributeError) as error:
            raise LabelError(
                f"{path}: the row of {record['filename']} is not as detect wrote it ({error}). Run detect again."
            ) from error
    if not analysed.thresholds:
        raise LabelError(f"{path}: the row with the thresholds is missing. Run detect again.")
    return analysed


def _outcome(record: dict[str, str]) -> Outcome:
    status = record["status"].lower()
    if status in (FAILED, WAITING):
        return Outcome(status)
    duration = parse_number(record["duration"])
    if status != ANALYSED or duration is None or not 0 < duration < float("inf"):
        raise ValueError(f"status {record['status']!r}, duration {record['duration']!r}")
    return Outcome(status, duration, dt.datetime.fromisoformat(record["began"]) if record["began"] else None)
