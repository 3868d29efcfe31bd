"""The pipeline's decoding options, checked against a model and applied to its outputs."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.errors import BsedError, check_names
from ...core.events import Event
from ...core.paths import digest
from ...core.scale import to_reported
from ...core.settings import Architecture, Decoding, Settings
from ...core.thresholds import ThresholdTable
from . import DECODERS, csebb, median, voting
from .fillers import without_fillers
from .fitting import fit_events
from .selection import Detection, most_active, select_events

#: Below this ratio of scores, two windows do not mean the same event. So one this far under its threshold is never
#: stitched to an event that is reported, and can be dropped at once.
SIMILAR = 0.15
_TABLES = {"thresholds", "score_pivots"}


class Decoder:
    """Turns frame outputs into scored events, and knows which of them to report.

    A `Detection` has a raw score: the mean presence of its frames. An `Event` has its score on the scale that users
    see, as has `threshold`.
    """

    def __init__(
        self,
        settings: Settings,
        decoder: str | None = None,
        threshold: float | Mapping[str, float] | None = None,
        labels: Iterable[str] | None = None,
        max_events: int | None = None,
        max_classes: int | None = None,
    ) -> None:
        self.name = decoder or settings.decoder
        check_names("decoder", [self.name], DECODERS)
        if self.name == "epn" and not settings.proposes_events:
            raise BsedError(
                "The 'epn' decoder needs a proposal network, and this model has none. Use 'csebb' or 'median'."
            )
        self._settings = settings
        self.labels = settings.labels
        self.frame_length = settings.timing.frame_length
        self.max_events = max_events or settings.max_events
        self.max_classes = max_classes
        wanted = set(self.labels if labels is None else labels)
        self.wanted = np.flatnonzero([label in wanted for label in self.labels])
        given = dict.fromkeys(self.labels, threshold) if isinstance(threshold, int | float) else threshold
        self.thresholds = ThresholdTable(settings, self.name, self.labels, given)

        lengths = settings.median_length
        usual = lengths if isinstance(lengths, int | float) else median.DEFAULT_FRAMES * self.frame_length
        by_label = lengths if isinstance(lengths, dict) else {}
        self.median_lengths = [by_label.get(label, usual) for label in self.labels]
        tuned: dict[str, Any] = settings.csebb or {}
        untuned = {"step": csebb.DEFAULT_STEP_FRAMES * self.frame_length}
        self.csebb = [csebb.CsebbSettings(**tuned.get(label, untuned)) for label in self.labels]

    def identity(self) -> str:
        """Changes with anything but the weights that changes the events."""
        settings = self._settings.model_dump(include={*Architecture.model_fields, *Decoding.model_fields} - _TABLES)
        table = self.thresholds
        chosen = (self.name, self.labels, self.max_events, self.max_classes, self.wanted.tolist())
        return digest(settings, chosen, table.raw.tolist(), table.pivots.tolist())

    def edges(self, num_frames: int, length: float) -> NDArray[np.float64]:
        """The boundaries of the frames of a clip that lasts `length` seconds."""
        return np.append(np.arange(num_frames) * self.frame_length, length)

    def decode(self, presence: NDArray[Any], durations: NDArray[Any] | None, length: float) -> list[Detection]:
        """The scored events of one window, in its own time. Some may be under their thresholds."""
        ids = self.wanted
        if self.max_classes is not None:
            ids = np.intersect1d(ids, most_active(presence, self.max_classes))
        floors = SIMILAR * self.thresholds.raw
        ids = ids[presence.max(0)[ids] >= floors[ids]]
        if not len(ids):
            return []
        presence, edges = presence[:, ids], self.edges(len(presence), length)
        if self.name == "epn":
            assert durations is not None
            found = self._proposed(presence, durations[:, ids], length)
        elif self.name == "median":
            filtered = median.median_filter(presence, [self.median_lengths[i] for i in ids], self.frame_length)
            found = median.runs_above(filtered, edges, self.thresholds.raw[ids])
        else:
            found = self.bounding_boxes(presence, edges, ids)
        id_list = ids.tolist()
        least = floors[ids].tolist()
        return [(id_list[column], start, end, score) for column, start, end, score in found if score >= least[column]]

    def _proposed(self, presence: NDArray[Any], durations: NDArray[Any], length: float) -> list[Detection]:
        count = -(-self.max_events * max(len(presence), 250) // 250)
        choose = fit_events if self._settings.proposal_fitting else select_events
        found = choose(presence, durations, self.frame_length, count, length=length)
        if self._settings.proposal_voting and not self._settings.proposal_fitting:
            found = [voting.tighten(event, presence, durations, self.frame_length) for event in found]
        return without_fillers(found, self.frame_length) if self._settings.drop_fillers else found

    def bounding_boxes(self, scores: NDArray[Any], edges: NDArray[Any], ids: Iterable[int]) -> list[Detection]:
        """The cSEBB events, by column, of scores whose columns are the labels `ids`."""
        boxes = (csebb.bounding_boxes(curve, edges, self.csebb[i]) for curve, i in zip(scores.T, ids, strict=True))
        return [(column, *box) for column, label_boxes in enumerate(boxes) for box in label_boxes]

    def event(self, detection: Detection) -> Event:
        """A detection as users see it, with times rounded down to the microsecond."""
        label, start, end, raw_score = detection
        score = to_reported(raw_score, float(self.thresholds.pivots[label]))
        return {"label": self.labels[label], "score": score, "start": tidy_time(start), "end": tidy_time(end)}

    def report(self, found: Iterable[Detection]) -> list[Event]:
        """The events that reach their thresholds."""
        thresholds = self.thresholds.raw.tolist()
        events = (self.event(detection) for detection in found if detection[3] >= thresholds[detection[0]])
        return [event for event in events if event["start"] < event["end"]]


def tidy_time(seconds: float) -> float:
    """Round down to the microsecond, so that an event never ends after its recording."""
    return int(seconds * 1e6 + 1e-3) / 1e6
