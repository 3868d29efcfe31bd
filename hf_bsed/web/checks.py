"""The table of checks on disk. People may edit it too."""

import csv
import io
import math
import os
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import BsedError, LabelError
from ..core.paths import stamp
from ..labels.collected import REGION_LABELS, clean_label
from ..labels.text import guard, parse_number, quote, read_text, unguard
from ..storage.atomic import atomic_path
from .catalogue import Catalogue

STRETCH = REGION_LABELS[0]
_COLUMNS = ("filename", "onset", "offset", "event_label", "verdict", "score")
#: These join the table when a row first needs them.
_OPTIONAL = ("low", "high", "corrects")
_REMEMBERED = 2000


class Check(NamedTuple):
    """`recording` is an id. The `verdict` is `right` or `wrong`, or empty for a fully checked `STRETCH`.

    `low` and `high` are in Hz. A correction `corrects` the label, start and end that it marked as wrong.
    """

    recording: str
    label: str
    start: float
    end: float
    verdict: str
    score: float | None = None
    low: float | None = None
    high: float | None = None
    corrects: tuple[str, float, float] | None = None

    @property
    def place(self) -> tuple[str, str, float, float]:
        """A place has one verdict."""
        return self.recording, self.label, self.start, self.end

    def stated(self) -> dict[str, Any]:
        """The fields that have a value."""
        return {name: value for name, value in self._asdict().items() if value is not None}


class _Row(NamedTuple):
    """A row's `text` is written back as it was read. `check` is None if it is no check of a recording here."""

    text: str
    cells: list[str]
    check: Check | None


class Change(NamedTuple):
    """What a command did. Swapping the first two undoes it. `stale` rows were passed over.

    `revision` is the one that it made, if any.
    """

    removed: list[Check]
    added: list[Check]
    stale: list[Check]
    revision: int | None


def _finite(cell: str) -> float | None:
    number = parse_number(cell)
    return number if number is not None and math.isfinite(number) else None


def _original(cell: str) -> tuple[str, float, float] | None:
    """From `start end label`."""
    start, end, label = [*cell.split(" ", 2), "", ""][:3]
    first, last = _finite(start), _finite(end)
    return None if first is None or last is None else (label, first, last)


def _meaning(check: Check | None) -> object:
    """What must be the same for a row to be the one that a command expects."""
    return check and (check.verdict, check.corrects)


def _remember(recent: OrderedDict[Any, Any], key: object, value: object) -> None:
    recent[key] = value
    if len(recent) > _REMEMBERED:
        recent.popitem(last=False)


def _records(text: str, separator: str) -> Iterator[tuple[str, list[str]]]:
    """Each row's text, which may span lines, and its cells."""
    lines = io.StringIO(text).readlines()
    position = 0
    reader = csv.reader(lines, delimiter=separator, strict=True)
    for cells in reader:
        yield "".join(lines[position : reader.line_num]).removesuffix("\n"), cells
        position = reader.line_num


