"""A run that lasts: it analyses the recordings that its store lacks, and keeps the output nearly up to date."""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..core.errors import BsedError
from ..core.paths import whole_path
from ..storage.places import Place
from .listing import version_of
from .records import Record
from .staffing import Staffing
from .store import Kept, Store, gist_of
from .table import Table
from .workers import Assignment
from .writing import Writer

logger = logging.getLogger(__name__)


class Shard(NamedTuple):
    """One of `total` shares, counted from 0."""

    number: int = 0
    total: int = 1


@contextlib.contextmanager
def analysed(
    writer: Writer, staffing: Staffing, names: Sequence[str], show_progress: bool, in_order: bool = False
) -> Iterator[Iterator[tuple[str, Record]]]:
    """Analyse files, and write what is asked for beside their events. Bad ones are reported, and have an `error`."""
    request = writer.request
    assignment = Assignment(writer.detector, request.clock, keep_parts=bool(request.scores or request.draw))
    with staffing.records(assignment, {name: writer.files[name] for name in names}, in_order) as records:
        if show_progress and len(names) > 1 and sys.stderr.isatty():
            from tqdm import tqdm

            records = iter(tqdm(records, total=len(names), desc="Detecting", unit="file"))
        yield ((name, writer.take(name, record)) for name, record in records)


class LastingRun:
    """Every shard works on its share, and any that then finds all shares done writes the table."""

    def __init__(self, writer: Writer, place: Place, shard: Shard) -> None:
        self._writer = writer
        self._place = place
        self._shard = shard
        self._share = list(writer.files)[shard.number :: shard.total]
        self._store = Store(place, writer.identity, shard.number)
        self._versions = {name: version_of(path) for name, path in writer.files.items()}
        self._table = Table(writer, place, self._store, self._versions)
        #: Recordings that are no part of the run by their names, and so may be by others.
        self._absent = {known.version: name for name, known in self._store.known.items() if name not in writer.files}

    def _is_done(self, name: str) -> bool:
        known = self._table.current(name)
        if known is None or known.failed:
            return False
        if self._versions[name] is None:
            return True
        if self._writer.reads_folder_names and known.where != whole_path(self._writer.files[name]):
            return False
        if not (self._writer.reads_tables or self._writer.writes_about_each):
            return True
        kept = self._store.read(known)
        if self._writer.reads_tables and kept.told != self._writer.told_of(name):
            return False
        if not self._writer.writes_about_each:
            return True
        return kept.stem == self._writer.stem(name) and all(map(self._writer.has, kept.written))

    def work(self, staffing: Staffing, show_progress: bool) -> int:
        """Returns how many of the share failed."""
        writer = self._writer
        if not writer.to_folder:
            self._table.take_corrections()
        names = [name for name in self._share if not self._is_done(name)]
        if len(names) < len(self._share):
            logger.info("Resuming: %d of %d files are done.", len(self._share) - len(names), len(self._share))
        next_write = time.monotonic() + 1
        with analysed(writer, staffing, names, show_progress) as records:
            for name, record in records:
                self._keep(name, record)
                if not writer.to_folder and self._shard.total == 1 and (began := time.monotonic()) > next_write:
                    with contextlib.suppress(PermissionError, BsedError):  # someone is at it; the store has the results
                        self._table.write()
                    next_write = began + max(1, 30 * (time.monotonic() - began))  # rewriting takes a small share
        self._place.save(now=True)
        return sum(self._store.known[name].failed for name in names)

    def _keep(self, name: str, record: Record) -> None:
        """Corrections pass to a recording that was touched, copied or renamed, if the model finds the same in it."""
        writer, store = self._writer, self._store
        path, version = writer.files[name], self._versions[name]
        former = name if name in store.known or version is None else self._absent.pop(version, name)
        before = store.known.get(former)
        is_same = before and before.found == gist_of(record.events) and before.failed == bool(record.error)
        earlier = store.read(before) if before and is_same else Kept(Record())
        if writer.to_folder and not record.error:
            try:
                writer.write_table(name, record, earlier.written)
            except PermissionError as error:
                logger.error("%s: %s.", error.filename, error.strerror)
                record = Record(error=error.strerror)
        stem = writer.stem(name) if writer.writes_about_each else ""
        kept = Kept(record, earlier.corrected, writer.written.pop(name, []), stem, writer.told_of(name))
        store.add(name, version, whole_path(path), kept)
        if before and former != name and not (record.error or os.path.exists(before.where)):
            store.forget(former)

    def finish(self) -> int | None:
        """Write the table if all shares are done, and return how many files failed in all.

        A shard looks again after it has written, so one that wrote late from an earlier state puts that right.
        """
        while True:
            self._store.refresh()
            entries = [self._table.current(name) for name in self._versions]
            if waiting := entries.count(None):
                logger.info("This shard is done. The output is whole once the others have done %d files.", waiting)
                return None
            try:
                has_written = not self._writer.to_folder and self._table.write()
            except PermissionError as error:
                raise BsedError(
                    f"{error.filename}: {error.strerror}. Close it and run the same command again: "
                    "the results are kept."
                ) from error
            if not has_written or self._shard.total == 1:
                return sum(known.failed for known in entries if known)
