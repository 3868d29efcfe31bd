"""Choosing the weights, thresholds and the baselines' post-processing on validation data."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..backends.pytorch import TorchBackend
from ..decoding import median
from ..decoding.csebb import Settings
from ..inference.detector import Detector, or_raise
from ..inference.options import Options
from ..metrics import matching
from ..metrics.comparison import Comparison, Output
from ..metrics.tags import score_tags, top_scores
from ..publishing.cards import result_facts
from ..scoring.models import filtered_curves, outputs_of, score_parts
from .material import Material
from .plan import Plan

logger = logging.getLogger(__name__)

THRESHOLDS = np.arange(2, 49) / 50
_PRIOR_EVENTS = 30  # a label with this many validation events trusts its own F1 curve as much as the labels' mean


def median_grid(frame_length: float) -> list[float]:
    """The paper's 0 to 2 s in steps of 0.2 s; for finer frames, the same numbers of frames as well."""
    lengths = [0.2 * step * scale for step in range(11) for scale in (1, frame_length / 0.04)]
    return sorted({round(length, 6) for length in [*lengths, 3 * frame_length]})


def csebb_grid(frame_length: float) -> list[dict[str, Any]]:
    """The grid of Ebbers et al.; for finer frames, steps of 4, 8, 12 and 16 frames as well."""
    steps = {0.32, 0.48, 0.64} | {round(n * frame_length, 6) for n in (4, 8, 12, 16) if frame_length < 0.04}
    limits = [(0.15, None), (0.2, None), (0.3, None), (None, 1.5), (None, 2.0), (None, 3.0)]
    return [Settings(step, *limit)._asdict() for step in sorted(steps) for limit in limits]


class Validation:
    """A model's outputs on the validation recordings, which have either all their events or all their tags."""

    def __init__(self, model: Any, material: Material) -> None:
        self.config, self._backend, self.recordings = model.config, TorchBackend(model), material.validation
        self._reference = [recording.events for recording in self.recordings]
        self._is_timed = all(recording.is_complete for recording in self.recordings)
        sources = map(material.validation_audio, self.recordings)
        self.parts = [or_raise(parts) for parts in self.detector().analyse(sources)]

    def detector(self, decoder: str | None = None, **settings: Any) -> Detector:
        return Detector(self._backend, Options(decoder=decoder), self.config.settings.model_copy(update=settings))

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
        old = old if isinstance(old, dict) else {} if old is None else dict.fromkeys(self.config.labels, old)
        setattr(self.config, field, {**old, **best})

    def f1_curves(self, decoder: str, collar: float) -> np.ndarray:
        """Smoothed F1, `(num_labels, len(THRESHOLDS))`. Labels with few events lean on the mean curve."""
        rows = self._event_f1(decoder, collar) if self._is_timed else self._tag_f1(decoder)
        scores = gaussian_filter1d(np.array([f1 for f1, _ in rows.values()]), 2.5, axis=1, mode="nearest")
        scores -= 1e-3 * (THRESHOLDS - 0.5) ** 2
        counts = np.array([[count] for _, count in rows.values()])
        blended = (counts * scores + _PRIOR_EVENTS * scores.mean(0)) / (counts + _PRIOR_EVENTS)
        by_label = dict(zip(rows, blended, strict=True))
        return np.array([by_label.get(label, scores.mean(0)) for label in self.config.labels])

    def _tag_f1(self, decoder: str) -> dict[str, tuple[np.ndarray, int]]:
        tops, rows = [top_scores(output) for output in outputs_of(self.detector(decoder), self.parts)], {}
        for label in sorted({label for recording in self.recordings for label in recording.labels}):
            true = np.array([label in recording.labels for recording in self.recordings])
            rows[label] = _f1(np.array([top.get(label, 0) for top in tops]), true, true.sum())
        return rows

    def _event_f1(self, decoder: str, collar: float) -> dict[str, tuple[np.ndarray, int]]:
        def rows(outputs: Any) -> dict[str, tuple[np.ndarray, int]]:
            comparison = Comparison(self._reference, outputs)
            triples = zip(comparison.labels, comparison.found, comparison.true, strict=True)
            return {k: _f1(f.score, matching.collar_hits(f, t, collar), len(t.start)) for k, f, t in triples}

        detector = self.detector(decoder)
        if decoder != "median":
            return rows(outputs_of(detector, self.parts))
        # The median decoder's events change with the threshold, so each is decoded anew.
        curves, report = (
            [filtered_curves(p, detector) for p in self.parts],
            detector.with_options(threshold=0).decoder.report,
        )
        each = [
            rows(Output(c.edges[-1], report(median.runs_above(c.scores, c.edges, t))) for c in curves)
            for t in THRESHOLDS
        ]
        return {k: (np.array([own[k][0][i] for i, own in enumerate(each)]), count) for k, (_, count) in each[0].items()}


def _f1(scores: np.ndarray, hits: np.ndarray, num_true: int) -> tuple[np.ndarray, int]:
    above = scores >= THRESHOLDS[:, None]
    return matching.f1((above & hits).sum(1), above.sum(1), num_true), num_true


def _set_thresholds(config: Any, decoder: str, thresholds: dict[str, float], unsaid: Sequence[str]) -> None:
    old, new = config.thresholds or {}, {label: value for label, value in thresholds.items() if label not in unsaid}
    config.thresholds = {**old, decoder: {**old.get(decoder, {}), **new}}


def _thresholds_from_checks(model: Any, material: Material) -> dict[str, float]:
    """With nothing held out: a share of what the model gives the right events, which it has learned by heart."""
    detector, scores = Detector(TorchBackend(model), Options(threshold=0)), []
    checked = [recording for recording in material.training if recording.events][:300]
    for recording, result in zip(checked, detector.detect(map(material.audio, checked)), strict=True):
        for true in recording.events:
            near = [e for e in or_raise(result).events if e["start"] < true["end"] and e["end"] > true["start"]]
            scores.append((true["label"], max((e["score"] for e in near if e["label"] == true["label"]), default=0)))
    usual = [score for _, score in scores]
    return {
        label: round(
            float(
                np.clip(
                    _LEARNED * np.mean([np.median(usual), np.median([s for k, s in scores if k == label])]), 0.05, 0.9
                )
            ),
            2,
        )
        for label in {label for label, _ in scores}
    }


_LEARNED = 0.4


def finish(model: Any, material: Material, plan: Plan) -> None:
    """Tune the model's decoding, and put its validation scores on its card."""
    config = model.config
    if not material.validation:
        if any(recording.supervision == "checks" for recording in material.training):
            _set_thresholds(config, config.decoder, _thresholds_from_checks(model, material), material.unsaid)
        return
    validation, decoders = Validation(model, material), ["epn"] * config.proposes_events
    if plan.tune_decoders or config.proposal_network is None:
        logger.info("Tuning the median filter and cSEBB.")
        for decoder in ("csebb", "median"):
            validation.tune(decoder)
            decoders.append(decoder)
    if config.proposal_network is None and not material.unsaid:
        config.decoder = max(decoders, key=validation.score)
    for decoder in decoders:
        best = THRESHOLDS[validation.f1_curves(decoder, plan.collar).argmax(1)].tolist()
        _set_thresholds(config, decoder, dict(zip(config.labels, best, strict=True)), material.unsaid)
    report = score_parts(validation.detector(), material.validation, validation.parts, plan.collar)
    config.card = {**(config.card or {}), "results": [result_facts(report, "validation split")]}