class Checks:
    """The caller holds the file's lock. The file is read again whenever someone else has changed it."""

    def __init__(self, path: Path, catalogue: Catalogue) -> None:
        self.path = path
        self._catalogue = catalogue
        self._lock = threading.RLock()
        self._stamp = ""
        self._rows: list[_Row] = []
        #: A recording's tuple is replaced when, and only when, its checks change.
        self.by_recording: dict[str, tuple[Check, ...]] = {}
        self.revision = 0
        #: The numbers of the rows that are no checks of these recordings, counting the header as 1.
        self.foreign: list[int] = []
        self._answers: OrderedDict[str, Change] = OrderedDict()
        #: Rows that were removed, so that an undo brings back the cells that were added by hand.
        self._former: OrderedDict[Check, _Row] = OrderedDict()
        self.refresh()

    def refresh(self) -> None:
        with self._lock:
            if (now := stamp(self.path)) != self._stamp:
                self._former.clear()  # the columns may have moved
                self._read()
                self._stamp = now

    def _read(self) -> None:
        text = read_text(self.path) if self.path.exists() and self.path.stat().st_size else ""
        if not text.strip():
            text = ("," if self.path.suffix.lower() == ".csv" else "\t").join(_COLUMNS)
        separator = max("\t,;", key=text.partition("\n")[0].count)
        advice = "It is left as it is. Mend it, or name another file with --checks."
        try:
            (header, names), *records = _records(text, separator)
        except csv.Error as error:
            raise LabelError(f"{self.path}: it cannot be read as a table ({error}). {advice}") from error
        names = [name.strip().lower() for name in names]
        if missing := [name for name in _COLUMNS[:5] if name not in names]:
            raise LabelError(f"{self.path}: it is no table of checks, as it has no column {missing[0]}. {advice}")
        self._header = header
        self._separator = separator
        self._width = len(names)
        self._positions = {name: names.index(name) for name in _COLUMNS + _OPTIONAL if name in names}
        self._adopt([_Row(text, cells, self._parse(cells)) for text, cells in records])

    def _parse(self, cells: list[str]) -> Check | None:
        cell = {name: cells[i].strip() if i < len(cells) else "" for name, i in self._positions.items()}
        start, end, score, low, high = (_finite(cell.get(n, "")) for n in ("onset", "offset", "score", "low", "high"))
        label = clean_label(unguard(cell["event_label"]))
        verdict = cell["verdict"].lower()
        if label.lower() in REGION_LABELS:
            label = STRETCH
            verdict = ""
        elif not label or verdict not in ("right", "wrong"):
            return None
        if start is None or end is None or not 0 <= start <= end:
            return None
        recording = self._catalogue.at(unguard(cells[self._positions["filename"]])) if cell["filename"] else None
        if recording is None:
            return None
        original = _original(cell.get("corrects", ""))
        return Check(recording.id, label, round(start, 6), round(end, 6), verdict, score, low, high, original)

    def _adopt(self, rows: list[_Row]) -> None:
        grouped = defaultdict(list)
        for row in rows:
            if row.check:
                grouped[row.check.recording].append(row.check)
        old = self.by_recording
        new = {id: tuple(checks) for id, checks in grouped.items()}
        self._rows = rows
        self.by_recording = {id: old[id] if old.get(id) == checks else checks for id, checks in new.items()}
        self.foreign = [number for number, row in enumerate(rows, 2) if not row.check and row.text.strip()]
        self.revision += 1

    def _widen(self, columns: Sequence[str]) -> None:
        """Add empty columns after every cell that there is. They reach the disk with the next write."""
        width = max([self._width, *(len(row.cells) for row in self._rows)])
        self._header += self._separator.join([""] * (width - self._width + 1) + list(columns))
        self._positions |= {name: width + index for index, name in enumerate(columns)}
        self._width = width + len(columns)
        self._rows = [self._padded(row) if row.check else row for row in self._rows]

    def _padded(self, row: _Row) -> _Row:
        missing = self._width - len(row.cells)
        return _Row(row.text + self._separator * missing, row.cells + [""] * missing, row.check)

    def _row(self, check: Check, template: _Row | None) -> _Row:
        """A new row, which takes over the further cells of the one that it replaces."""
        cells = list(self._padded(template or _Row("", [], None)).cells)
        name = self._catalogue.get(check.recording).name
        score = "" if check.score is None else f"{check.score:.6g}"
        fixed = (guard(name), f"{check.start:.6f}", f"{check.end:.6f}", guard(check.label), check.verdict, score)
        values = dict(zip(_COLUMNS, fixed, strict=True))
        values |= {column: str(hertz) for column, hertz in check.stated().items() if column in ("low", "high")}
        values["corrects"] = "{1:.6f} {2:.6f} {0}".format(*check.corrects) if check.corrects else ""
        for column, value in values.items():
            if column in self._positions:
                cells[self._positions[column]] = value
        quoted = ('"' + c.replace('"', '""') + '"' if "\n" in c else quote(c, self._separator) for c in cells)
        if (written := self._parse(cells)) is None or written.recording != check.recording:
            raise BsedError(f"{name}: a table cannot hold this name. Rename the file.")
        return _Row(self._separator.join(quoted), cells, written)

    def _write(self, rows: list[_Row]) -> None:
        with atomic_path(self.path, exclusive=True) as scratch, scratch.open("wb") as file:
            file.write("\n".join([self._header, *(row.text for row in rows), ""]).encode())
            file.flush()
            os.fsync(file.fileno())
            if self.path.exists():
                os.chmod(scratch, self.path.stat().st_mode)
        if os.name == "posix":  # the new name must last too
            folder = os.open(self.path.resolve().parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        self._stamp = stamp(self.path)
        self._adopt(rows)

    def apply(
        self, add: Sequence[Check], remove: Sequence[Check] = (), id: str | None = None, is_divisible: bool = False
    ) -> Change:
        """Put the rows `add` in the stead of the rows `remove`. It is on disk when this returns.

        At the places of all these, the table must hold the rows `remove` and no others. If it does not, nothing is
        done; or, if the command `is_divisible`, nothing at those places. A command that comes again under the same
        `id`, or whose result is there already, changes nothing.
        """
        with self._lock:
            if id is not None and id in self._answers:
                return self._answers[id]
            self.refresh()
            before, after = ({check.place: check for check in checks} for checks in (remove, add))
            touched = before | after
            now = {c.place: c for recording in {p[0] for p in touched} for c in self.by_recording.get(recording, ())}
            due = {place for place in touched if _meaning(now.get(place)) != _meaning(after.get(place))}
            stale = {place for place in touched if _meaning(now.get(place)) != _meaning(before.get(place))}
            if due and stale and not is_divisible:
                raise BsedError("It was changed since, in another tab or in the file. Look at it again.")
            fresh = due - stale
            removed = [now[place] for place in before if place in fresh]
            added = self._replace(removed, [check for place, check in after.items() if place in fresh])
            passed_over = [touched[place] for place in sorted(due & stale)]
            change = Change(removed, added, passed_over, self.revision if fresh else None)
            _remember(self._answers, id, change)
            return change

    def _replace(self, remove: Sequence[Check], add: Sequence[Check]) -> list[Check]:
        """Returns the new rows as they will be read."""
        if not (remove or add):
            return []
        if new := [n for n in _OPTIONAL if n not in self._positions and any(n in check.stated() for check in add)]:
            self._widen(new)
        places = {check.place for check in remove}
        kept = [row for row in self._rows if not (row.check and row.check.place in places)]
        earlier = {row.check.place: row for row in self._rows if row.check and row.check.place in places}
        moved = earlier[remove[0].place] if len(remove) == len(add) == 1 else None
        added = [
            self._padded(self._former[c]) if c in self._former else self._row(c, earlier.get(c.place, moved))
            for c in add
        ]
        self._write(kept + added)
        for row in earlier.values():
            _remember(self._former, row.check, row)
        return [row.check for row in added if row.check]

    def table(self, checks: Collection[Check]) -> str:
        """A table of these checks only, for training on."""
        lines = ["\t".join(_COLUMNS[:5])]
        for check in checks:
            name = self._catalogue.get(check.recording).name
            times = (f"{check.start:.6f}", f"{check.end:.6f}")
            lines.append("\t".join(quote(c, "\t") for c in (guard(name), *times, guard(check.label), check.verdict)))
        return "\n".join([*lines, ""])
