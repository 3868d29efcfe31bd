"""The steps that a recording's events pass after the network, in files and in streams alike.

    recording → audio buffer → network → events → classification → joining → measurements
                             → classifier → boundary network → events ↗

Each step takes the changes that have come and passes on those that are ready. All read the same `AudioBuffer`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..audio.bands import SURROUNDINGS, band_of
from ..audio.buffer import AudioBuffer
from ..classifiers.classification import Classification
from ..classifiers.features import FeatureExtractor
from ..core.events import LONGEST_HEARD, Event, sort_events
from .boundaries.step import ClassifierEvents
from .decoding.decoder import tidy_time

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


class Measuring:
    """Adds `low` and `high`. `resolution` is the length of the shortest events to expect."""

    delay = 0.0
    reads_audio = True

    def __init__(self, buffer: AudioBuffer, resolution: float) -> None:
        self._buffer = buffer
        self._resolution = resolution

    def advance(self, changes: list[Change], horizon: Horizon) -> tuple[list[Change], Horizon]:
        return [(state, self._measured(event) if state == "ended" else event) for state, event in changes], horizon

    def _measured(self, event: Event) -> Event:
        rate = self._buffer.rate
        start = max(event["start"], event["end"] - LONGEST_HEARD)
        first = max(start - SURROUNDINGS, 0)
        last = min(event["end"] + SURROUNDINGS, self._buffer.end)
        samples = self._buffer.cut(first, max(round((last - first) * rate), 0), rate)
        low, high = band_of(samples, rate, start - first, event["end"] - first, self._resolution)
        return {**event, "low": low, "high": high}
