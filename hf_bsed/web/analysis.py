"""Running a model over the recordings in the background, once each."""

import contextlib
import logging
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..audio.containers import header
from ..audio.samples import Samples
from ..core.errors import AudioError
from ..core.events import Event
from ..core.paths import digest
from ..detection.backends.protocol import Arrays
from ..detection.detector import Detector, or_raise
from .catalogue import Catalogue, Detections, ListedRecording, Thresholds
from .index import Index
from .results import Result, Results, version_of
from .watching import Stopped, Tap, logged_warnings

logger = logging.getLogger(__name__)

#: Events are kept down to this score, so that a threshold only has to filter them.
FLOOR = 0.05
_SILENCE = 1e-4
_CUES_AT_ONCE = 200
_PATIENCE = 2.0  # seconds for a worker to stop
_STRIDE = 0.8  # of a window; only for showing progress


class _Spool:
    """Frame scores in an anonymous file, for the median decoder, whose boundaries move with the threshold."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()

    def write(self, presence: Any) -> int:
        with self._lock:
            position = self._file.seek(0, 2)
            np.save(self._file, presence)
            return position

    def read(self, position: int) -> Arrays:
        with self._lock:
            self._file.seek(position)
            return {"presence": np.load(self._file)}

    def __del__(self) -> None:
        self._file.close()


class Analysis:
    """Fills `found` for the recordings that it is given. `thresholds` are the model's own.

    Results last in `folder`, if there is one. A second stage takes its cues through `index`, which keeps them.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        detector: Detector,
        workers: int = 1,
        folder: Path | None = None,
        index: Index | None = None,
    ) -> None:
        self.catalogue = catalogue
        self.detector = detector
        self.thresholds = detector.thresholds
        self._first = self.thresholds  # those of the first decoding, whatever is saved later
        self._spool = _Spool() if detector.decoder.name == "median" and not detector.namer else None
        self._floors = self._first if self._spool else {label: min(FLOOR, t) for label, t in self._first.items()}
        self._index = index
        self._namer = detector.with_options(threshold=self._floors).namer if index else None
        self._results = None
        if folder and not self._spool:
            self._results = Results(catalogue, folder / digest(detector.scoring_identity(), self._floors))
        self.found: dict[str, Detections] = {}
        self._spooled: dict[str, tuple[list[int], float]] = {}
        self._decoded: dict[str, tuple[Thresholds, Detections]] = {}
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
            for table in (self._waiting, self._spooled, self._decoded, self.found):
                table.pop(recording.id, None)

    def close(self) -> None:
        with self._change:
            self._is_closed = True
            self._change.notify_all()
        for thread in self._threads:
            thread.join(_PATIENCE)

    def detections(self, recording: ListedRecording, thresholds: Thresholds) -> Detections | None:
        """A recording's events, of which those that reach `thresholds` are what `detect` would report."""
        spool = self._spool
        spooled = self._spooled.get(recording.id)
        if spool is None or spooled is None or thresholds == self._first:
            return self.found.get(recording.id)
        known = self._decoded.get(recording.id)
        if known is None or known[0] != thresholds:
            positions = iter(spooled[0])
            rate = self.detector.timing.sampling_rate
            silence = np.broadcast_to(np.float32(0), round(spooled[1] * rate))  # it is cut into the same windows
            clipped = {label: min(max(thresholds[label], 0), 1) for label in self.thresholds}
            detector = self._tapped(lambda windows: [spool.read(next(positions)) for _ in windows], clipped)
            events = or_raise(next(detector.detect([{"array": silence, "sampling_rate": rate}]))).events
            known = self._decoded[recording.id] = (thresholds, self.catalogue.pack(events))
        return known[1]

    def _tapped(self, run: Callable[[Sequence[Samples]], list[Arrays]], thresholds: Thresholds) -> Detector:
        detector = self.detector
        options = detector.options.updated(threshold=thresholds)
        classifier = detector.namer.classifier if detector.namer else None
        return Detector(Tap(detector.backend, run), options, detector.settings, classifier)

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
        version = version_of(self.catalogue.source(recording))
        result = self._results.read(recording, version) if self._results else None
        if result is None:
            with logged_warnings() as warnings:
                events, duration = self._analyse(recording)
            result = Result(self.catalogue.pack(events), duration, list(map(recording.in_page_words, warnings)))
            if self._results:
                self._results.write(recording, version, result)
        recording.duration = result.duration
        recording.warnings = result.warnings or recording.warnings
        recording.problem = None
        if recording.id in self.catalogue.recordings:
            self.found[recording.id] = result.detections

    def _analyse(self, recording: ListedRecording) -> tuple[list[Event], float]:
        path = self.catalogue.source(recording)
        spool = self._spool
        stated = header(path).duration
        positions = list[int]()
        peaks = list[float]()

        def watch(windows: Sequence[Samples]) -> None:
            if self._is_closed or recording.id not in self.catalogue.recordings:
                raise Stopped
            peaks.append(max(float(np.abs(window).max()) for window in windows))
            share = _STRIDE * len(windows) * self.detector.timing.window_length / stated if stated else 0
            self.progress[recording.id] = min(self.progress.get(recording.id, 0) + share, 0.99)

        def run(windows: Sequence[Samples]) -> list[Arrays]:
            watch(windows)
            outputs = self.detector.backend.run(windows)
            if spool:
                positions.extend(spool.write(arrays["presence"]) for arrays in outputs)
            return outputs

        if self._index and self._namer:
            cues, duration = self._index.add(recording, watch)
            batches = (cues[first : first + _CUES_AT_ONCE] for first in range(0, len(cues), _CUES_AT_ONCE))
            events = [event for batch in batches for event in self._namer.events(batch)]
        else:
            events, duration, _ = or_raise(next(self._tapped(run, self._floors).detect([path])))
        if spool:
            self._spooled[recording.id] = (positions, duration)
        if peaks and max(peaks) < _SILENCE:
            logger.warning("%s: it is silent.", recording.name)
        return events, duration
