"""A run's table, and its list of what was analysed. They follow from the store, so any shard can write them."""

import json
import logging
import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import LabelError
from ..core.events import Event
from ..core.paths import digest
from ..labels.analysed import ANALYSED, ENDING, FAILED, WAITING, Analysed, Outcome, path_beside, read_analysed
from ..labels.filenames import NameIndex
from ..labels.parquet import merged_types
from ..labels.reading import read_labels
from ..labels.text import one_line
from ..labels.writing import SINGLE
from ..storage.buckets import fetched
from ..storage.places import Place
from .records import Record
from .store import Indexed, Kept, Store
from .writing import Writer

logger = logging.getLogger(__name__)

#: What Raven's tables say of every event, whether or not it was measured.
_OF_RAVEN = ("channel", "Begin Path")


class _Edition(NamedTuple):
    """A note of the table that was last written.

    Attributes:
        state, content: digests of what it was made from, and of the file.
        rows: for the `Indexed.rows` of each recording in it, the number of the run that added them.
        left_out: the recordings that were on disk, but no part of the run.
    """

    identity: str = ""
    state: str = ""
    content: str | None = None
    rows: Mapping[str, int] = {}
    left_out: Collection[str] = ()


class Table:
    """`versions` has that of each of the run's recordings."""

    def __init__(self, writer: Writer, place: Place, store: Store, versions: Mapping[str, str | None]) -> None:
        self._writer = writer
        self._place = place
        self._store = store
        self._versions = versions
        self._output = writer.request.output or ""
        self._has_names = writer.request.format not in SINGLE
        self._run_number = 0

    def _edition(self) -> _Edition:
        try:
            return _Edition(*json.loads(self._place.note("table") or "[]"))
        except ValueError:
            return _Edition()

    def current(self, name: str) -> Indexed | None:
        """What is known of a recording as it is now, or as it was before it left the disk."""
        known = self._store.known.get(name)
        return known if known and self._versions.get(name) in (None, known.version) else None

    def take_corrections(self) -> None:
        """If a user has changed the table since it was written, remember the rows that differ."""
        edition = self._edition()
        if edition.identity != self._writer.identity or not self._has_names:
            return
        content = self._place.content(Path(self._output))
        if content in (None, edition.content):
            return
        written = self._place.last_written(Path(self._output))
        is_ours = content == written.content and written.inputs != edition.state  # a kill came before its note
        table = None if is_ours else self._read()
        if table is None:
            return self._keep(edition._replace(content=content, state=""))
        published, known = dict(edition.rows), self._store.known
        unseen = self._added_after(table, published)
        for name in [*known, *(name for name in table if name not in known)]:
            rows, was = table.get(name, []), known.get(name)
            if name in unseen:
                published[known[name].rows] = 0  # to delete them once more is a correction
            elif (was and was.rows in published) or (rows and (was is None or was.failed)):
                if not (was and _are_alike(rows, self._store.read(was).rows)):
                    self._store.correct(name, rows)
                published[known[name].rows] = published.get(was.rows, 0) if was else 0
        self._keep(edition._replace(content=content, rows=published, state="" if unseen else edition.state))

    def _added_after(self, table: Mapping[str, list[Event]], published: Mapping[str, int]) -> set[str]:
        """The recordings of the last runs if the table lacks them all, as a copy does that was open meanwhile."""
        known = self._store.known
        runs = {name: published[own.rows] for name, own in known.items() if own.rows in published}
        last = max((runs[name] for name in table if name in runs), default=float("inf"))
        names = {name for name, run in runs.items() if run > max(last, 1) and self._store.read(known[name]).rows}
        if len(names) < 2:
            return set()
        logger.warning(
            "%s looks like an earlier copy, as it lacks all rows of the %d latest recordings. They are put back.",
            *(self._output, len(names)),
        )
        return names

    def _read(self) -> dict[str, list[Event]] | None:
        """By the recordings' own names; `None` if other labels have taken the table's place."""
        with fetched(self._output, [ENDING]) as file:
            try:
                table = read_labels(file, further=True)
                if path_beside(file).exists() and read_analysed(file, table) is None:
                    return None
            except LabelError as error:
                raise LabelError(
                    f"{error} This table has been edited, and its corrections would be lost. Mend it or move it away, "
                    "and run the same command again."
                ) from error
        names = {one_line(name).strip(): name for name in [*self._store.known, *self._versions]}
        index = NameIndex(names, table) if table.keys() - names.keys() else None
        by_name: dict[str, list[Event]] = defaultdict(list)
        for name, rows in table.items():
            own = names.get(name) or (index and names.get(index.find_whole(name) or "")) or name
            by_name[own] += map(self._as_stored, rows)
        return None if by_name and not any(name in self._store.known for name in by_name) else by_name

    def _as_stored(self, row: Event) -> Event:
        unwanted: Sequence[str] = ()
        if self._writer.request.format == "raven":
            is_unmeasured = (row.get("low"), row.get("high")) == (0, self._writer.highest_frequency)
            unwanted = [*_OF_RAVEN, *(("low", "high") if is_unmeasured else ())]
        return {key: value for key, value in row.items() if value not in (None, "") and key not in unwanted}

    def write(self) -> bool:
        """Bring the table up to date. Returns whether it was not."""
        self.take_corrections()
        edition = self._edition()
        names, left_out = self._names(edition.left_out)
        entries = {name: known for name in names if (known := self.current(name))}
        files = [Path(self._output), *([path_beside(self._output)] if self._has_names else [])]
        is_there = [self._place.exists(file) for file in files]
        if all(known.failed for known in entries.values()) and not is_there[0]:
            return False
        facts = (known and (known.found, known.turn, known.failed) for known in map(entries.get, names))
        state = digest(self._writer.identity, names, list(map(digest, facts)), self._writer.paths_identity())
        if state == edition.state and all(is_there):
            return False
        self._run_number = self._run_number or max([0, *edition.rows.values()]) + 1
        shown = (known.rows for known in entries.values() if not known.failed or known.edit)
        rows = {own: edition.rows.get(own, self._run_number) for own in shown}
        loses_rows = not rows.keys() >= edition.rows.keys() or edition.identity != self._writer.identity
        earlier = [] if loses_rows else [edition.state]
        if loses_rows:
            self._place.disown(files)
        types = merged_types(map(json.loads, dict.fromkeys(known.columns for known in entries.values())))
        self._place.write(
            files[0], self._writer.label_file(self._records(names, entries), types), state, earlier=earlier
        )
        edition = _Edition(self._writer.identity, "", self._place.last_written(files[0]).content, rows, left_out)
        self._keep(edition)
        if self._has_names:
            self._place.write(files[1], self._listing(names, entries).lines(), state, earlier=earlier)
        self._keep(edition._replace(state=state))
        return True

    def _keep(self, edition: _Edition) -> None:
        self._place.keep_note("table", json.dumps(edition))

    def _names(self, left_out_before: Collection[str]) -> tuple[list[str], list[str]]:
        """The table's recordings, which are the run's and those that have left the disk; and the others."""
        before = set(left_out_before)
        gone: list[str] = []
        left_out: list[str] = []
        for name, known in self._store.known.items():
            if name not in self._versions and (not known.failed or known.edit):
                stays = self._has_names and name not in before and not os.path.exists(known.where)
                (gone if stays else left_out).append(name)
        if not gone:
            return list(self._versions), left_out
        return sorted([*self._versions, *gone], key=lambda name: name.split("/")), left_out

    def _records(self, names: list[str], entries: Mapping[str, Indexed]) -> Iterator[tuple[str, Record]]:
        for name in names:
            kept = self._store.read(entries[name]) if name in entries else Kept(Record(error=WAITING))
            yield name, kept.record._replace(events=kept.rows)

    def _listing(self, names: list[str], entries: Mapping[str, Indexed]) -> Analysed:
        """The one place where the list of what was analysed is put together."""
        done = {name: known for name, known in entries.items() if not known.failed}
        detector, outcomes = self._writer.detector, {}
        for name in names:
            if name in done:
                record = self._store.read(done[name]).record
                outcomes[name] = Outcome(ANALYSED, record.duration, record.start, record.search(detector))
            elif name in self._versions:
                outcomes[name] = Outcome(FAILED if name in entries else WAITING)
        events = _StoredEvents(self._store, done)
        return Analysed.of(outcomes, events, self._writer.thresholds, detector.thresholds, detector.choice.unfiltered)


class _StoredEvents(Mapping[str, Sequence[Event]]):
    """The model's events, read for one recording at a time."""

    def __init__(self, store: Store, entries: Mapping[str, Indexed]) -> None:
        self._store = store
        self._entries = entries

    def __getitem__(self, name: str) -> Sequence[Event]:
        return self._store.read(self._entries[name]).record.events

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


def _are_alike(first: Sequence[Event], second: Sequence[Event]) -> bool:
    """As far as a table's decimals tell."""

    def cell(key: str, value: Any) -> str:
        try:
            return f"{float(value):.6f}" if key in ("start", "end") else f"{float(value):.6g}"
        except (TypeError, ValueError):
            return str(value).strip()

    def cells(rows: Sequence[Event]) -> list[list[tuple[str, str]]]:
        return sorted(sorted((key, cell(key, row[key])) for key in row if row[key] is not None) for row in rows)

    return len(first) == len(second) and cells(first) == cells(second)
