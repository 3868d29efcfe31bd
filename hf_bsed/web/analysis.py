"""Running a model over the recordings in the background, once each."""

import contextlib
import functools
import logging
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..audio.containers import header
from ..core.errors import AudioError
from ..core.paths import stamp
from ..datasets.recordings import Recording
from ..detection.detector import Detector
from ..detection.recordings import Result, or_raise
from ..detection.windows import Part
from ..storage.cache import Arrays, Cache, as_array, dense, from_array, sparse
from .catalogue import Catalogue, Detections, ListedRecording, Thresholds

logger = logging.getLogger(__name__)

#: Events are kept down to this score, so that a threshold only has to filter them.
FLOOR = 0.05
_PATIENCE = 2.0  # seconds for a worker to stop


class Stopped(Exception):
    """Nobody waits for the result any more."""


class _Decoded(NamedTuple):
    thresholds: Thresholds
    detections: Detections


class Analysis:
    """Fills `found` for the recordings that it is given. `thresholds` are the model's own."""

    def __init__(
        self,
        catalogue: Catalogue,
        detector: Detector,
        cache: Cache,
        workers: int = 1,
    ) -> None:
        self.catalogue = catalogue
        self.detector = detector
        self.thresholds = detector.thresholds
        self._lenient = detector.with_options(threshold={k: min(FLOOR, t) for k, t in self.thresholds.items()})
        self._identity = ("columns", self._lenient.identity())
        #: The median decoder's boundaries move with the threshold, so its frames are kept and decoded anew.
        self._keeps_frames = detector.decoder.name == "median" and not detector.has_second_stage
        self._cache = cache
        self.found: dict[str, Detections] = {}
        self._decoded: dict[str, _Decoded] = {}
        self._waiting: OrderedDict[str, ListedRecording] = OrderedDict()
        #: The share that is done of each recording under way.
        self.progress: dict[str, float] = {}
        self._change = threading.Condition()
        self._is_closed = False
        self._threads = [threading.Thread(target=self._work, daemon=True) for _ in range(workers)]
        for thread in self._threads:
            thread.start()

    @property
    def remaining(self) -> int:
        with self._change:
            return len(self._waiting) + len(self.progress)

    def add(self, recordings: Iterable[ListedRecording]) -> None:
        with self._change:
            self._waiting.update((recording.id, recording) for recording in recordings)
            self._change.notify_all()

    def hurry(self, recording: ListedRecording) -> None:
        """Take next the recording that someone is looking at."""
        with self._change, contextlib.suppress(KeyError):
            self._waiting.move_to_end(recording.id, last=False)

    def forget(self, recording: ListedRecording) -> None:
        with self._change:
            for table in (self._waiting, self._decoded, self.found):
                table.pop(recording.id, None)
        self._cache.drop((self._identity, stamp(recording.path)))

    def close(self) -> None:
        with self._change:
            self._is_closed = True
            self._change.notify_all()
        for thread in self._threads:
            thread.join(_PATIENCE)

    def detections(self, recording: ListedRecording, thresholds: Thresholds) -> Detections | None:
        """A recording's events, of which those that reach `thresholds` are what `detect` would report."""
        if not self._keeps_frames or recording.id not in self.found:
            return self.found.get(recording.id)
        known = self._decoded.get(recording.id)
        if known is None or known.thresholds != thresholds:
            try:
                arrays = self._arrays(recording, lambda part: None)
            except AudioError as error:
                recording.fail(error)
                return None
            known = self._decoded[recording.id] = _Decoded(thresholds, self._decode(arrays, thresholds))
        return known.detections

    def _decode(self, arrays: Arrays, thresholds: Thresholds) -> Detections:
        clipped = {label: min(max(thresholds[label], floor), 1) for label, floor in self._lenient.thresholds.items()}
        parts = (
            Part({"presence": presence.reshape(-1, len(clipped))}, *times)
            for presence, times in zip(dense(arrays), from_array(arrays["times"]), strict=True)
        )
        return self.catalogue.pack(self.detector.with_options(threshold=clipped).decode(parts))

    def _work(self) -> None:
        while True:
            with self._change:
                self._change.wait_for(lambda: self._waiting or self._is_closed)
                if self._is_closed:
                    return
                _, recording = self._waiting.popitem(last=False)
                self.progress[recording.id] = 0.0
            try:
                self._settle(recording)
            except Stopped:
                pass
            except Exception as error:  # whatever one recording does, the others go on
                cause = error if isinstance(error, AudioError) else AudioError(f"the analysis failed ({error!r}).")
                logger.warning("%s", recording.fail(cause))
            self.catalogue.changed()
            with self._change:
                del self.progress[recording.id]

    def _settle(self, recording: ListedRecording) -> None:
        stated = functools.cache(lambda: header(self.catalogue.source(recording)).duration)

        def watch(part: Part) -> None:
            if self._is_closed or recording.id not in self.catalogue.recordings:
                raise Stopped
            self.progress[recording.id] = min(part.end / (stated() or np.inf), 0.99)

        arrays = self._arrays(recording, watch)
        result = Result(*from_array(arrays["result"])).logged()
        warnings = [*result.warnings, *(["it is silent."] if result.is_silent else [])]
        recording.duration = result.duration
        recording.warnings = list(map(recording.in_page_words, warnings)) or recording.warnings
        recording.problem = None
        if recording.id in self.catalogue.recordings:
            self.found[recording.id] = self.catalogue.restored(arrays)

    def _arrays(self, recording: ListedRecording, on_part: Callable[[Part], None]) -> Arrays:
        path = self.catalogue.source(recording)
        frames: list[Arrays] = []
        times = []

        def keep(part: Part) -> None:
            on_part(part)
            if self._keeps_frames:
                frames.append(sparse(part.arrays["presence"], self._lenient.threshold_table.raw.min()))
                times.append(part[1:])

        def analyse() -> Arrays:
            result = or_raise(next(self._lenient.detect([path], on_part=keep)))
            kept = {name: np.concatenate([window[name] for window in frames]) for name in frames[0]} if frames else {}
            events = self.catalogue.stored(self.catalogue.pack(result.events))
            warnings = [*result.warnings, *_unexpected(path, result)]
            rest = as_array(result._replace(events=[], warnings=warnings, search=None))
            return {"result": rest, "times": as_array(times), **events, **kept}

        return self._cache.get((self._identity, stamp(path)), analyse)


def _unexpected(path: Path, result: Result) -> list[str]:
    removed = result.search.removed if result.search else {}
    return [f"{path}: {label} at {r.start:g} s is left out as not expected here." for label, r in removed.items()]


def unlabelled(catalogue: Catalogue, listed: ListedRecording) -> Recording:
    """One of the page's recordings, as a fit takes it."""
    return Recording([{"audio": catalogue.source(listed)}], 0, listed.name, [], listed.name, is_complete=False)
