"""Making new models from the checks of a review. They are offered for comparison, and never take over by themselves."""

import threading
from collections.abc import Collection
from pathlib import Path

from ..classifiers.loading import source_of
from ..core.errors import BsedError
from ..core.extras import require
from ..loading.folders import is_onnx
from . import models
from .catalogue import Catalogue, Thresholds
from .checks import STRETCH, Check, Checks
from .model_list import Shelf
from .retraining import Retraining

_FIT_MINUTES = 0.5  # only for showing progress


class Maker:
    def __init__(self, catalogue: Catalogue, checks: Checks, shelf: Shelf) -> None:
        self._catalogue = catalogue
        self._checks = checks
        self._shelf = shelf
        self._lock = threading.Lock()
        self.retraining: Retraining | None = None

    @property
    def can_start_from_model(self) -> bool:
        """Whether a new network can keep the labels of the model in use."""
        opened = self._shelf.in_use
        if opened is None or is_onnx(self._shelf.source(opened.number)):
            return False
        namer = opened.analysis.detector.namer
        return not (namer and namer.names_events)

    def accept_fit(self) -> None:
        """Fit the layer that orders the queue once more, with thresholds, and save it as a model."""
        opened = self._shelf.in_use
        flags = ["--set", "train_network=false"]
        base = None
        if opened and opened.analysis.detector.namer:
            base = self._shelf.note(opened.number).base
            if is_onnx(self._shelf.source(base)):
                raise BsedError("An ONNX file cannot be changed. Review the model's folder instead.")
            flags += ["--from", self._shelf.source(base), "--keep-labels"]
        self._start(
            "fit", _FIT_MINUTES, flags, base, opened.analysis.detector.labels if opened and base is not None else ()
        )

    def retrain(self, minutes: float, from_model: bool) -> None:
        opened = self._shelf.in_use if from_model and self.can_start_from_model else None
        flags = ["--set", "train_network=true"]
        if opened:
            flags += ["--from", self._shelf.source(opened.number), "--keep-labels"]
        self._start(
            "training", minutes, flags, opened and opened.number, opened.analysis.detector.labels if opened else ()
        )

    def _start(self, origin: str, minutes: float, flags: list[str], start: int | None, known: Collection[str]) -> None:
        """`start` is the model that the new one starts from, whose labels are `known`."""
        require("train", "accelerate", "datasets")
        with self._lock:
            if self.retraining and self.retraining.is_running:
                raise BsedError("A model is being made already.")
            training = self._usable_checks(known)
            in_use = self._shelf.in_use
            if in_use and (namer := in_use.analysis.detector.namer) and namer.classifier:
                flags = [*flags, "--classifier", source_of(namer.classifier)]
            inherited = [] if start is None else self._shelf.note(start).trained_on
            output = models.new_folder(self._checks.path)
            number = self._shelf.add(output, origin, {*inherited, *training}, start if origin == "fit" else None)
            table = self._checks.table(training)
            folder = self._catalogue.folder
            self.retraining = Retraining(table, folder, minutes, output, flags, lambda: self._shelf.compare(number))

    def _usable_checks(self, known: Collection[str]) -> list[Check]:
        """False alarms teach nothing of a label that has no right event and that the starting model lacks."""
        self._checks.refresh()
        usable = {id for id, recording in self._catalogue.recordings.items() if not recording.problem}
        checks = [c for id, file_checks in self._checks.by_recording.items() if id in usable for c in file_checks]
        right = {check.label for check in checks if check.verdict == "right"}
        if not right:
            raise BsedError("There is nothing to learn from yet. Confirm some detections, or draw five examples.")
        teachable = {*right, *known, STRETCH}
        return [check for check in checks if check.label in teachable]

    def cancel(self) -> None:
        if self.retraining:
            self.retraining.cancel()

    def save_thresholds(self, thresholds: Thresholds) -> Path:
        """A model that is not the user's own is copied, and the copy takes its place."""
        with self._lock:
            if (opened := self._shelf.in_use) is None:
                raise BsedError("A table has no model to save thresholds with. Retrain, or review with --model.")
            source = self._shelf.source(opened.number)
            folder = models.save_thresholds(source, opened.analysis.detector, thresholds, self._checks.path)
            if folder == Path(source):
                opened.analysis.thresholds = {**opened.analysis.thresholds, **thresholds}
                self._catalogue.changed()
            else:
                note = self._shelf.note(opened.number)
                self._shelf.use(self._shelf.add(folder, "thresholds", note.trained_on, note.base))
            return folder
