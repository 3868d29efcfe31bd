"""The steps that a recording's events pass after the network, in files and in streams alike.

    recording → audio buffer → network → events → classification → place → joining → measurements
                             → classifier → boundary network → events ↗
                             → templates and probes of examples → events ↗

Each step takes the changes that have come and passes on those that are ready. All read the same `AudioBuffer`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..audio.bands import LONGEST_WINDOW, SURROUNDINGS, band_of
from ..audio.buffer import AudioBuffer
from ..audio.levels import levels_of
from ..classifiers.classification import Classification
from ..classifiers.features import FeatureExtractor
from ..classifiers.places import sure_ones
from ..core.events import LONGEST_HEARD, Event, sort_events
from ..core.places import LabelSearch
from ..core.scale import to_reported
from ..core.thresholds import ThresholdTable
from .boundaries.network import Network
from .boundaries.step import ClassifierEvents
from .decoding.decoder import tidy_time
from .detections import TableGrid
from .examples.sounds import ExampleSound
from .examples.step import ExampleEvents, by_pace, raw_score_of
from .examples.stretches import LiveHearing

#: `started`, `ended` or `withdrawn`, with its event. A file's events are only ever `ended`.
Change = tuple[str, Event]


class Horizon(NamedTuple):
    """What is yet to come: no event that ends by `ended_by`, and none but those `under_way` before `starts_after`.

    Those that have been passed on as `started`, and not yet as anything else, are `announced`.
    """

    ended_by: float
    starts_after: float
    under_way: Sequence[Event] = ()
    announced: Sequence[Event] = ()


END = Horizon(math.inf, math.inf)


class Step(Protocol):
    #: For how many seconds it may hold an event back, in a stream.
    delay: float
    #: Whether the buffer must be filled for it.
    reads_audio: bool

    def advance(self, changes: list[Change], horizon: Horizon) -> tuple[list[Change], Horizon]:
        """The changes for the next step, and what is yet to come for that one."""


def ended(changes: Sequence[Change]) -> list[Event]:
    return [event for state, event in changes if state == "ended"]


def _at_once(events: Sequence[Event]) -> list[Change]:
    return [change for e in sort_events(events) for change in (("started", {**e, "end": None}), ("ended", e))]


def advance(
    steps: Sequence[Step], buffer: AudioBuffer, changes: list[Change], horizon: Horizon
) -> tuple[list[Change], Horizon]:
    """Take changes through all steps, and forget the audio that none will need."""
    for step in steps:
        changes, horizon = step.advance(changes, horizon)
    buffer.forget(horizon.ended_by - LONGEST_HEARD - SURROUNDINGS - 2 * sum(step.delay for step in steps))
    return changes, horizon


class Classifying:
    """Gives the network's candidates their labels and scores. Such an event starts and ends at once."""

    reads_audio = True

    def __init__(
        self, extractor: FeatureExtractor, classification: Classification, thresholds: NDArray[np.float64]
    ) -> None:
        self._extractor = extractor
        self._classification = classification
        self._thresholds = thresholds
        self.delay = extractor.window_length

    def advance(self, changes: list[Change], horizon: Horizon) -> tuple[list[Change], Horizon]:
        features = self._extractor.take(ended(changes), horizon.ended_by)
        classified = _at_once(self._classification.events(features, self._thresholds) if features else [])
        pending = [*horizon.under_way, *self._extractor.waiting]
        if self._classification.names_events:  # each may turn out to have any label
            return classified, Horizon(horizon.ended_by, min([horizon.starts_after, *(e["start"] for e in pending)]))
        return classified, horizon._replace(under_way=pending, announced=())


class TimingLabels:
    """Adds the events of a classifier's own labels that reach their `thresholds`. Each starts and ends at once."""

    reads_audio = True

    def __init__(self, timer: ClassifierEvents, thresholds: Mapping[str, float]) -> None:
        self._timer = timer
        self._thresholds = thresholds
        self.delay = timer.delay

    def advance(self, changes: list[Change], horizon: Horizon) -> tuple[list[Change], Horizon]:
        is_last = horizon.ended_by == math.inf
        events = [event for event in self._timer.advance(is_last) if event["score"] >= self._thresholds[event["label"]]]
        for event in events:
            event |= {"start": tidy_time(event["start"]), "end": tidy_time(event["end"])}
            event["classifier_score"] = round(event["classifier_score"], 6)
        if not is_last:
            horizon = horizon._replace(
                ended_by=min(horizon.ended_by, self._timer.needed_from),
                starts_after=min(horizon.starts_after, self._timer.settled),
            )
        return [*changes, *_at_once(events)], horizon


