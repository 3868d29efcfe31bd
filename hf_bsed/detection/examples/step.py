"""From a recording, as it arrives, to the events of the sounds that were learned from examples."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ...classifiers.probe import sigmoid
from ...core.events import LONGEST_HEARD, Event, sort_events
from ..boundaries.network import Network
from ..decoding.decoder import tidy_time
from .sounds import ExampleSound, is_of_unit, timed_events
from .stretches import Hearing, Pace

_FAINTEST = 1e-20  # raw score
_CLEAR = 0.7  # of an event, which must lie after the one that the stride before has given


class ExampleEvents:
    """Works through a recording in strides, for sounds of one `pace` and `margin`. Scores are raw.

    Args:
        lowest: by label, the raw scores from which events are wanted.
        ahead: seconds that the `hearing` must have beyond a stretch.
        delay: what a stream would like. It shortens the strides.
    """

    def __init__(
        self,
        sounds: Sequence[ExampleSound],
        hearing: Hearing,
        network: Network,
        lowest: Mapping[str, float],
        ahead: float = 0.0,
        delay: float | None = None,
    ) -> None:
        self._sounds = sounds
        self._hearing = hearing
        self._network = network
        self._lowest = lowest
        self._pace = pace = sounds[0].pace
        self._margin = margin = sounds[0].margin
        full = pace.stride + 2 * (pace.margin - margin)
        self._stride = min(max((math.inf if delay is None else delay) - margin, pace.margin), full)
        self._wait = self._stride + margin + ahead
        self._done = 0.0
        self._reached: dict[str, float] = defaultdict(lambda: -math.inf)
        #: The most seconds between an event's end and the end of the audio at which `advance` gives it.
        self.delay = self._wait + margin / 4

    @property
    def needed_from(self) -> float:
        """No further event starts before this time, either."""
        return max(self._done - self._pace.stride - self._pace.margin, 0.0)

    def advance(self, is_last: bool = False) -> list[Event]:
        """The events that have become final. `is_last` says that the recording ends where the hearing does."""
        events = []
        while self._done < self._hearing.end if is_last else self._done + self._wait <= self._hearing.end:
            events += self._find(self._done, self._done + self._stride)
            self._done += self._stride
        return sort_events(events)

    def _find(self, first: float, last: float) -> list[Event]:
        """Those whose middles lie between the two times. One on the border goes to the first stride that has it."""
        stretch = self._pace.stretch(self._hearing, last + self._margin - self._pace.margin)
        events = []
        for sound, timed in zip(self._sounds, timed_events(self._network, stretch, self._sounds), strict=True):
            spans, scores = sound.find(stretch, timed(sound.unit), max(self._lowest[sound.label], _FAINTEST))
            for (start, end), score in zip(spans.tolist(), scores.tolist(), strict=True):
                slack = min(end - start, self._margin) / 4
                clear = max(start, self._reached[sound.label] + 1e-5)
                if first - slack <= (start + end) / 2 < last + slack and end - clear >= _CLEAR * (end - start):
                    self._reached[sound.label] = end
                    times = {"start": tidy_time(clear), "end": tidy_time(end)}
                    events.append({"label": sound.label, "score": score, **times})
        return events


def by_pace(sounds: Sequence[ExampleSound]) -> list[list[ExampleSound]]:
    groups: dict[tuple[Pace, float], list[ExampleSound]] = defaultdict(list)
    for sound in sounds:
        groups[sound.pace, sound.margin].append(sound)
    return list(groups.values())


def raw_score_of(event: Event, sound: ExampleSound, hearing: Hearing) -> float:
    """How much an event that was found in another way is like a sound."""
    if not is_of_unit(event["end"] - event["start"], sound.lengths):
        return 0.0
    end = min(event["end"], hearing.end)
    span = np.array([[max(min(event["start"], end - 1e-3), end - LONGEST_HEARD), end]])
    evidence = sound.evidence(sound.pace.stretch(hearing, end), span, np.zeros((0, 3)))
    return float(sigmoid(evidence @ sound.weights)[0])
