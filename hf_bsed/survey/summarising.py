"""From an event table to its summary."""

import datetime as dt
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..audio.clock import Clock
from ..classifiers.names import Names, both_names, other_spellings, whole_label
from ..classifiers.places import Places, Sites, report_removed
from ..core.errors import BsedError, LabelError, check_names, check_number, some, unknown_name
from ..core.events import Event
from ..core.extras import require
from ..core.paths import PathLike
from ..evaluation.spelling import labels_of, respelled
from ..labels.analysed import OTHERS, Analysed
from ..labels.collected import is_region
from ..labels.reading import read_durations
from ..storage.atomic import atomic_path
from .checks import with_checks
from .counts import PERIODS, count
from .effort import surveyed_recordings
from .species import SiteFacts, with_site_facts
from .tables import Events, EventTable, open_table

logger = logging.getLogger(__name__)


def summary(
    events: Events,
    per: str = "hour",
    audio_dir: PathLike | None = None,
    *,
    durations: PathLike | Mapping[str, float] | None = None,
    pattern: str | None = None,
    timezone: str | dt.tzinfo | None = None,
    labels: str | Iterable[str] | None = None,
    min_score: float | None = None,
    plot: PathLike | None = None,
    checks: PathLike | None = None,
    species_list: PathLike | Iterable[str] | None = None,
    lat: float | None = None,
    lon: float | None = None,
    week: int | None = None,
    sites: Sites | None = None,
) -> list[dict[str, Any]]:
    """Count events for each site (a folder), period and label. Recorded silence gives zeros; gaps give no rows.

    Args:
        events: any label file, a folder of tables, or {recording: events}.
        per: `hour`, `day`, `file` or `site`.
        audio_dir: holds all the recordings that were analysed. By default `audio/` beside the file, else its folder.
        durations: each recording's seconds, or a table of `filename` and `duration`, in place of the audio.
        pattern, timezone: as in `start_time`.
        labels: count only these. By default, those with an event that counts.
        min_score: leave out events that are scored lower; by default, those under the thresholds that `detect` noted.
        plot: where to draw the activity by date and time of day; with `site`, the species by site.
        checks: the verdicts of a review. With `site`, by default `checks.tsv` among the recordings.
        species_list, lat, lon, week, sites: count only what a `Detector` with these options would seek.

    Returns:
        Rows of `site`, `hour` (or `day`, or `filename`), `event_label`, `events`, `seconds` and `minutes_recorded`,
        and the further columns that `docs/survey.md` lists.
    """
    check_names("period", [per], PERIODS)
    if plot:
        require("app", "matplotlib")
    selection = Selection(labels, min_score, species_list, Places.given(lat, lon, week, sites), checks)
    survey = Survey(events, audio_dir, durations, Clock(pattern, timezone), per, bool(plot), selection)
    if plot:
        with atomic_path(plot) as scratch:
            scratch.write_bytes(survey.picture(plot))
    return survey.records()


def _raise(error: BsedError) -> None:
    raise error


def _wanted(asked: Iterable[str], known: list[str], analysed: Analysed | None, is_file: bool) -> Iterator[str]:
    """The labels that were asked for. Zeros say that a sound was absent, so it must be known to have been sought."""
    names = Names(known)
    for name in asked:
        if found := names.find(name):
            yield from found
        elif not is_file:
            logger.warning("There is no event of %s. The labels are: %s", name, some(known, 20))
            yield name
        elif analysed and OTHERS not in analysed.thresholds:
            raise LabelError(
                f"detect did not look for {name}, so nothing is known of it. {unknown_name('label', name, known)}"
            )
        else:
            raise LabelError(
                f"it has no event of {name}, and nothing says that this was looked for. It has: {some(known, 20)}"
            )


def _check_least_score(min_score: float, wanted: Iterable[str], analysed: Analysed) -> None:
    label = max(
        (label for label in sorted(wanted) if not analysed.has_candidates(label)), key=analysed.threshold, default=None
    )
    if label is not None and min_score < analysed.threshold(label):
        raise LabelError(
            f"it holds {label} only from a score of {analysed.threshold(label):g}, so it cannot be counted from "
            f"{min_score:g}. Run detect with a lower --threshold."
        )


@dataclass(frozen=True)
class Selection:
    """Which events count. The fields are as in `summary`."""

    labels: str | Iterable[str] | None = None
    min_score: float | None = None
    species_list: PathLike | Iterable[str] | None = None
    places: Places | None = None
    checks: PathLike | None = None


