"""The network's candidates in recordings, with their features. They are kept in the cache."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..audio.buffer import AudioBuffer
from ..audio.sources import mono_blocks
from ..classifiers.classification import candidate_threshold
from ..classifiers.features import FeatureExtractor, Features, joined
from ..classifiers.protocol import Classifier
from ..core.events import Span
from ..core.paths import digest
from ..datasets.recordings import Recording
from ..detection.backends.protocol import Backend
from ..detection.decoding.decoder import Decoder
from ..detection.options import Options
from ..detection.recordings import Reader, Result, or_raise
from ..detection.steps import END, Change, Horizon, advance, ended
from ..detection.windows import Part
from ..storage.cache import Arrays, as_array, dense, from_array, shared_cache, sparse
from .extents import Extents

_FAINTEST = 0.005  # of the probabilities that are kept; it gives a score under any that the review page shows


class Heard(NamedTuple):
    """`result` has no events. `features` is `None` for a recording without candidates."""

    features: Features | None
    result: Result


class _Collecting:
    """The step that takes the place of classification: it keeps the features."""

    reads_audio = True

    def __init__(self, buffer: AudioBuffer, classifier: Classifier | None, backend: Backend) -> None:
        self._extractor = FeatureExtractor(buffer, classifier, backend.settings.labels, backend.settings.sampling_rate)
        self.delay = self._extractor.window_length
        self.collected: list[Features] = []

    def advance(self, changes: list[Change], horizon: Horizon) -> tuple[list[Change], Horizon]:
        self.collected += filter(None, [self._extractor.take(ended(changes), horizon.ended_by)])
        return [], horizon

    def arrays(self) -> Arrays:
        if not self.collected:
            return {}
        arrays = joined(self.collected)._asdict()
        return {**sparse(arrays.pop("probabilities"), _FAINTEST), **arrays}


def _features(arrays: Arrays, with_probabilities: bool) -> Features | None:
    if "spans" not in arrays:
        return None
    probabilities = next(dense(arrays)) if with_probabilities else np.zeros(0, np.float32)
    arrays = {**arrays, "probabilities": probabilities.reshape(len(arrays["embeddings"]), -1)}
    return Features(*(arrays[name] for name in Features._fields))


class Candidates:
    """Unless it `hears_all`, it hears only the beginning of an unlabelled recording."""

    def __init__(self, backend: Backend, classifier: Classifier | None, hears_all: bool = False) -> None:
        self.backend = backend
        self.classifier = classifier
        self._extents = Extents(hears_all)
        self._settings = settings = backend.settings
        self._decoder = Decoder(settings, threshold=candidate_threshold(settings))
        self._features_identity = (classifier and classifier.identity, settings.sampling_rate)
        self.identity = digest(backend.identity(), self._decoder.identity(), self._features_identity)
        #: The names of the recordings that have been heard, and so should be quick to get again.
        self.heard: set[str] = set()

    def of(
        self, recording: Recording, with_probabilities: bool = False, on_part: Callable[[Part], None] | None = None
    ) -> Heard:
        """The classifier's faintest probabilities are 0."""

        def compute() -> Arrays:
            reader = Reader(
                self._settings, Options(), lambda buffer, source: [_Collecting(buffer, self.classifier, self.backend)]
            )
            opened, parts = next(
                reader.run(self.backend.run, [self._extents.audio(recording)], self.backend.batch_size)
            )
            result = or_raise(opened.result(parts, self._decoder, False, on_part))
            (step,) = opened.steps
            assert isinstance(step, _Collecting)
            return {**step.arrays(), "result": as_array(result)}

        arrays = shared_cache().get((self.identity, self._extents.key(recording)), compute)
        self.heard.add(recording.name)
        return Heard(_features(arrays, with_probabilities), Result(*from_array(arrays["result"])))

    def at(self, recording: Recording, spans: Sequence[Span]) -> Features:
        """The features of events that the network has missed, in their order."""

        def compute() -> Arrays:
            buffer = AudioBuffer()
            step = _Collecting(buffer, self.classifier, self.backend)
            waiting: list[Change] = [("ended", {"start": start, "end": end}) for start, end in set(spans)]
            last_needed = max(end for _, end in spans) + 2 * step.delay
            for block, rate in mono_blocks(self._extents.audio(recording), None, recording.name):
                buffer.add(block, rate)
                due = [change for change in waiting if change[1]["end"] <= buffer.end]
                waiting = [change for change in waiting if change[1]["end"] > buffer.end]
                advance([step], buffer, due, Horizon(buffer.end, 0))
                if buffer.end > last_needed:
                    break
            advance([step], buffer, waiting, END)
            return step.arrays()

        features = _features(
            shared_cache().get((self._features_identity, self._extents.key(recording), spans), compute), False
        )
        assert features is not None
        rows = {(start, end): row for row, (start, end) in enumerate(features.spans.tolist())}
        return features.at(np.array([rows[span] for span in spans]))
