"""The network's candidates in recordings, with their features. They are kept in the cache."""

from collections.abc import Sequence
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
from ..storage.cache import Arrays, as_array, from_array, shared_cache
from .extents import Extents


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
        features = joined(self.collected)
        return features._replace(probabilities=features.probabilities[:, :0])._asdict()


def _features(arrays: Arrays) -> Features | None:
    """A probe has no use for the classifier's probabilities, so they are empty."""
    return Features(*(arrays[name] for name in Features._fields)) if "spans" in arrays else None


class Candidates:
    """It hears only the beginning of an unlabelled recording."""

    def __init__(self, backend: Backend, classifier: Classifier | None) -> None:
        self.backend = backend
        self.classifier = classifier
        self._extents = Extents(hears_all=False)
        self._settings = settings = backend.settings
        self._decoder = Decoder(settings, threshold=candidate_threshold(settings))
        self._features_identity = (classifier and classifier.identity, settings.sampling_rate)
        self._identity = digest(backend.identity(), self._decoder.identity(), self._features_identity)

    def of(self, recording: Recording) -> Heard:
        def compute() -> Arrays:
            reader = Reader(
                self._settings, Options(), lambda buffer, source: [_Collecting(buffer, self.classifier, self.backend)]
            )
            opened, parts = next(
                reader.run(self.backend.run, [self._extents.audio(recording)], self.backend.batch_size)
            )
            result = or_raise(opened.result(parts, self._decoder, False, None))
            (step,) = opened.steps
            assert isinstance(step, _Collecting)
            return {**step.arrays(), "result": as_array(result)}

        arrays = shared_cache().get((self._identity, self._extents.key(recording)), compute)
        return Heard(_features(arrays), Result(*from_array(arrays["result"])))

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
            shared_cache().get((self._features_identity, self._extents.key(recording), spans), compute)
        )
        assert features is not None
        rows = {(start, end): row for row, (start, end) in enumerate(features.spans.tolist())}
        return features.at(np.array([rows[span] for span in spans]))
