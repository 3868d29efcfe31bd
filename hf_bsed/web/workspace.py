"""What the demo and a review have in common: recordings to see and hear, and a model's events in them."""

import statistics
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..core.errors import AudioError
from ..core.events import Event
from ..labels.analysed import OTHERS
from ..labels.writing import FORMATS
from .analysis import FLOOR, Analysis
from .catalogue import NOTHING, Catalogue, Detections, ListedRecording, Thresholds
from .sound import Sound, Sounds

_MANY_LABELS = 500


def spelled_out(changes: Thresholds, labels: Iterable[str]) -> dict[str, float]:
    """A tab's changes to thresholds, with the one for `OTHERS` given to each of `labels` that has none of its own."""
    named = {label: value for label, value in changes.items() if label != OTHERS}
    return (dict.fromkeys(labels, changes[OTHERS]) if OTHERS in changes else {}) | named


class Workspace(ExitStack):
    """Each tab has thresholds of its own, which it sends as changes to the model's."""

    #: Tells this from whatever else may be served at its address, also after a restart.
    identity = "demo"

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
        saved = self.analysis.thresholds if self.analysis else {}
        return {**saved, **spelled_out(changes, saved or list(self.catalogue.labels))}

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

    def _labels_on_show(self) -> Iterable[str]:
        """Those of a classifier's many that every visitor may be told of."""
        return ()

    def status(self) -> dict[str, Any]:
        """Of many thresholds, the usual one stands under `OTHERS`."""
        notice = self.analysis.detector.notice if self.analysis else None
        floor = FLOOR if self.analysis else 0
        saved = self.thresholds({})
        if len(saved) > _MANY_LABELS:
            usual, wanted = statistics.mode(saved.values()), set(self._labels_on_show())
            saved = {OTHERS: usual} | {k: value for k, value in saved.items() if value != usual or k in wanted}
        return {"thresholds": saved, "floor": floor, "notice": notice, "formats": list(FORMATS)}
