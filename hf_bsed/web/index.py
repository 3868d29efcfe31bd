"""Every candidate in the folder with its cues, so that a new layer can score them all at once."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..audio.samples import Samples
from ..classifiers.features import Cue
from ..classifiers.probe import Measured, by_window
from ..classifiers.protocol import Classifier, Prediction
from ..datasets.recordings import Recording
from ..detection.backends.protocol import Arrays, Backend
from ..fitting.observer import Observer
from .catalogue import Catalogue, ListedRecording
from .watching import Stopped, Tap


class Candidates(NamedTuple):
    """`rows` has the start, end, score and label id of each, in order of their starts."""

    rows: np.ndarray
    measured: Measured


class Index:
    """Embeddings stay on disk: in the cache between runs, and in one anonymous file for speed."""

    def __init__(self, catalogue: Catalogue, backend: Backend, classifier: Classifier | None) -> None:
        self._catalogue = catalogue
        self._is_closed = False
        self._on_windows: Callable[[Sequence[Samples]], None] | None = None

        def run_network(windows: Sequence[Samples]) -> list[Arrays]:
            self._go_on()
            if self._on_windows:
                self._on_windows(windows)
            return backend.run(windows)

        def run_classifier(window: Samples) -> Prediction:
            assert classifier is not None
            self._go_on()
            return classifier.run(window)

        tapped = Tap(classifier, run_classifier) if classifier else None
        self.observer = Observer(Tap(backend, run_network), tapped, hears_all=True)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._file_lock = threading.Lock()
        #: For each recording, where its arrays begin, and their shapes and types.
        self.places: dict[str, tuple[int, list[tuple[tuple[int, ...], np.dtype]]]] = {}

    def close(self) -> None:
        self._is_closed = True

    def _go_on(self) -> None:
        if self._is_closed:
            raise Stopped

    def unlabelled(self, listed: ListedRecording) -> Recording:
        return Recording(
            [{"audio": self._catalogue.source(listed)}], 0, listed.name, [], listed.name, is_complete=False
        )

    def add(
        self, listed: ListedRecording, on_windows: Callable[[Sequence[Samples]], None] | None = None
    ) -> tuple[list[Cue], float]:
        """Returns the recording's cues and its length."""
        recording = self.unlabelled(listed)
        self._on_windows = on_windows
        try:
            events, duration = self.observer.candidates(recording)
        finally:
            self._on_windows = None
        cues = self.observer.cues(recording, events)
        labels = self.observer.settings.labels
        rows = np.array([(e["start"], e["end"], e["score"], labels.index(e["label"])) for e in events])
        arrays = [rows, *by_window(cues)] if cues else []
        with self._file_lock:
            position = self._file.seek(0, 2)
            for array in arrays:
                self._file.write(array.tobytes())
            self.places[listed.id] = (position, [(array.shape, array.dtype) for array in arrays])
        return cues, duration

    def __iter__(self) -> Iterator[tuple[str, Candidates]]:
        for id, (position, layouts) in self.places.copy().items():
            self._go_on()
            arrays = [np.empty(*layout) for layout in layouts]
            with self._file_lock:
                self._file.seek(position)
                for array in arrays:
                    self._file.readinto(array.reshape(-1).view(np.uint8).data)
            if arrays:
                yield id, Candidates(arrays[0], Measured(*arrays[1:]))
