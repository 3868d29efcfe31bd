"""A review of a folder: its detections, the checks on them, and the models made from those."""

import secrets
import threading
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..classifiers.loading import source_of
from ..core.errors import AudioError, BsedError
from ..core.events import Event
from ..core.extras import require
from ..hub.loading import is_onnx, load_detector, model_files, model_or_finder
from ..inference.detector import Detector, or_raise
from ..saving.places import Outputs
from . import holdout, label_files, models, statistics
from .analysis import Analysis
from .catalogue import Catalogue, Detections, ListedRecording, Thresholds
from .checks import STRETCH, Check, Checks
from .queue import Pool
from .retraining import Retraining
from .verdicts import NAMES, UNCHECKED, Verdicts, judge
from .workspace import Workspace

_MAX_PROBLEMS = 200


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
    ) -> None:
        super().__init__(Catalogue.of_folder(folder))
        self.model = None if events else model_or_finder(model, classifier) or "default"
        self._classifier = classifier
        self._species_list = species_list
        self._table = events
        self.retraining: Retraining | None = None
        #: The checks behind the model in use, where it was trained here.
        self._trained_on: frozenset[Check] = frozenset()
        self._verdicts = Verdicts(self.catalogue)
        self._lock = threading.Lock()
        self._run = secrets.token_hex(4)
        path = checks or folder / "checks.tsv"
        try:
            if events and events.resolve() == path.resolve():
                raise BsedError(
                    f"{events} would be both the detections and the checks. Name another file with --checks."
                )
            self.enter_context(Outputs(model_files(self.model))).file(path)
            self.checks = Checks(path, self.catalogue)
            self._labels = label_files.load_detections(self.catalogue, events) if events else []
            if self.model:
                self._use(self.model, load_detector(self.model, classifier=classifier, species_list=species_list))
        except BaseException:
            self.close()
            raise
        self.callback(self.cancel)
        leave_out = [path, *filter(None, [events])]
        self.loading = threading.Thread(
            target=label_files.load_own_labels, args=[self.catalogue, leave_out], daemon=True
        )
        self.loading.start()

    def _use(self, model: str, detector: Detector) -> None:
        self._stop_analysis()
        for recording in self.catalogue.recordings.values():
            recording.detections = None
        self.model = model
        self.analysis = Analysis(self.catalogue, detector)
        self.analysis.add(self.catalogue.recordings.values())
        self.catalogue.changed()

    def _checks_of(self, recording: ListedRecording) -> Sequence[Check]:
        return self.checks.by_recording.get(recording.id, ())

    def status(self) -> dict[str, Any]:
        recordings = self.catalogue.recordings.values()
        notes = list(self.catalogue.notes)
        try:
            self.checks.refresh()
        except BsedError as error:
            notes.append(str(error))
        if count := self.checks.num_foreign:
            notes.append(f"{self.checks.path.name}: {count} rows are no checks of these recordings. They are kept.")
        notes += [recording.problem for recording in recordings if recording.problem]
        checks = [check for file_checks in self.checks.by_recording.values() for check in file_checks]
        labels = {check.label for check in checks} | {event["label"] for r in recordings for event in r.user_labels}
        analysis = self.analysis
        remaining = analysis.remaining - sum(analysis.progress.copy().values()) if analysis else 0
        status = super().status()
        return {
            **status,
            "folder": self.catalogue.folder.name,
            "source": self.model or (self._table and self._table.name),
            "hasModel": self.model is not None,
            "isBundled": self.model == "default",
            "canStartFrom": self.model is not None and not is_onnx(self.model),
            "checksFile": str(self.checks.path),
            "numChecks": len(checks),
            "labels": sorted({*self._labels, *status["thresholds"], *labels} - {STRETCH}, key=str.casefold),
            "analysis": {"done": len(recordings) - remaining, "total": len(recordings)},
            "problems": notes[:_MAX_PROBLEMS],
            "numProblems": len(notes),
            "revision": {"run": self._run, "events": self.catalogue.revision, "checks": self.checks.revision},
            "retraining": self.retraining and self.retraining.status(),
        }

    def items(self, recording: ListedRecording, thresholds: Thresholds, start: float, end: float) -> list[Event]:
        """Detections, checks and the user's own labels. A check stands in for a detection at its very place."""
        found = self.detections(recording, thresholds)
        checks = self._checks_of(recording)
        verdicts = self._verdicts.of(recording.id, found, checks)
        rows = np.flatnonzero(self.catalogue.shown(found, thresholds) & (found.end >= start) & (found.start <= end))
        checked: dict[tuple[Any, ...], Event] = {}
        for c in checks:
            if c.end >= start and c.start <= end:
                kind = "stretch" if c.label == STRETCH else "check"
                score = {} if c.score is None else {"score": c.score}
                item = {"kind": kind, "label": c.label, "start": c.start, "end": c.end, "verdict": c.verdict}
                checked[c.place[1:]] = item | score
        items = [{**e, "kind": "own"} for e in recording.user_labels if e["end"] >= start and e["start"] <= end]
        for event, verdict in zip(self.catalogue.unpack(found, rows), verdicts[rows].tolist(), strict=True):
            if (place := (event["label"], event["start"], event["end"])) in checked:
                checked[place] |= event
            else:
                items.append({**event, "kind": "detection", **({"verdict": NAMES[verdict]} if verdict else {})})
        return [*items, *checked.values()]

    def pool(self, thresholds: Thresholds, is_fair: bool = False) -> Pool:
        """The detections of the readable recordings. `is_fair` leaves out verdicts that the model was trained on."""
        parts = []
        for recording in self.catalogue.recordings.values():
            if not recording.problem and len((found := self.detections(recording, thresholds)).start):
                checks = self._checks_of(recording)
                verdicts = self._verdicts.of(recording.id, found, checks)
                if is_fair and (seen := [check for check in checks if check in self._trained_on]):
                    verdicts = np.where(judge(self.catalogue, found, seen) == UNCHECKED, verdicts, UNCHECKED)
                parts.append((recording, found, verdicts))
        return Pool(self.catalogue, parts)

    def statistics(self, thresholds: Thresholds, precision: float) -> dict[str, Any]:
        pool = self.pool(thresholds, is_fair=True)
        rows = []
        counts = Counter(
            (c.label, c.verdict) for file_checks in self.checks.by_recording.values() for c in file_checks if c.verdict
        )
        labels = {self.catalogue.labels[code] for code in np.unique(pool.label)} | {label for label, _ in counts}
        for label in sorted(labels, key=str.casefold):
            has_label = pool.label == self.catalogue.code(label)
            rows.append(
                {"label": label, "rows": {verdict: counts[label, verdict] for verdict in NAMES.values()}}
                | statistics.summary(
                    pool.score[has_label], pool.verdict[has_label], thresholds.get(label, -1e300), precision
                )
            )
        return {"labels": rows, "trainedOn": len(self._trained_on)}

    def corrected(self, recording: ListedRecording, thresholds: Thresholds, only_checked: bool) -> list[Event]:
        """The right rows, and unless `only_checked` the detections that have no verdict."""
        items = self.items(recording, thresholds, 0, np.inf)
        right = [item for item in items if item["kind"] == "check" and item["verdict"] == "right"]
        return right + [i for i in items if i["kind"] == "detection" and "verdict" not in i and not only_checked]

    def save_thresholds(self, thresholds: Thresholds) -> Path:
        with self._lock:
            if not (self.model and self.analysis):
                raise BsedError("A table has no model to save thresholds with. Retrain, or review with --model.")
            folder = models.save_thresholds(self.model, self.analysis.detector, thresholds, self.checks.path)
            self.model = str(folder)
            self.analysis.thresholds = {**self.analysis.thresholds, **thresholds}
            self.catalogue.changed()
            return folder

    def retrain(self, minutes: float, from_model: bool, thresholds: Thresholds) -> None:
        require("train", "accelerate", "datasets")
        with self._lock:
            if self.retraining and self.retraining.is_running:
                raise BsedError("A model is being trained already.")
            self.checks.refresh()
            usable = {id for id, r in self.catalogue.recordings.items() if not r.problem}
            checks = {id: file_checks for id, file_checks in self.checks.by_recording.items() if id in usable}
            held = {id: checks[id] for id in holdout.held_out(checks, {c.recording for c in self._trained_on})}
            training = [check for id, file_checks in checks.items() if id not in held for check in file_checks]
            start = self.model if from_model and self.model and not is_onnx(self.model) else None
            if not any(check.verdict == "right" for check in training):
                raise BsedError("There is nothing to learn from yet. Confirm some detections, or draw five examples.")
            output = models.new_folder(self.checks.path)

            def finish() -> dict[str, Any] | None:
                detector = load_detector(str(output), species_list=self._species_list if start else None)
                result = self._compare(detector, held, thresholds)
                with self._lock:
                    self._trained_on = frozenset(training) | (self._trained_on if start else frozenset())
                    self._use(str(output), detector)
                return result

            table = self.checks.table(training)
            flags = ["--from", start, "--keep-labels"] if start else []
            if classifier := self._classifier_in_use():
                flags += ["--classifier", classifier]
            self.retraining = Retraining(table, self.catalogue.folder, minutes, output, flags, finish)

    def _classifier_in_use(self) -> str | None:
        namer = self.analysis and self.analysis.detector.namer
        return self._classifier or (source_of(namer.classifier) if namer and namer.classifier else None)

    def cancel(self) -> None:
        if self.retraining:
            self.retraining.cancel()

    def _compare(
        self, new: Detector, held: dict[str, tuple[Check, ...]], thresholds: Thresholds
    ) -> dict[str, object] | None:
        def run(detector: Detector, recording: ListedRecording) -> Detections:
            return self.catalogue.pack(or_raise(next(detector.detect([self.catalogue.source(recording)]))).events)

        before = Counter[str]()
        after = Counter[str]()
        count = 0
        for id, checks in held.items():
            recording = self.catalogue.get(id)
            try:
                old = self.detections(recording, thresholds)
                if recording.detections is None and self.analysis:
                    current = {label: thresholds[label] for label in self.analysis.thresholds}
                    old = run(self.analysis.detector.with_options(threshold=current), recording)
                after.update(holdout.outcome(self.catalogue, run(new, recording), {}, checks))
            except AudioError as error:
                recording.fail(error)
                continue
            before.update(holdout.outcome(self.catalogue, old, thresholds, checks))
            count += 1
        return {"recordings": count, "before": before, "after": after} if count else None
