"""The second stage in live audio."""

import math

from ..audio.samples import Samples
from ..classifiers.classification import Namer
from ..core.events import sort_events
from .joining import Change


class LiveNaming:
    """Holds the first stage's ended events until they are named, which takes at most `delay` seconds more."""

    def __init__(self, namer: Namer, rate: int) -> None:
        self._namer = namer
        self._rate = rate
        self._listener = namer.listener()
        self.delay = self._listener.window_length

    def hear(self, samples: Samples) -> None:
        self._listener.tape.add(samples, self._rate)

    def apply(self, changes: list[Change], settled: float = math.inf) -> list[Change]:
        """A named event starts and ends at once. The first stage has reported all that end by `settled`."""
        cues = self._listener.take([event for state, event in changes if state == "ended"], settled)
        named: list[Change] = []
        for event in sort_events(self._namer.events(cues)):
            named += [("started", {**event, "end": None}), ("ended", event)]
        return named
