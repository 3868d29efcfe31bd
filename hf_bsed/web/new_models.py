"""Making new models from the checks of a review. They are offered for comparison, and never take over by themselves."""

import threading
from collections.abc import Collection
from pathlib import Path

from ..classifiers.loading import source_of
from ..core.errors import BsedError, check_names, check_number
from ..core.extras import require
from ..fitting.background import check_background
from ..fitting.examples.fitter import described, with_thresholds
from ..loading.resolving import is_onnx, resolve
from ..loading.saving import save_copy
from .catalogue import Catalogue, Thresholds
from .checks import STRETCH, Check, Checks
from .model_folders import new_folder, save_in_place
from .model_list import ModelList
from .retraining import Retraining
from .sound import NotYet
from .workspace import spelled_out

_PATIENCE = 1.0  # seconds that a request waits for a fit
_NOTHING_TO_LEARN = "There is nothing to learn from yet. Confirm some detections, or draw five examples."


class NewModels:
    def __init__(self, catalogue: Catalogue, checks: Checks, models: ModelList) -> None:
        self._catalogue = catalogue
        self._checks = checks
        self._models = models
        self._lock = threading.Lock()
        self.retraining: Retraining | None = None

    @property
    def can_start_from_model(self) -> bool:
        """Whether a new network can keep the labels of the model in use."""
        opened = self._models.in_use
        if opened is None or is_onnx(self._models.source(opened.number)):
            return False
        return not opened.analysis.detector.settings.names_events

    def save_probe(self) -> Path:
        """Save the very fit that orders the queue, once it knows all checks, with the thresholds in use."""
        learning = self._models.start_learning()
        self._checks.refresh()
        learning.wake()
        if not learning.wait(_PATIENCE):
            raise NotYet("Learning from the checks")
        with self._lock:
            if learning.problem or learning.latest is None:
                raise BsedError(learning.problem or _NOTHING_TO_LEARN)
            fitted, checks, recordings = learning.latest
            opened = self._models.in_use
            has_stage = opened is not None and opened.analysis.detector.has_second_stage
            base = self._models.note(opened.number).base if opened and has_stage else None
            source = "calls" if base is None else self._models.source(base)
            if is_onnx(source):
                raise BsedError("An ONNX file cannot be changed. Review the model's folder instead.")
            thresholds = {}
            if opened and has_stage:
                saved = opened.analysis.thresholds
                thresholds = {**saved, **spelled_out(self._models.note(opened.number).thresholds, saved)}
            settings = with_thresholds(described(fitted.settings, source, recordings), thresholds)
            check_background(learning.fitter.base.with_settings(settings), recordings)
            folder = new_folder(self._checks.path)
            inherited = [] if base is None else self._models.note(base).trained_on
            number = self._models.add(folder, "fit", {*inherited, *checks}, base)
            save_copy(resolve(source), settings, folder)
            self._models.compare(number)
            return folder

    def retrain(self, minutes: float, from_model: bool) -> None:
        """Train a network, in a process of its own."""
        require("train", "accelerate", "datasets")
        with self._lock:
            if self.retraining and self.retraining.is_running:
                raise BsedError("A model is being made already.")
            in_use = self._models.in_use
            start = in_use if from_model and self.can_start_from_model else None
            training = self._usable_checks(start.analysis.detector.labels if start else ())
            flags = ["--method", "network"]
            if start:
                flags += ["--from", self._models.source(start.number), "--keep-labels"]
            if in_use and (classifier := in_use.analysis.detector.classifier):
                flags += ["--classifier", source_of(classifier)]
            inherited = self._models.note(start.number).trained_on if start else []
            output = new_folder(self._checks.path)
            number = self._models.add(output, "training", {*inherited, *training})
            table = self._checks.table(training)
            folder = self._catalogue.folder
            self.retraining = Retraining(table, folder, minutes, output, flags, lambda: self._models.compare(number))

    def _usable_checks(self, known: Collection[str]) -> list[Check]:
        """False alarms teach nothing of a label that has no right event and that the starting model lacks."""
        self._checks.refresh()
        usable = {id for id, recording in self._catalogue.recordings.items() if not recording.problem}
        checks = [c for id, file_checks in self._checks.by_recording.items() if id in usable for c in file_checks]
        right = {check.label for check in checks if check.verdict == "right"}
        if not right:
            raise BsedError(_NOTHING_TO_LEARN)
        teachable = {*right, *known, STRETCH}
        return [check for check in checks if check.label in teachable]

    def cancel(self) -> None:
        if self.retraining:
            self.retraining.cancel()

    def save_thresholds(self, thresholds: Thresholds) -> Path:
        """A model that is not the user's own is copied, and the copy takes its place."""
        with self._lock:
            if (opened := self._models.in_use) is None:
                raise BsedError("A table has no model to save thresholds with. Retrain, or review with --model.")
            detector = opened.analysis.detector
            source = self._models.source(opened.number)
            check_names("label", thresholds, detector.labels)
            for value in thresholds.values():
                check_number("A threshold", value, 1)
            if is_onnx(source):
                flags = " ".join(f'--threshold "{label}={value:g}"' for label, value in thresholds.items())
                raise BsedError(f"An ONNX file cannot be changed. Review the model's folder, or detect with {flags}.")
            settings = detector.threshold_table.saved_in(resolve(source).settings, thresholds)
            if stage := detector.settings.second_stage:
                settings = settings.with_second_stage(stage.model_copy(update={"has_older_thresholds": False}))
            if save_in_place(source, settings):
                opened.analysis.thresholds = {**opened.analysis.thresholds, **thresholds}
                self._catalogue.changed()
                return Path(source)
            save_copy(resolve(source), settings, folder := new_folder(self._checks.path))
            note = self._models.note(opened.number)
            self._models.use(self._models.add(folder, "thresholds", note.trained_on, note.base))
            return folder
