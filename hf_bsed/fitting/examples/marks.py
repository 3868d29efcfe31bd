"""A label's examples and false alarms, the audio around them, and a sample of all other audio."""

import logging
import math
import random
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from ...core.errors import AudioError, some
from ...datasets.recordings import Recording
from ...detection.boundaries.features import RATE
from ...detection.examples.stretches import Pace, Spans, Stretch
from .listening import Listening

logger = logging.getLogger(__name__)

_BACKGROUND = 1800.0  # seconds at a speed of 1
_SILENT = 1e-13  # power in each band, which the last bit of a 16-bit file exceeds
_MEASURED = 5  # examples that decide the speed
_BRIEFEST = 0.02  # seconds that a sound should last at its speed; a low one four times as long
_LOW = 400.0  # Hz
_SPEEDS = (-3, 5)  # powers of two


class Mark(NamedTuple):
    """An event with a verdict."""

    recording: Recording
    start: float
    end: float

    @property
    def span(self) -> Spans:
        return np.array([[self.start, self.end]])

    @property
    def length(self) -> float:
        return self.end - self.start

    def __str__(self) -> str:
        offset = self.recording.region[0] if self.recording.region else 0.0
        return f"{self.recording.name} at {offset + self.start:g} s"


class HeardStretch(NamedTuple):
    recording: Recording
    stretch: Stretch


class Surroundings:
    """The recordings of one fit. Those that cannot be read are reported and left out."""

    def __init__(self, listening: Listening, recordings: Sequence[Recording], show_progress: bool) -> None:
        self._listening = listening
        self._recordings = random.Random(0).sample(list(recordings), len(recordings))
        self._show_progress = show_progress
        self._unreadable: set[int] = set()
        self._stretches: dict[tuple[int, Pace, float], Stretch] = {}
        self._backgrounds: dict[Pace, list[HeardStretch]] = {}
        self.classifier_labels = listening.classifier.description.labels if listening.classifier else []
        #: By label.
        self.right: dict[str, list[Mark]] = {}
        self.wrong: dict[str, list[Mark]] = {}
        #: The examples that are of no use, each with the cause.
        self.faults: list[str] = []
        for recording in self._progress([r for r in recordings if r.events or r.absent]):
            self._read_marks(recording)

    def _progress(self, recordings: list[Recording]) -> Iterable[Recording]:
        return tqdm(recordings, desc="Listening", unit="file", leave=False, disable=not self._show_progress or None)

    def _skip(self, recording: Recording, error: AudioError) -> None:
        logger.warning("Skipped %s", error)
        self._unreadable.add(id(recording))

    def _read_marks(self, recording: Recording) -> None:
        try:
            hearing = self._listening.of(recording)
        except AudioError as error:
            self.faults += [f"those in {recording.name} cannot be read"] * bool(recording.events)
            return self._skip(recording, error)
        for events, marks in ((recording.events, self.right), (recording.absent, self.wrong)):
            for event in events:
                mark = Mark(recording, event["start"], min(event["end"], hearing.end))
                if mark.length <= 0:
                    self.faults.append(f"{mark} lies after the recording's end at {hearing.end:g} s")
                elif hearing.power(mark.start, mark.end, 1.0).max() < _SILENT and self._is_silent(mark):
                    self.faults.append(f"{mark} is silent")
                else:
                    marks.setdefault(event["label"], []).append(mark)

    def _is_silent(self, mark: Mark) -> bool:
        """Also above what the spectrogram shows."""
        return not np.ptp(self._listening.around(*mark)["array"].tolist() or [0])

    def speed_for(self, marks: Sequence[Mark]) -> float:
        """The one nearest to 1 at which the spectrogram shows these sounds well."""
        bands = [self._listening.band(mark.recording, (mark.start, mark.end)) for mark in marks[:_MEASURED]]
        low, high = np.median(bands, axis=0)
        length = float(np.median([mark.length for mark in marks]))
        least = max(math.sqrt(low * high) / (RATE / 2), 1.25 * low / (RATE / 2), _BRIEFEST / length)
        if least <= 1:
            least = min(max(high / _LOW / 4, 4 * _BRIEFEST / length), 1) if high < _LOW else 1
        return 2.0 ** int(np.clip(math.ceil(math.log2(least)), *_SPEEDS))

    def around(self, mark: Mark, pace: Pace) -> Stretch:
        """The one in which detection would find it."""
        middle = (mark.start + mark.end) / 2
        key = (id(mark.recording), pace, middle // pace.stride)
        if key not in self._stretches:
            self._stretches[key] = pace.around(self._listening.of(mark.recording), middle)
        return self._stretches[key]

    def background(self, pace: Pace) -> list[HeardStretch]:
        """In a random order, and from as many recordings as there are."""
        if pace not in self._backgrounds:
            rng = random.Random(0)
            left = _BACKGROUND / pace.speed
            share = max(left / len(self._recordings), 2 * pace.stride)
            places = []
            for recording in self._progress([r for r in self._recordings if id(r) not in self._unreadable]):
                try:
                    hearing = self._listening.of(recording)
                    times = np.arange(0, max(hearing.end - pace.margin, 1e-6), pace.stride).tolist()
                    times = rng.sample(times, min(len(times), math.ceil(share / pace.stride)))
                    places += [HeardStretch(recording, pace.around(hearing, time + pace.stride / 2)) for time in times]
                except AudioError as error:
                    self._skip(recording, error)
                    continue
                if (left := left - min(hearing.end, len(times) * pace.stride)) <= 0:
                    break
            self._backgrounds[pace] = rng.sample(places, len(places))
        return self._backgrounds[pace]


def listed(marks: Iterable[object]) -> str:
    return some(marks, 12)
