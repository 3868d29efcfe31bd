"""Writing a run's results so that a kill loses none, and the output is always whole and nearly up to date."""

import contextlib
import datetime
import logging
import os
import sys
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import BsedError, some
from ..core.events import Event
from ..core.paths import digest, stamp
from ..detection.detector import Detector
from ..labels.analysed import ANALYSED, FAILED, WAITING, Analysed, Outcome, path_beside
from ..labels.writing import SINGLE
from ..storage.places import Place
from .journal import Journal
from .records import Record, records_of
from .writing import Writer

logger = logging.getLogger(__name__)

_JOURNAL_LAYOUT = 2


class _Done(NamedTuple):
    """What the journal keeps of a recording. `written` lists the files about it, and `start` is in ISO 8601."""

    events: list[Event]
    duration: float
    written: list[str]
    start: str | None
    place: Any = None
    removed: Any = {}

    def outcome(self, detector: Detector) -> Outcome:
        start = datetime.datetime.fromisoformat(self.start) if self.start else None
        return Outcome(ANALYSED, self.duration, start, Record(place=self.place, removed=self.removed).search(detector))


def analysed(writer: Writer, names: list[str], show_progress: bool) -> Iterator[tuple[str, Record]]:
    """Analyse files, and write what is asked for beside their events. Bad ones are reported and left out."""
    request = writer.request
    paths = [writer.files[name] for name in names]
    records = records_of(paths, writer.detector, request.clock, keep_parts=bool(request.scores or request.draw))
    if show_progress and len(names) > 1 and sys.stderr.isatty():
        from tqdm import tqdm

        records = iter(tqdm(records, total=len(names), desc="Detecting", unit="file"))
    return ((name, record) for name, record in zip(names, records, strict=True) if writer.take(name, record))


class ResumableRun:
    """Each of `num_processes` works on its share, and then the first one finishes."""

    def __init__(self, writer: Writer, place: Place, process: int = 0, num_processes: int = 1) -> None:
        self._writer = writer
        self._place = place
        self._is_first = process == 0
        self._share = list(writer.files)[process::num_processes]
        self._journal = Journal(
            place.state, digest(_JOURNAL_LAYOUT, writer.detector.identity(), writer.request.identity()), process
        )
        journalled, self._is_intact = self._journal.read(writer.files)
        self._done = {name for name, entry in journalled.items() if all(map(os.path.exists, _Done(*entry).written))}
        self._all_inputs = digest("detect", writer.model, [(name, stamp(path)) for name, path in writer.files.items()])

    def work(self) -> None:
        writer = self._writer
        if self._done and self._is_first:
            logger.info("Resuming: %d of %d files are done.", len(self._done), len(writer.files))
        next_write = time.monotonic() + 1
        for name, record in analysed(writer, [name for name in self._share if name not in self._done], self._is_first):
            try:
                if writer.to_folder:
                    writer.write(self._place, writer.table_path(name), "".join(writer.text([(name, record)])), name)
            except PermissionError as error:
                logger.error("%s: %s.", error.filename, error.strerror)
                continue
            start = record.start.isoformat() if record.start else None
            entry = _Done(
                list(record.events), record.duration, writer.written.pop(name, []), start, record.place, record.removed
            )
            self._journal.add(name, writer.files[name], entry)
            self._done.add(name)
            if not writer.to_folder and self._is_first and (began := time.monotonic()) > next_write:
                with contextlib.suppress(PermissionError):  # someone is looking at it; the journal has the results
                    self._write_table(WAITING)
                next_write = began + max(1, 30 * (time.monotonic() - began))  # rewriting takes a small share

    def finish(self) -> int:
        """Write the final table, and return the number of files that are done."""
        try:
            listed = self._write_table(FAILED)
        except PermissionError as error:
            raise BsedError(
                f"{error.filename}: {error.strerror}. Close it and run the same command again: the results are kept."
            ) from error
        if changed := sorted(self._done.difference(listed)):
            logger.error("These changed while they were analysed, so their results do not count: %s", some(changed))
        if len(listed) == len(self._writer.files):
            self._journal.remove()
        return len(listed)

    def _write_table(self, status_of_others: str) -> Collection[str]:
        """Returns the names of the files that are done."""
        writer = self._writer
        output = Path(writer.request.output or "")
        results = {name: _Done(*entry) for name, entry in self._journal.read(writer.files)[0].items()}
        if writer.to_folder or not (results or output.exists()):  # else an earlier table would pass for this run's
            return results.keys()
        unfinished = digest("unfinished", writer.model)
        inputs = self._all_inputs if len(results) == len(writer.files) else unfinished
        replaceable = []
        if self._is_intact:
            replaceable.append(unfinished)
        if results:
            replaceable.append(self._all_inputs)
        text = writer.text((name, Record(done.events, done.duration)) for name, done in results.items())
        self._place.write(output, "".join(text), inputs, earlier=replaceable)
        if writer.request.format not in SINGLE:
            outcomes = dict.fromkeys(writer.files, Outcome(status_of_others))
            outcomes |= {name: done.outcome(writer.detector) for name, done in results.items()}
            events = {name: done.events for name, done in results.items()}
            listing = Analysed.of(
                outcomes, events, writer.thresholds, writer.detector.thresholds, writer.detector.choice.unfiltered
            )
            self._place.write(path_beside(output), "".join(listing.lines()), inputs, earlier=replaceable)
        return results.keys()
