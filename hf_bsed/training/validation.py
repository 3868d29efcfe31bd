"""A model held against the validation data."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..detection.backends.pytorch import TorchBackend
from ..detection.decoding import median
from ..detection.decoding.csebb import CsebbSettings
from ..detection.detector import Detector
from ..detection.recordings import or_raise
from ..evaluation.metrics import matching
from ..evaluation.metrics.comparison import Comparison, Output
from ..evaluation.metrics.tags import score_tags, top_scores
from ..evaluation.models import filtered_curves, outputs_of
from ..evaluation.operating_points import DetectionCounts
from ..model.modeling import BsedForSoundEventDetection
from .data import TrainingData

THRESHOLDS = np.arange(2, 49) / 50


def _counts(scores: np.ndarray, is_hit: np.ndarray, num_true: int) -> DetectionCounts:
    above = scores >= THRESHOLDS[:, None]
    return DetectionCounts((above & is_hit).sum(1), above.sum(1), num_true)


def median_grid(frame_length: float) -> list[float]:
    """The paper's 0 to 2 s in steps of 0.2 s; for finer frames, the same numbers of frames as well."""
    lengths = [0.2 * step * scale for step in range(11) for scale in (1, frame_length / 0.04)]
    return sorted({round(length, 6) for length in [*lengths, 3 * frame_length]})


def csebb_grid(frame_length: float) -> list[dict[str, Any]]:
    """The grid of Ebbers et al.; for finer frames, steps of 4, 8, 12 and 16 frames as well."""
    steps = {0.32, 0.48, 0.64} | {round(n * frame_length, 6) for n in (4, 8, 12, 16) if frame_length < 0.04}
    limits = [(0.15, None), (0.2, None), (0.3, None), (None, 1.5), (None, 2.0), (None, 3.0)]
    return [CsebbSettings(step, *limit)._asdict() for step in sorted(steps) for limit in limits]


class Validation:
    """A model's outputs on the validation recordings, which have either all their events or all their tags."""

    def __init__(self, model: BsedForSoundEventDetection, data: TrainingData) -> None:
        self.config = model.config
        self._backend = TorchBackend(model)
        self.recordings = data.validation
        self._reference = [recording.events for recording in self.recordings]
        self._is_timed = all(recording.is_complete for recording in self.recordings)
        sources = map(data.validation_store.audio, self.recordings)
        self.parts = [or_raise(parts) for parts in self.detector().analyse(sources)]

    def detector(self, decoder: str | None = None, **settings: Any) -> Detector:
        """A detector that reports raw scores."""
        changed = self.config.settings.changed(**settings, score_pivots=None)
        return Detector(self._backend, settings=changed, decoder=decoder)

    def scores(self, decoder: str, **settings: Any) -> dict[str, float]:
        """Each label's PSDS1, or the average precision of its tags."""
        outputs = outputs_of(self.detector(decoder, **settings), self.parts)
        if self._is_timed:
            return Comparison(self._reference, outputs).psds1()
        report = score_tags([recording.labels for recording in self.recordings], outputs, {})
        return {label: row["tag_average_precision"] for label, row in report["per_class"].items()}

    def score(self, decoder: str | None = None) -> float:
        scores = self.scores(decoder or ("epn" if self.config.proposes_events else "csebb"))
        return sum(scores.values()) / len(scores)

    def tune(self, decoder: str) -> None:
        """Set each label's median length or cSEBB settings to the grid point with the best score."""
        field, grid = ("median_length", median_grid) if decoder == "median" else ("csebb", csebb_grid)
        results = [
            (value, self.scores(decoder, **{field: dict.fromkeys(self.config.labels, value)}))
            for value in grid(self.config.timing.frame_length)
        ]
        best = {label: max(results, key=lambda result: result[1][label])[0] for label in results[0][1]}
        old = getattr(self.config, field)
        if isinstance(old, int | float):
            old = dict.fromkeys(self.config.labels, old)
        setattr(self.config, field, {**(old or {}), **best})

    def counts(self, decoder: str, collar: float) -> dict[str, DetectionCounts]:
        detector = self.detector(decoder)
        if not self._is_timed:
            tops = [top_scores(output) for output in outputs_of(detector, self.parts)]
            labels = sorted({label for recording in self.recordings for label in recording.labels})
            truth = {k: np.array([k in recording.labels for recording in self.recordings]) for k in labels}
            return {
                k: _counts(np.array([top.get(k, 0) for top in tops]), has_tag, has_tag.sum())
                for k, has_tag in truth.items()
            }

        def of_events(outputs: Iterable[Output]) -> dict[str, DetectionCounts]:
            comparison = Comparison(self._reference, outputs)
            triples = zip(comparison.labels, comparison.found, comparison.true, strict=True)
            return {k: _counts(f.score, matching.collar_hits(f, t, collar), len(t.start)) for k, f, t in triples}

        if decoder != "median":
            return of_events(outputs_of(detector, self.parts))
        # The median decoder's events change with the threshold, so each is decoded anew.
        curves = [filtered_curves(parts, detector) for parts in self.parts]
        report = detector.with_options(threshold=0).decoder.report
        each = [
            of_events(Output(c.edges[-1], report(median.runs_above(c.scores, c.edges, threshold))) for c in curves)
            for threshold in THRESHOLDS
        ]
        at = {
            k: np.array([(at_threshold[k].hits[i], at_threshold[k].found[i]) for i, at_threshold in enumerate(each)]).T
            for k in each[0]
        }
        return {label: DetectionCounts(hits, found, each[0][label].num_true) for label, (hits, found) in at.items()}
