"""Tuning a decoder for the very score that it is then judged by.

Training tunes the median filter and cSEBB for PSDS1, which does not mind if neighbouring events merge. Collar F1 and
event mAP do mind, so settings tuned for PSDS1 would make those baselines look worse than they are.
"""

from typing import Any

import numpy as np

from hf_bsed.core.thresholds import with_operating_points
from hf_bsed.detection.decoding import median
from hf_bsed.evaluation.metrics.comparison import Comparison, Output
from hf_bsed.evaluation.models import filtered_curves, outputs_of
from hf_bsed.evaluation.operating_points import choose_thresholds
from hf_bsed.training.validation import THRESHOLDS, Validation, csebb_grid, median_grid

#: The median filter has events only at a threshold, so for event mAP that is tuned too.
_THRESHOLDS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7)
_FIELDS = {"median": "median_length", "csebb": "csebb"}

#: For each label, its score on the validation data and the threshold for it, if it has one.
Results = dict[str, tuple[float, float | None]]


def retune(validation: Validation, decoder: str, metric: str, collar: float) -> float:
    """Change the model's config to suit `metric`, and return that score on the validation data."""
    if metric == "psds1":
        return validation.score(decoder)
    config = validation.config

    def results() -> Results:
        if metric == "collar_f1":
            return _collar_f1(validation, decoder, collar)
        return _average_precision(validation, decoder)

    if field := _FIELDS.get(decoder):
        grid = median_grid if decoder == "median" else csebb_grid
        best: dict[str, tuple[float, Any]] = {}
        before = getattr(config, field)
        for value in grid(config.timing.frame_length):
            setattr(config, field, dict.fromkeys(config.labels, value))
            for label, (score, _) in results().items():
                if label not in best or score > best[label][0]:
                    best[label] = (score, value)
        setattr(config, field, before | {label: value for label, (_, value) in best.items()})
    final = results()
    chosen = {label: value for label, (_, value) in final.items() if value is not None}
    config.take(with_operating_points(config.settings, decoder, chosen))
    return float(np.mean([score for score, _ in final.values()]))


def _collar_f1(validation: Validation, decoder: str, collar: float) -> Results:
    counts = validation.counts(decoder, collar)
    thresholds = choose_thresholds(counts, list(counts), THRESHOLDS, warn=False)
    return {label: (float(counts[label].merit.max()), thresholds[label]) for label in counts}


def _average_precision(validation: Validation, decoder: str) -> Results:
    detector = validation.detector(decoder)
    reference = [recording.events for recording in validation.recordings]

    def by_label(outputs: Any) -> dict[str, float]:
        comparison = Comparison(reference, outputs)
        pairs = zip(comparison.labels, comparison.rankings(), strict=True)
        return {label: ranking["average_precision"] for label, ranking in pairs}

    if decoder != "median":
        return {label: (score, None) for label, score in by_label(outputs_of(detector, validation.parts)).items()}
    curves = [filtered_curves(parts, detector) for parts in validation.parts]
    report = detector.with_options(threshold=0).decoder.report
    best: Results = {}
    for threshold in _THRESHOLDS:
        outputs = (Output(c.edges[-1], report(median.runs_above(c.scores, c.edges, threshold))) for c in curves)
        for label, score in by_label(outputs).items():
            if label not in best or score > best[label][0]:
                best[label] = (score, threshold)
    return best
