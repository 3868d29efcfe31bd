"""What the demo and a review have in common: recordings to see and hear, and a model's events in them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..core.errors import AudioError
from ..core.events import Event
from ..labels.writing import FORMATS
from .analysis import FLOOR, Analysis
from .catalogue import NOTHING, Catalogue, Detections, ListedRecording, Thresholds
from .sound import Sound, Sounds

_MANY_LABELS = 500


class Workspace(ExitStack):
    """Each tab has thresholds of its own, which it sends as changes to the model's."""

    def __init__(self, catalogue: Catalogue, max_duration: float | None = None) -> None:
        super().__init__()
        self.catalogue = catalogue
        self.sounds = Sounds(catalogue, max_duration)
        self.callback(self.sounds.close)

    @property
    def analysis(self) -> Analysis | None:
        """That of the model in use."""
        return None

    def is_analysed(self, recording: ListedRecording) -> bool:
        return recording.id in self.analysis.found if self.analysis else recording.detections is not None

    def thresholds(self, changes: Thresholds) -> Thresholds:
        return {**(self.analysis.thresholds if self.analysis else {}), **changes}

    def detections(self, recording: ListedRecording, thresholds: Thresholds) -> Detections:
        found = self.analysis.detections(recording, thresholds) if self.analysis else recording.detections
        return NOTHING if found is None else found

    @contextmanager
    def sound(self, recording: ListedRecording) -> Iterator[Sound]:
        """A recording's audio. If it fails, the recording is listed with the reason."""
        try:
            yield self.sounds.get(recording)
        except (AudioError, OSError) as error:
            raise recording.fail(error) from error

    def describe(self, recording: ListedRecording) -> dict[str, Any]:
        if self.analysis:
            self.analysis.hurry(recording)
        with self.sound(recording) as sound:
            recording.duration = recording.duration or sound.duration
            if self.is_analysed(recording):
                recording.problem = None
            return {"id": recording.id, "name": recording.name, "duration": recording.duration, "rate": sound.rate}

    def progress(self, recording: ListedRecording) -> dict[str, Any]:
        share = self.analysis.progress.get(recording.id) if self.analysis else None
        return {
            "analysed": self.is_analysed(recording),
            "share": share,
            "problem": recording.problem,
            "warnings": recording.warnings,
            "duration": recording.duration,
        }

    def items(self, recording: ListedRecording, thresholds: Thresholds, start: float, end: float) -> list[Event]:
        """What the timeline shows of all that touches a span."""
        found = self.detections(recording, thresholds)
        rows = np.flatnonzero(self.catalogue.shown(found, thresholds) & (found.end >= start) & (found.start <= end))
        return [{**event, "kind": "detection"} for event in self.catalogue.unpack(found, rows)]

    def status(self) -> dict[str, Any]:
        notice = self.analysis.detector.notice if self.analysis else None
        floor = FLOOR if self.analysis else 0
        saved = self.thresholds({})
        if len(saved) > _MANY_LABELS:  # a classifier's: only those that it has found are of use on the page
            saved = {label: saved[label] for label in list(self.catalogue.labels) if label in saved}
        return {"thresholds": saved, "floor": floor, "notice": notice, "formats": list(FORMATS)}
