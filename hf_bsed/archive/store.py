"""All that the runs with one output have found. Lines are only ever added, by each shard to a part of its own."""

import datetime
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..core.events import Event
from ..core.paths import digest
from ..labels.parquet import column_types
from ..storage.atomic import writing
from ..storage.places import Place
from .records import Record


class Indexed(NamedTuple):
    """What is held in memory of a recording. Its events stay on disk, in a `part` from `offset` on.

    Attributes:
        turn, edit: count its analyses, and the corrections since the last. The highest line counts, in whichever part.
        identity: of the run that analysed it; empty once the recording goes by another name.
        version: changes with the file.
        where: the file's whole path or address.
        found, rows: digests of the model's events, and of its rows in the table.
        columns: the further keys of its rows, with their types, as JSON.
    """

    turn: int
    edit: int
    identity: str
    version: str | None
    where: str
    failed: bool
    found: str
    rows: str
    columns: str
    part: Path = Path()
    offset: int = 0


class Kept(NamedTuple):
    """`corrected` stands in the table for the record's events. `written` lists the files about the recording."""

    record: Record
    corrected: Sequence[Event] | None = None
    written: Sequence[str] = ()
    stem: str = ""
    #: What the sites and detections said of it.
    told: str = ""

    @property
    def rows(self) -> Sequence[Event]:
        return self.record.events if self.corrected is None else self.corrected


def gist_of(events: Sequence[Event]) -> str:
    """A digest that the last digits do not change, as those can depend on batches and threads."""
    return digest(
        [(e["label"], f"{e['start']:.2f} {e['end']:.2f} {e['score']:.2f}", e.get("time", "")[:16]) for e in events]
    )


def _plain(value: Any) -> Any:
    return value.isoformat() if isinstance(value, datetime.datetime) else value.tolist()


class Store:
    """`known` has the latest of each recording that a run with this `identity` analysed last."""

    def __init__(self, place: Place, identity: str, shard: int) -> None:
        self._place = place
        self._identity = identity
        self._own = place.state.with_suffix(f".{shard}.records")
        self._read: dict[Path, int] = {}
        self._turns: dict[str, tuple[int, int]] = {}
        self.known: dict[str, Indexed] = {}
        self.refresh()

    def refresh(self) -> None:
        """Learn what other shards have added. A line that a kill tore, or that is being written, is passed over."""
        self._place.refresh()
        for part in sorted(self._own.parent.glob(f"{self._place.state.name}.*.records")):
            with part.open("rb") as file:
                file.seek(offset := self._read.get(part, 0))
                for line in file:
                    if line.endswith(b"\t.\n"):
                        self._learn(line, part, offset)
                    offset += len(line) if line.endswith(b"\n") else 0
            self._read[part] = offset

    def _learn(self, line: bytes, part: Path, offset: int) -> None:
        try:
            name, turn, edit, identity, *fields, columns = json.loads(line[: line.index(b"\t")])
        except ValueError:
            return
        if (turn, edit) >= self._turns.get(name, (0, 0)):
            self._turns[name] = turn, edit
            self.known.pop(name, None)
            if identity == self._identity:
                self.known[name] = Indexed._make(
                    [turn, edit, self._identity, *fields, sys.intern(columns), part, offset]
                )

    def read(self, known: Indexed) -> Kept:
        with known.part.open("rb") as file:
            file.seek(known.offset)
            fields, *rest = json.loads(file.readline().split(b"\t")[1])
        start = fields["start"] and datetime.datetime.fromisoformat(fields["start"])
        return Kept(Record(**fields | {"start": start}), *rest)

    def add(self, name: str, version: str | None, where: str, kept: Kept) -> None:
        """A new analysis."""
        self._append(name, (self._turns.get(name, (0, 0))[0] + 1, 0), self._identity, version, where, kept)

    def correct(self, name: str, rows: Sequence[Event]) -> None:
        """A user's rows, also for a recording that was never analysed."""
        known = self.known.get(name)
        kept = self.read(known) if known else Kept(Record(error="It was not analysed."))
        turn, edit = self._turns.get(name, (0, 0))
        about = (known.version, known.where) if known else (None, "")
        self._append(name, (turn, edit + 1), self._identity, *about, kept._replace(corrected=rows))

    def forget(self, name: str) -> None:
        self._append(name, (self._turns[name][0] + 1, 0), "", None, "", Kept(Record()))

    def _append(
        self, name: str, turns: tuple[int, int], identity: str, version: str | None, where: str, kept: Kept
    ) -> None:
        found = gist_of(kept.record.events)
        rows = digest(identity, name, found if kept.corrected is None else kept.corrected)
        failed = bool(kept.record.error)
        head = [name, *turns, identity, version, where, failed, found, rows, json.dumps(column_types(kept.rows))]
        body = [kept.record._replace(parts=(), warnings=())._asdict(), *kept[1:]]
        line = f"{json.dumps(head)}\t{json.dumps(body, default=_plain, separators=(',', ':'))}\t.\n".encode()
        with writing(self._own), self._own.open("ab") as file:
            file.write(b"\n" + line)  # the break closes off a torn line
            offset = file.tell() - len(line)
        if self._read.get(self._own, 0) == offset - 1:
            self._read[self._own] = offset + len(line)
        self._learn(line, self._own, offset)
        self._place.save()
