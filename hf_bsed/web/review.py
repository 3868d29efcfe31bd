"""A review of a folder: its detections, the checks on them, and the models made from those."""

import secrets
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..classifiers.names import other_spellings, spoken
from ..core.errors import BsedError, some
from ..core.events import Event
from ..core.paths import digest
from ..labels.analysed import OTHERS
from ..loading.resolving import model_files
from ..storage.places import Outputs
from ..survey.sites import sites_of
from . import label_files, statistics
from .analysis import Analysis
from .catalogue import NOTHING, Catalogue, Detections, ListedRecording, Thresholds
from .checks import STRETCH, Check, Checks
from .comparison import ModelComparison, by_label
from .memory import Memory
from .model_list import ModelList
from .new_models import NewModels
from .pools import Pools
from .queue import Order, Queued
from .sound import NotYet
from .species import Shortlists, SpeciesList
from .verdicts import MOST, NAMES, UNCHECKED, Overlaps, Verdicts, judge
from .workspace import Workspace

_MAX_PROBLEMS = 200
_PATIENCE = 1.0  # seconds that a request waits for a fit


class Review(Workspace):
    """Reviews the table `events` if given, else what `model` finds. It holds the lock of the checks until closed."""

    def __init__(
        self,
        folder: Path,
        model: str | None = None,
        events: Path | None = None,
        checks: Path | None = None,
        classifier: str | None = None,
        species_list: str | None = None,
        unit: str | None = None,
        place: Mapping[str, Any] = {},
    ) -> None:
        super().__init__(Catalogue.of_folder(folder))
        self.table = events
        self._verdicts = Verdicts(self.catalogue)
        self._run = secrets.token_hex(4)
        path = checks or folder / "checks.tsv"
        self.identity = digest(str(self.catalogue.folder), str(path.resolve()))
        try:
            if events and events.resolve() == path.resolve():
                raise BsedError(
                    f"{events} would be both the detections and the checks. Name another file with --checks."
                )
            if events and classifier:
                raise BsedError("With --events no model runs, so there is nothing for a classifier to name.")
            if events and place:
                raise BsedError("With --events no model runs, so give the place to detect or to summary.")
            self.enter_context(Outputs(model_files(model))).file(path)
            self.checks = Checks(path, self.catalogue)
            self.memory = Memory(path)
            self.models = ModelList(self.catalogue, self.checks, self.memory, species_list, unit, place)
            self.callback(self.models.close)
            self._table_labels = label_files.load_detections(self.catalogue, events) if events else []
            if not events:
                self.models.begin(model, classifier)
            if place and self.analysis and not self.analysis.detector.classifier:
                raise BsedError("A place limits a classifier's labels, and there is none. Try --model birdnet.")
        except BaseException:
            self.close()
            raise
        recordings = self.catalogue.recordings.values()
        self._lists_errors = any("error" in (r.detections or NOTHING).further for r in recordings)
        sites = sites_of(recording.name for recording in recordings)
        #: By the recording's id.
        self.sites = {recording.id: sites[recording.name] for recording in recordings}
        self._shortlists = Shortlists(self.catalogue, self.sites)
        self.pools = Pools(self.catalogue, self.checks, self.memory, self.models, self.detections, self._verdicts)
        self.new_models = NewModels(self.catalogue, self.checks, self.models)
        self.callback(self.new_models.cancel)
        leave_out = [path, *filter(None, [events])]
        self.loading = threading.Thread(
            target=label_files.load_own_labels,
            args=[self.catalogue, leave_out, self.memory.notes.exported],
            daemon=True,
        )
        self.loading.start()

    @property
    def analysis(self) -> Analysis | None:
        return self.models.in_use.analysis if self.models.in_use else None

    @property
    def shows_only_errors(self) -> bool:
        """A table of errors lacks the events that were found rightly, so nothing follows from their absence."""
        return self._lists_errors and self.analysis is None

    @property
    def _known_labels(self) -> Sequence[str]:
        return self.analysis.detector.labels if self.analysis else self._table_labels

    def spelt(self, label: str) -> str:
        """A label as the model or table under review writes it, if a user has typed another name for that one."""
        return other_spellings({label}, self._known_labels).get(label, label)

    def _checks_of(self, recording: ListedRecording) -> Sequence[Check]:
        return self.checks.by_recording.get(recording.id, ())

    def _all_checks(self) -> list[Check]:
        return [check for file_checks in self.checks.by_recording.values() for check in file_checks]

    def _problems(self) -> list[str]:
        problems = list(self.catalogue.notes)
        try:
            self.checks.refresh()
        except BsedError as error:
            problems.append(str(error))
        if rows := self.checks.foreign:
            problems.append(
                f"{self.checks.path.name}: kept, but no check of a recording that is in this folder: "
                f"{'rows' if len(rows) > 1 else 'row'} {some(rows, 10)}."
            )
        if self.models.learning and self.models.learning.problem:
            problems.append(self.models.learning.problem)
        recordings = self.catalogue.recordings.values()
        return problems + [text for r in recordings for text in ([r.problem] if r.problem else r.warnings)]

    def _labels_on_show(self) -> Iterable[str]:
        return list(self.catalogue.labels)

    def status(self) -> dict[str, Any]:
        recordings = self.catalogue.recordings.values()
        problems = self._problems()
        checks = self._all_checks()
        status = super().status()
        labels = {check.label for check in checks} | {event["label"] for r in recordings for event in r.user_labels}
        in_use = self.models.in_use
        rival = self.models.rival
        learning = self.models.learning
        analysis = self.analysis
        remaining = analysis.remaining - sum(analysis.progress.copy().values()) if analysis else 0
        note = self.models.note(in_use.number) if in_use else None
        return {
            **status,
            "folder": self.catalogue.folder.name,
            "sites": sorted(set(self.sites.values())),
            "table": self.table and self.table.name,
            "showsOnlyErrors": self.shows_only_errors,
            "models": self.models.listing(),
            "inUse": in_use and in_use.number,
            "rival": rival and rival.number,
            "numKnown": len(analysis.detector.wanted) if analysis else len(self._table_labels),
            "isBundled": note is not None and self.models.note(note.base).source == "default",
            "canStartFrom": self.new_models.can_start_from_model,
            "learned": sorted(learning.suggestions[0]) if learning else None,
            "checksFile": str(self.checks.path),
            "numChecks": len(checks),
            "labels": sorted(
                {*self._table_labels, *status["thresholds"], *labels} - {STRETCH, OTHERS}, key=str.casefold
            ),
            "analysis": {"done": len(recordings) - remaining, "total": len(recordings)},
            "problems": problems[:_MAX_PROBLEMS],
            "numProblems": len(problems),
            "revision": {
                "run": self._run,
                "events": self.catalogue.revision,
                "checks": self.checks.revision,
                "fit": learning and learning.revision,
            },
            "retraining": self.new_models.retraining and self.new_models.retraining.status(),
            "place": self.memory.notes.place,
            "unsavedThresholds": note.thresholds if note else {},
        }

    def _own_labels(self, recording: ListedRecording, found: Detections) -> Detections:
        """A label at the very place of a detection was copied from it, whatever file it is in. A miss is no copy."""
        if not recording.user_labels:
            return NOTHING
        detected = self.catalogue.unpack(found, np.arange(len(found.start)))
        copied = {_place(event) for event in detected if "score" in event or not self.shows_only_errors}
        return self.catalogue.pack(event for event in recording.user_labels if _place(event) not in copied)

    def items(self, recording: ListedRecording, thresholds: Thresholds, start: float, end: float) -> list[Event]:
        """Detections, checks and the user's own labels.

        A check holds its `row` of the table. It stands in for a detection at its very place; `under` tells that, or
        that an own label is there.
        """
        found = self.detections(recording, thresholds)
        own = self._own_labels(recording, found)
        checks = self._checks_of(recording)
        verdicts = self._verdicts.of(recording.id, found, checks)
        checked = {c.place[1:]: _item(c) for c in checks if c.end >= start and c.start <= end}
        items = []
        for event in self.catalogue.unpack(own, np.flatnonzero((own.end >= start) & (own.start <= end))):
            items.append({**event, "kind": "own"})
            if _place(event) in checked:
                checked[_place(event)]["under"] = "own"
        shown = self.catalogue.shown(found, thresholds)
        is_wanted = shown | np.isin(found.start, [onset for _, onset, _ in checked])
        rows = np.flatnonzero(is_wanted & (found.end >= start) & (found.start <= end))
        events = self.catalogue.unpack(found, rows)
        for event, verdict, is_shown in zip(events, verdicts[rows].tolist(), shown[rows].tolist(), strict=True):
            if _place(event) in checked:
                checked[_place(event)] |= {**event, "under": "detection"} if is_shown else event
            elif is_shown:
                items.append({**event, "kind": "detection", **({"verdict": NAMES[verdict]} if verdict else {})})
        return [*items, *checked.values()]

    def unjudged(
        self, recording: ListedRecording, thresholds: Thresholds, start: float, end: float
    ) -> dict[str, list[Event]]:
        """The `own` labels and the `detections` that lie mostly in a span and need a verdict, if it is fully checked.

        The own labels are taken to be right, and so to judge the detections that match them.
        """
        if not (self.is_analysed(recording) or recording.problem) or self.loading.is_alive():
            raise NotYet(f"Waiting for the detections in {recording.name}")
        self.checks.refresh()
        span = [Check(recording.id, STRETCH, start, end, "")]

        def among(found: Detections, checks: Sequence[Check]) -> list[Event]:
            is_open = (judge(self.catalogue, found, checks) == UNCHECKED) & self.catalogue.shown(found, thresholds)
            is_inside = Overlaps(self.catalogue, found).share_under(span) > MOST
            return self.catalogue.unpack(found, np.flatnonzero(is_open & is_inside))

        found = self.detections(recording, thresholds)
        own = among(self._own_labels(recording, found), self._checks_of(recording))
        confirmed = [Check(recording.id, *_place(event), "right") for event in own]
        return {"own": own, "detections": among(found, [*self._checks_of(recording), *confirmed])}

    def species(self, thresholds: Thresholds) -> SpeciesList:
        pool = self.pools.in_use(thresholds)
        return SpeciesList(pool, self._shortlists.of(pool), self._all_checks(), self.sites)

    def queue(
        self,
        label: str | None,
        order: Order,
        thresholds: Thresholds,
        count: int,
        size: int,
        site: str | None = None,
        first: str | None = None,
    ) -> Queued:
        """`size` is that of a comparison's samples, and `first` the label at which the route of species begins."""
        label = None if label is None else self.spelt(label)
        labels = None if label is None else [label]
        if order == "species":
            return self.species(thresholds).queue(site, label, first, count)
        if order != "compare":
            recordings = None if site is None else {id for id, own in self.sites.items() if own == site}
            return self.pools.queue(labels, recordings, order, thresholds, count, self._known_labels)
        if (rival := self.models.rival) is None:
            return Queued([], 0)
        pools = self.pools.compared(thresholds, rival)
        return ModelComparison.of(pools, labels or self._confirmed_labels() or None).queue(size, count)

    def search(self, label: str) -> None:
        """Returns when the queue holds the likeliest matches of the label's right events."""
        label = self.spelt(label)
        if label not in map(self.spelt, self._confirmed_labels()):
            raise BsedError(f"Mark an event of {label} first.")
        learning = self.models.start_learning()
        if label not in self.memory.notes.searched:
            with self.memory.changing() as notes:
                notes.searched = [*notes.searched, label]
            learning.wake(refit=True)
        if not learning.wait(_PATIENCE):
            total = len(self.catalogue.recordings)
            raise NotYet(f"Searching: {total - learning.remaining} of {total} recordings heard")
        if learning.problem:
            raise BsedError(learning.problem)

    def statistics(self, thresholds: Thresholds, precision: float) -> dict[str, Any]:
        in_use = self.models.in_use
        trained_on = len(self.models.note(in_use.number).trained_on) if in_use else 0
        found = statistics.by_label(self.pools.in_use(thresholds, [in_use]), self._all_checks(), precision)
        return {**found, "trainedOn": trained_on}

    def _confirmed_labels(self) -> set[str]:
        return {check.label for check in self._all_checks() if check.verdict == "right"}

    def comparison(self, thresholds: Thresholds) -> dict[str, Any] | None:
        """Of the confirmed labels together, or with none of all; and `byLabel`."""
        if (rival := self.models.rival) is None:
            return None
        pools = self.pools.compared(thresholds, rival)
        labels = self._confirmed_labels()
        dropped = sorted(set(self._known_labels) - set(rival.analysis.detector.labels))
        return {
            **ModelComparison.of(pools, labels or None).summary(),
            "byLabel": by_label(pools, {check.label for check in self._all_checks() if check.verdict}),
            "remaining": max(rival.analysis.remaining, self.analysis.remaining if self.analysis else 0),
            "labels": some(spoken(label)[0] for label in sorted(labels)) or None,
            "numDropped": len(dropped),
            "dropped": some(spoken(label)[0] for label in dropped),
        }

    def corrected(self, recording: ListedRecording, thresholds: Thresholds, only_checked: bool) -> list[Event]:
        """The right rows, and unless `only_checked` the detections that have no verdict and would not repeat one."""
        right = [i for i in self.items(recording, thresholds, 0, np.inf) if "row" in i and i["verdict"] == "right"]
        if only_checked:
            return right
        found = self.detections(recording, thresholds)
        checks = self._checks_of(recording)
        is_open = self._verdicts.of(recording.id, found, checks) == UNCHECKED
        is_new = Overlaps(self.catalogue, found).share_under(c for c in checks if c.verdict == "right") <= MOST
        rows = np.flatnonzero(self.catalogue.shown(found, thresholds) & is_open & is_new)
        return right + self.catalogue.unpack(found, rows)


def _place(event: Event) -> tuple[str, float, float]:
    return event["label"], round(event["start"], 6), round(event["end"], 6)


def _item(check: Check) -> Event:
    row = check.stated()
    item: Event = {key: row[key] for key in ("label", "start", "end", "verdict", "score") if key in row}
    band = {key: row[key] for key in ("low", "high") if key in row}
    return {**item, "kind": "stretch" if check.label == STRETCH else "check", "further": band, "row": row}
