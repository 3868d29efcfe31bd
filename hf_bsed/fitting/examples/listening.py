"""What is heard of recordings, whatever the examples are. It is kept in the cache, so that a refit reads no audio."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...audio.bands import SURROUNDINGS, band_of
from ...audio.buffer import AudioBuffer
from ...audio.excerpts import excerpt
from ...audio.sources import mono_blocks
from ...classifiers.features import Matrix
from ...classifiers.protocol import Classifier
from ...core.events import Span
from ...core.paths import digest
from ...datasets.recordings import Recording
from ...detection.boundaries.features import COLUMN_LENGTH
from ...detection.examples.stretches import HeardWindows, LiveHearing
from ...storage.cache import Arrays, shared_cache
from ..extents import Extents

_CHUNK = 2000  # columns


class StoredHearing:
    """A whole recording. `arrays_at` gives what was heard at a speed."""

    def __init__(self, arrays_at: Callable[[float], Arrays]) -> None:
        self._arrays_at = arrays_at
        self._arrays = {1.0: arrays_at(1.0)}
        self.end = float(self._arrays[1.0]["end"][0])

    def power(self, start: float, end: float, speed: float) -> Matrix:
        if speed not in self._arrays:
            self._arrays[speed] = self._arrays_at(speed)
        levels = self._arrays[speed]["levels"]
        first = min(round(start * speed / COLUMN_LENGTH), len(levels) - 1)
        return np.exp(levels[first : max(round(end * speed / COLUMN_LENGTH), first + 1)], dtype=np.float32)

    def windows(self, start: float, end: float) -> HeardWindows:
        spans, embeddings, logits = (self._arrays[1.0][name] for name in HeardWindows._fields)
        rows = (spans[:, 1] > start) & (spans[:, 0] < end)
        return HeardWindows(spans[rows], embeddings[rows], logits[rows])


class Listening:
    """Unless it `hears_all`, it hears only the beginning of an unlabelled recording."""

    def __init__(self, classifier: Classifier | None, hears_all: bool = False) -> None:
        self.classifier = classifier
        self._extents = Extents(hears_all)
        self.identity = digest("examples", classifier and classifier.identity)
        #: The names of the recordings that have been heard, and so should be quick to get again.
        self.heard: set[str] = set()

    def of(self, recording: Recording, go_on: Callable[[], None] = lambda: None) -> StoredHearing:
        """`go_on` is called now and then, and may raise."""
        key = self._extents.key(recording)

        def arrays_at(speed: float) -> Arrays:
            classifier = self.classifier if speed == 1 else None
            return shared_cache().get(
                ("full windows", classifier and classifier.identity, speed, key),
                lambda: _hear(self._extents.audio(recording), recording.name, classifier, speed, go_on),
            )

        hearing = StoredHearing(arrays_at)
        self.heard.add(recording.name)
        return hearing

    def band(self, recording: Recording, span: Span) -> tuple[float, float]:
        """The lowest and highest frequency of an event, in Hz."""

        def compute() -> Arrays:
            start, end = span
            audio = self.around(recording, max(start - SURROUNDINGS, 0), end + SURROUNDINGS)
            before = min(start, SURROUNDINGS)
            band = band_of(audio["array"], audio["sampling_rate"], before, before + end - start, (end - start) / 2)
            return {"band": np.array(band, float)}

        low, high = self.kept(("band", span), recording, compute)["band"].tolist()
        return low, high

    def around(self, recording: Recording, start: float, end: float) -> dict[str, Any]:
        """The audio between two times."""
        offset = recording.region[0] if recording.region else 0.0
        return excerpt(recording.source, (offset + start, offset + end), recording.name)

    def kept(self, key: object, recording: Recording, compute: Callable[[], Arrays]) -> Arrays:
        return shared_cache().get((key, self._extents.key(recording)), compute)


def _hear(source: Any, name: str, classifier: Classifier | None, speed: float, go_on: Callable[[], None]) -> Arrays:
    buffer = AudioBuffer()
    hearing = LiveHearing(buffer, classifier)
    chunk = _CHUNK * COLUMN_LENGTH / speed
    levels: list[np.ndarray] = []
    windows: list[HeardWindows] = []

    def take() -> None:
        go_on()
        start = len(levels) * chunk
        end = min(start + chunk, buffer.end)
        levels.append(np.log(hearing.power(start, end, speed) + 1e-30).astype(np.float16))
        windows.append(hearing.windows(start, end))
        hearing.forget(start)
        buffer.forget(start)

    for block, rate in mono_blocks(source, None, name):
        buffer.add(block, rate)
        while (len(levels) + 1) * chunk + hearing.ahead <= buffer.end:
            take()
    while not levels or len(levels) * chunk < buffer.end:
        take()
    joined = HeardWindows(*map(np.concatenate, zip(*windows, strict=True)))
    rows = np.unique(joined.spans[:, 0], return_index=True)[1]  # one on the border of two chunks is there twice
    once = {name: array[rows] for name, array in joined._asdict().items()}
    return {"levels": np.concatenate(levels), "end": np.array([buffer.end]), **once}
