"""Writing a run's results so that a kill loses none, and the output is always whole and nearly up to date."""

import contextlib
import datetime
import logging
import os
import time
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from ..core.errors import BsedError, some
from ..core.events import Event
from ..core.paths import digest, stamp
from ..detection.detector import Result
from ..labels.analysed import ANALYSED, FAILED, WAITING, Analysed, Outcome, path_beside
from ..labels.writing import SINGLE
from ..storage.places import Place
from .job import Job
from .journal import Journal

logger = logging.getLogger(__name__)

_JOURNAL_LAYOUT = 2


class _Done(NamedTuple):
    """What the journal keeps of a recording. `written` lists the files about it, and `start` is in ISO 8601."""

    events: list[Event]
    duration: float
    written: list[str]
    start: str | None

    @property
    def outcome(self) -> Outcome:
        return Outcome(ANALYSED, self.duration, datetime.datetime.fromisoformat(self.start) if self.start else None)


class ResumableRun:
    """Each of `num_processes` works on its share, and then the first one finishes.

    Args:
        settings: changes with anything but the model and the audio that would change a result.
    """

    def __init__(self, job: Job, place: Place, settings: str, process: int = 0, num_processes: int = 1) -> None:
        self._job = job
        self._place = place
        self._is_first = process == 0
        self._share = list(job.files)[process::num_processes]
        self._journal = Journal(place.state, digest(_JOURNAL_LAYOUT, job.model, settings), process)
        journalled, self._is_intact = self._journal.read(job.files)
        self._done = {name for name, entry in journalled.items() if all(map(os.path.exists, _Done(*entry).written))}
        self._all_inputs = digest("detect", job.model, [(name, stamp(path)) for name, path in job.files.items()])

    def work(self) -> None:
        job = self._job
        if self._done and self._is_first:
            logger.info("Resuming: %d of %d files are done.", len(self._done), len(job.files))
        next_write = time.monotonic() + 1
        for name, result in job.results([name for name in self._share if name not in self._done], self._is_first):
            try:
                if job.to_folder:
                    job.write(self._place, job.table_path(name), "".join(job.text([(name, result)])), name)
            except PermissionError as error:
                logger.error("%s: %s.", error.filename, error.strerror)
                continue
            start = job.starts[name].isoformat() if name in job.starts else None
            entry = _Done(result.events, result.duration, job.written.pop(name, []), start)
            self._journal.add(name, job.files[name], entry)
            self._done.add(name)
            if not job.to_folder and self._is_first and (began := time.monotonic()) > next_write:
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
        if len(listed) == len(self._job.files):
            self._journal.remove()
        return len(listed)

    def _write_table(self, status_of_others: str) -> Collection[str]:
        """Returns the names of the files that are done."""
        job = self._job
        output = Path(job.request.output or "")
        results = {name: _Done(*entry) for name, entry in self._journal.read(job.files)[0].items()}
        if job.to_folder or not (results or output.exists()):  # else an earlier table would pass for this run's
            return results.keys()
        unfinished = digest("unfinished", job.model)
        inputs = self._all_inputs if len(results) == len(job.files) else unfinished
        replaceable = []
        if self._is_intact:
            replaceable.append(unfinished)
        if results:
            replaceable.append(self._all_inputs)
        text = job.text((name, Result(done.events, done.duration)) for name, done in results.items())
        self._place.write(output, "".join(text), inputs, earlier=replaceable)
        if job.request.format not in SINGLE:
            outcomes = dict.fromkeys(job.files, Outcome(status_of_others))
            outcomes |= {name: done.outcome for name, done in results.items()}
            events = {name: done.events for name, done in results.items()}
            analysed = Analysed.of(outcomes, events, job.thresholds, job.detector.thresholds)
            self._place.write(path_beside(output), "".join(analysed.lines()), inputs, earlier=replaceable)
        return results.keys()