class TimingRows(TimingLabels):
    """The same for the rows of a table. Only the audio in `spans` is needed, and only the rows have events."""

    def __init__(self, timer: ClassifierEvents, thresholds: Mapping[str, float], grid: TableGrid) -> None:
        super().__init__(timer, thresholds)
        self.spans = grid.spans(timer.delay + SURROUNDINGS)
        self._unlisted = np.float32(grid.unlisted)

    def advance(self, changes: list[Change], horizon: Horizon) -> tuple[list[Change], Horizon]:
        changes, horizon = super().advance(changes, horizon)
        return [(state, event) for state, event in changes if event["classifier_score"] > self._unlisted], horizon


class Filtering:
    """Passes on the labels that are sought at a recording's place, and notes in `search` the sure events of others."""

    delay = 0.0
    reads_audio = False

    def __init__(self, search: LabelSearch) -> None:
        self.search = search

    def advance(self, changes: list[Change], horizon: Horizon) -> tuple[list[Change], Horizon]:
        sought = self.search.sought
        if others := [event for event in ended(changes) if event["label"] not in sought]:
            self.search = self.search._replace(removed=sure_ones(others, self.search.removed))
        return [(state, event) for state, event in changes if event["label"] in sought], horizon


class Correcting:
    """Lowers the score of an event that is like its label's `false_alarms`, to 0.25 at the most."""

    delay = 0.0
    reads_audio = True

    def __init__(
        self, false_alarms: Sequence[ExampleSound], hearing: LiveHearing, thresholds: Mapping[str, float]
    ) -> None:
        self._false_alarms = {sound.label: sound for sound in false_alarms}
        self._hearing = hearing
        self._thresholds = thresholds

    def advance(self, changes: list[Change], horizon: Horizon) -> tuple[list[Change], Horizon]:
        events = [self._corrected(event) for event in ended(changes)]
        self._hearing.forget(horizon.ended_by - 2 * LONGEST_HEARD)
        return _at_once([event for event in events if event["score"] >= self._thresholds[event["label"]]]), horizon

    def _corrected(self, event: Event) -> Event:
        sound = self._false_alarms.get(event["label"])
        wrong = raw_score_of(event, sound, self._hearing) if sound else 0.0
        return {**event, "score": event["score"] * (1 - wrong) / 2} if wrong >= 0.5 else event


class FindingExamples:
    """Adds the events of sounds that were learned from examples. Each starts and ends at once."""

    reads_audio = True

    def __init__(
        self,
        sounds: Sequence[ExampleSound],
        hearing: LiveHearing,
        network: Network,
        thresholds: ThresholdTable,
        delay: float | None,
    ) -> None:
        self._hearing = hearing
        self._pivots = dict(zip(thresholds.labels, thresholds.pivots.tolist(), strict=True))
        lowest = dict(zip(thresholds.labels, thresholds.raw.tolist(), strict=True))
        self._finders = [ExampleEvents(own, hearing, network, lowest, hearing.ahead, delay) for own in by_pace(sounds)]
        self.delay = max(finder.delay for finder in self._finders)

    def advance(self, changes: list[Change], horizon: Horizon) -> tuple[list[Change], Horizon]:
        is_last = horizon.ended_by == math.inf
        events = [event for finder in self._finders for event in finder.advance(is_last)]
        for event in events:
            event["score"] = to_reported(event["score"], self._pivots[event["label"]])
        if not is_last:
            needed_from = min(finder.needed_from for finder in self._finders)
            self._hearing.forget(needed_from)
            horizon = horizon._replace(
                ended_by=min(horizon.ended_by, needed_from), starts_after=min(horizon.starts_after, needed_from)
            )
        return [*changes, *_at_once(events)], horizon


class Measuring:
    """Adds `low` and `high`, and perhaps `peak`, `level` and `snr`. `resolution` is the shortest events' length."""

    delay = 0.0
    reads_audio = True

    def __init__(self, buffer: AudioBuffer, resolution: float = LONGEST_WINDOW, with_levels: bool = False) -> None:
        self._buffer = buffer
        self._resolution = resolution
        self._with_levels = with_levels

    def advance(self, changes: list[Change], horizon: Horizon) -> tuple[list[Change], Horizon]:
        return [(state, self.measured(event) if state == "ended" else event) for state, event in changes], horizon

    def measured(self, event: Event, band: tuple[float, float] | None = None) -> Event:
        """`band` is for an event whose band is known."""
        rate = self._buffer.rate
        end = max(min(event["end"], self._buffer.end), event["start"])
        start = max(event["start"], end - LONGEST_HEARD)
        first = max(start - SURROUNDINGS, 0)
        last = min(end + SURROUNDINGS, self._buffer.end)
        excerpt = self._buffer.cut(first, max(round((last - first) * rate), 0), rate), rate, start - first, end - first
        low, high = band = band or band_of(*excerpt, self._resolution)
        return {**event, "low": low, "high": high, **(levels_of(*excerpt, band) if self._with_levels else {})}
