"""Running a model over the recordings in the background, once each."""

import contextlib
import logging
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..audio.containers import header
from ..audio.samples import Samples
from ..core.errors import AudioError
from ..inference.backends.protocol import Arrays
from ..inference.detector import Detector, or_raise
from .catalogue import Catalogue, Detections, ListedRecording, Thresholds

logger = logging.getLogger(__name__)

#: Events are kept down to this score, so that a threshold only has to filter them.
FLOOR = 0.05
_STRIDE = 0.8  # of a window; only for showing progress


class _Stopped(Exception):
    pass


class _Tap:
    """A detector's backend with another `run`."""

    def __init__(self, detector: Detector, run: Callable[[Sequence[Samples]], list[Arrays]]) -> None:
        self._backend = detector.backend
        self.run = run

    def __getattr__(self, name: str) -> Any:
        return getattr(self._backend, name)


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
    """Fills in the `detections` of the recordings that it is given. `thresholds` are the model's own."""

    def __init__(self, catalogue: Catalogue, detector: Detector, workers: int = 1) -> None:
        self.catalogue = catalogue
        self.detector = detector
        self.thresholds = detector.thresholds
        self._first = self.thresholds  # those of the first decoding, whatever is saved later
        self._spool = _Spool() if detector.decoder.name == "median" and not detector.namer else None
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
            for table in (self._waiting, self._spooled, self._decoded):
                table.pop(recording.id, None)

    def close(self) -> None:
        with self._change:
            self._is_closed = True
            self._change.notify_all()
        for thread in self._threads:
            thread.join()

    def detections(self, recording: ListedRecording, thresholds: Thresholds) -> Detections | None:
        """A recording's events, of which those that reach `thresholds` are what `detect` would report."""
        spool = self._spool
        spooled = self._spooled.get(recording.id)
        if spool is None or spooled is None or thresholds == self._first:
            return recording.detections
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
        options = self.detector.options.updated(threshold=thresholds)
        return Detector(_Tap(self.detector, run), options, self.detector.settings)

    def _work(self) -> None:
        while True:
            with self._change:
                self._change.wait_for(lambda: self._waiting or self._is_closed)
                if self._is_closed:
                    return
                _, recording = self._waiting.popitem(last=False)
                self.progress[recording.id] = 0.0
            try:
                self._analyse(recording)
            except _Stopped:
                pass
            except Exception as error:  # whatever one recording does, the others go on
                cause = error if isinstance(error, AudioError) else AudioError(f"the analysis failed ({error!r}).")
                logger.warning("%s", recording.fail(cause))
            self.catalogue.changed()
            with self._change:
                del self.progress[recording.id]

    def _analyse(self, recording: ListedRecording) -> None:
        path = self.catalogue.source(recording)
        spool = self._spool
        stated = header(path).duration
        positions = list[int]()

        def run(windows: Sequence[Samples]) -> list[Arrays]:
            if self._is_closed or recording.id not in self.catalogue.recordings:
                raise _Stopped
            outputs = self.detector.backend.run(windows)
            if spool:
                positions.extend(spool.write(arrays["presence"]) for arrays in outputs)
            share = _STRIDE * len(windows) * self.detector.timing.window_length / stated if stated else 0
            self.progress[recording.id] = min(self.progress[recording.id] + share, 0.99)
            return outputs

        floors = self._first if spool else {label: min(FLOOR, threshold) for label, threshold in self._first.items()}
        result = or_raise(next(self._tapped(run, floors).detect([path])))
        if spool:
            self._spooled[recording.id] = (positions, result.duration)
        recording.duration = result.duration
        recording.detections = self.catalogue.pack(result.events)