class Survey:
    """Events with the recordings behind them, to be counted `per` period and perhaps drawn, as in `summary`."""

    def __init__(
        self,
        events: Events | EventTable,
        audio_dir: PathLike | None,
        durations: PathLike | Mapping[str, float] | None,
        clock: Clock,
        per: str,
        is_drawn: bool = False,
        selection: Selection = Selection(),
        fail: Callable[[BsedError], None] = _raise,
        **reading: Any,
    ) -> None:
        min_score = selection.min_score
        check_number("The least score", min_score)
        self._per = per
        self.needs_dates = per in ("hour", "day") or (is_drawn and per == "file")
        uses_dates = self.needs_dates or per == "site" or selection.places
        lengths = read_durations(durations) if isinstance(durations, str | os.PathLike) else durations
        table = open_table(events, audio_dir, lengths, fail, with_classifier_score=bool(selection.places), **reading)
        analysed = table.analysed
        try:
            found = labels_of(table.events)
            if any(map(is_region, ({"label": label} for label in found))):
                raise LabelError("partly labelled recordings cannot be summarised, as the rest is not silent.")
            sought = analysed.sought if analysed else []
            spellings = other_spellings(found, sought)
            known = sorted({*sought, *(spellings.get(label, label) for label in found)})
            narrow = audio_dir is None and lengths is None
            recordings = surveyed_recordings(
                *(respelled(table.events, spellings), analysed, table.folder, lengths, clock if uses_dates else None),
                *(fail, narrow, self.needs_dates, table.left_out),
            )
            if per == "site" or selection.checks:
                recordings = with_checks(recordings, selection.checks, known)
            checked = {check["label"] for recording in recordings for check in recording.checks}
            known = sorted({*known, *checked})
            asked = [selection.labels] if isinstance(selection.labels, str) else selection.labels
            wanted = set(known if asked is None else _wanted(asked, known, analysed, bool(table.source)))
            if analysed and min_score is not None:
                _check_least_score(min_score, wanted, analysed)
        except LabelError as error:
            raise LabelError(f"{table.source}{error}") from error
        #: An event of each label, whose extra columns may hold its other name.
        self._examples = {event["label"]: event for recording in recordings for event in recording.events}
        wholes = {label: whole_label(self._example(label)) for label in wanted}
        if selection.species_list is not None:
            listed = set(Names(list(wholes.values())).listed(selection.species_list))
            wanted = {label for label in wanted if wholes[label] in listed}

        def counts(event: Event) -> bool:
            if event["label"] not in wanted or event.get("verdict") == "wrong":
                return False
            if min_score is not None:
                return event.get("score", 1) >= min_score
            return analysed is None or analysed.counts(event) or event.get("verdict") == "right"

        self.recordings = [whole._replace(events=list(filter(counts, whole.events))) for whole in recordings]
        searches = {name: o.search for name, o in analysed.recordings.items() if o.search} if analysed else {}
        self._filtered = set(sought).difference(analysed.unfiltered) if analysed and searches else set()
        if per == "site":
            report_removed({name: search.removed for name, search in searches.items()})
        if selection.places:
            from .filtering import filtered_by_place

            self.recordings, judged = filtered_by_place(self.recordings, selection.places, wholes, fail)
            self._filtered.update(judged)
        counted = [event for recording in self.recordings for event in recording.events]
        shown = {event["label"] for event in counted} if asked is None else wanted
        shown |= checked & wanted if per == "site" else set()
        self.labels = sorted(shown) or [""]  # without any event, the minutes are still worth their rows
        self._has_parts = any("parts" in event for recording in recordings for event in recording.events)
        is_unsure = analysed is None and min_score is None
        if is_unsure and (weak := sum(event.get("score", 1) < 0.5 for event in counted)):
            logger.warning(
                "%sits thresholds are unknown, so all rows count, %d of them scored under 0.5.", table.source, weak
            )

    def _example(self, label: str) -> Event:
        return self._examples.get(label, {"label": label})

    def table(self) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
        """The columns and the rows."""
        counts = count(self.recordings, self.labels, self._per, self._has_parts)
        scientific, common = zip(*(both_names(self._example(label)) for label in self.labels), strict=True)
        about: dict[str, Sequence[str]] = {"scientific_name": scientific, "common_name": common}
        parts = ["parts"] if self._has_parts else []
        if self._per != "site":
            about = about if any(scientific) else {}
            return [*counts.columns, *about, *parts], counts.rows(list(about.values()))
        about["filtered_by_place"] = ["yes" if label in self._filtered else "no" for label in self.labels]
        rows = with_site_facts(counts.rows(list(about.values())), self.recordings)
        return [*counts.columns, *SiteFacts._fields, *about, *parts], rows

    def records(self) -> list[dict[str, Any]]:
        columns, rows = self.table()
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def picture(self, path: PathLike) -> bytes:
        """The species by site, or else the activity by date and time of day, as the type of file that `path` names."""
        from ..plots.activity import plot_activity
        from ..plots.plotting import picture
        from ..plots.species import plot_species

        if self._per == "site":
            return picture(plot_species(self.records()), path)
        hourly = count(self.recordings, self.labels, "hour")
        counts = hourly.period, hourly.label, hourly.events
        return picture(plot_activity(hourly.periods, hourly.labels, counts, hourly.minutes_sought), path)
