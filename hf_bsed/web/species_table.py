"""The species list as a download: the table of `summary --per site`, with the state of each label at each site."""

import logging
import tempfile
from pathlib import Path

import numpy as np

from ..audio.clock import Clock
from ..core.errors import BsedError
from ..core.events import Event
from ..survey.summarising import Selection, Survey
from ..survey.tables import EventTable, open_table
from ..survey.writing import format_rows
from .catalogue import ListedRecording, Thresholds
from .exports import flat
from .review import Review

logger = logging.getLogger(__name__)

#: The state in a row of zeros.
NOT_DETECTED = "not detected"


def _pass_over(error: BsedError) -> None:
    logger.warning("Left out of the species list: %s", error)


def _events(review: Review, thresholds: Thresholds) -> EventTable:
    """The detections that the page shows. A table under review also says what was analysed, and what was sought."""
    catalogue = review.catalogue

    def shown(recording: ListedRecording) -> list[Event]:
        found = review.detections(recording, thresholds)
        rows = np.flatnonzero(catalogue.shown(found, thresholds))
        return list(map(flat, catalogue.unpack(found._replace(score=found.score.round(6)), rows)))

    table = EventTable({}, catalogue.folder)
    if review.table and not review.analysis:
        table = open_table(review.table, catalogue.folder, None, _pass_over)._replace(events={})
    recordings = catalogue.recordings.values()
    left_out = {*table.left_out, *(recording.name for recording in recordings if recording.problem)}
    return table._replace(
        events={recording.name: shown(recording) for recording in recordings if recording.name not in left_out},
        analysed=table.analysed and table.analysed._replace(candidates={}),
        left_out=left_out,
    )


def species_table(review: Review, thresholds: Thresholds) -> bytes:
    """As CSV."""
    if review.shows_only_errors:
        raise BsedError("A table of errors lacks the events that were found, so it gives no list.")
    recordings = review.catalogue.recordings.values()
    if waiting := sum(not (recording.problem or review.is_analysed(recording)) for recording in recordings):
        raise BsedError(f"{waiting} of {len(recordings)} recordings are not analysed yet. The list needs them all.")
    review.checks.refresh()
    states = review.species(thresholds).states
    durations = {r.name: r.duration or 0 for r in recordings} if review.analysis else None
    places = review.analysis.detector.choice.places if review.analysis else None
    with tempfile.TemporaryDirectory(prefix="hf-bsed-") as folder:
        if not (checks := review.checks.path).exists():  # or the survey would look for another table of checks
            (checks := Path(folder, "checks.tsv")).write_text(review.checks.table([]))
        survey = Survey(
            _events(review, thresholds),
            review.catalogue.folder,
            durations,
            Clock(None, None),
            "site",
            selection=Selection(places=places, checks=checks),
            fail=_pass_over,
        )
    sites = {recording.name: review.sites[recording.id] for recording in recordings}
    same_site = {recording.site: sites.get(recording.name, "") for recording in survey.recordings}
    columns, rows = survey.table()
    stated = ((*row, states.get((same_site[row[0]], row[1]), NOT_DETECTED)) for row in rows)
    return "".join(format_rows([*columns, "state"], stated, "csv")).encode("utf-8", "backslashreplace")
