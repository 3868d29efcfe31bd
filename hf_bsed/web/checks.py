"""The table of checks on disk. People may edit it too."""

import csv
import io
import os
import secrets
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..core.errors import BsedError, LabelError
from ..core.paths import stamp
from ..labels.collected import REGION_LABELS, clean_label
from ..labels.text import guard, parse_number, quote, read_text, unguard
from ..storage.atomic import atomic_path
from .catalogue import Catalogue

STRETCH = REGION_LABELS[0]
_COLUMNS = ("filename", "onset", "offset", "event_label", "verdict", "score")
_MAX_UNDO = 2000


class Check(NamedTuple):
    """`recording` is an id. The `verdict` is `right` or `wrong`, or empty for a fully checked `STRETCH`."""

    recording: str
    label: str
    start: float
    end: float
    verdict: str
    score: float | None = None

    @property
    def place(self) -> tuple[str, str, float, float]:
        """A place has one verdict."""
        return self.recording, self.label, self.start, self.end


class _Row(NamedTuple):
    """A row's `text` is written back as it was read. `check` is None if it is no check of a recording here."""

    text: str
    cells: list[str]
    check: Check | None


class Change(NamedTuple):
    """What an operation did, and the `id` that undoes it."""

    id: str
    touched: list[Check]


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
        self._history: OrderedDict[str, tuple[list[_Row], list[_Row]]] = OrderedDict()
        self.refresh()

    def refresh(self) -> None:
        with self._lock:
            if (now := stamp(self.path)) != self._stamp:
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
        self._positions = {name: names.index(name) for name in _COLUMNS if name in names}
        self._adopt([_Row(text, cells, self._parse(cells)) for text, cells in records])

    def _parse(self, cells: list[str]) -> Check | None:
        cell = {name: cells[i].strip() if i < len(cells) else "" for name, i in self._positions.items()}
        start, end, score = (parse_number(cell.get(name, "")) for name in ("onset", "offset", "score"))
        label = clean_label(unguard(cell["event_label"]))
        verdict = cell["verdict"].lower()
        if label.lower() in REGION_LABELS:
            label = STRETCH
            verdict = ""
        elif not label or verdict not in ("right", "wrong"):
            return None
        if start is None or end is None or not 0 <= start <= end < float("inf"):
            return None
        recording = self._catalogue.at(unguard(cells[self._positions["filename"]])) if cell["filename"] else None
        score = score if score is not None and abs(score) < float("inf") else None
        return Check(recording.id, label, round(start, 6), round(end, 6), verdict, score) if recording else None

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

    def _row(self, check: Check, template: _Row | None) -> _Row:
        """A new row, which takes over the further cells of the one that it replaces."""
        cells = list(template.cells if template else [])
        cells += [""] * (self._width - len(cells))
        name = self._catalogue.get(check.recording).name
        score = "" if check.score is None else f"{check.score:.6g}"
        values = (guard(name), f"{check.start:.6f}", f"{check.end:.6f}", guard(check.label), check.verdict, score)
        for column, value in zip(_COLUMNS, values, strict=True):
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
        self, add: Sequence[Check], remove: Sequence[Check] = (), expected: Sequence[Check] = (), id: str | None = None
    ) -> Change:
        """Remove rows, and add others in the stead of any at their places. It is on disk when this returns.

        The `expected` verdicts must be those at their places; an empty one stands for none. An operation that comes
        again under the same `id` is not done twice.
        """
        id = id or secrets.token_hex(8)
        with self._lock:
            if id in self._answers:
                return self._answers[id]
            self.refresh()
            for check in expected:
                there = [c.verdict for c in self.by_recording.get(check.recording, ()) if c.place == check.place]
                if there[-1:] != ([check.verdict] if check.verdict or check.label == STRETCH else []):
                    raise BsedError("That event was changed in another tab or in the file. Look at it again.")
            places = {check.place for check in (*add, *remove)}
            kept = list[_Row]()
            removed = list[_Row]()
            for row in self._rows:
                (removed if row.check and row.check.place in places else kept).append(row)
            earlier = {row.check.place: row for row in removed if row.check}
            moved = earlier.get(remove[0].place) if remove else None
            added = [self._row(c, earlier.get(place, moved)) for place, c in {c.place: c for c in add}.items()]
            self._write(kept + added)
            self._history[id] = (removed, added)
            if len(self._history) > _MAX_UNDO:
                self._history.popitem(last=False)
            return self._answer(id, Change(id, [row.check for row in removed + added if row.check]))

    def _answer(self, request: str, change: Change) -> Change:
        self._answers[request] = change
        if len(self._answers) > _MAX_UNDO:
            self._answers.popitem(last=False)
        return change

    def undo(self, id: str) -> Change:
        """Take an operation back, unless its rows have been changed since."""
        with self._lock:
            if f"undo {id}" in self._answers:
                return self._answers[f"undo {id}"]
            self.refresh()
            if id not in self._history:
                raise BsedError("That can no longer be undone. Select the event and change it.")
            removed, added = self._history[id]
            touched = [row.check for row in removed + added if row.check]
            places = {check.place for check in touched}
            now = [row for row in self._rows if row.check and row.check.place in places]
            if sorted(row.text for row in now) != sorted(row.text for row in added):
                raise BsedError("That was changed since, in another tab or in the file, so it is not undone.")
            self._write([row for row in self._rows if row not in now] + removed)
            del self._history[id]
            return self._answer(f"undo {id}", Change(id, touched))

    def table(self, checks: Collection[Check]) -> str:
        """A table of these checks only, for training on."""
        lines = ["\t".join(_COLUMNS[:5])]
        for check in checks:
            name = self._catalogue.get(check.recording).name
            times = (f"{check.start:.6f}", f"{check.end:.6f}")
            lines.append("\t".join(quote(c, "\t") for c in (guard(name), *times, guard(check.label), check.verdict)))
        return "\n".join([*lines, ""])
