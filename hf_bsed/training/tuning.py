"""Choosing a trained model's decoder and thresholds."""

import logging
from collections import defaultdict

import numpy as np

from ..core.thresholds import with_operating_points
from ..detection.backends.pytorch import TorchBackend
from ..detection.detector import Detector
from ..detection.recordings import or_raise
from ..evaluation.models import result_facts, score_parts
from ..evaluation.operating_points import choose_thresholds
from ..model.modeling import BsedForSoundEventDetection
from .data import TrainingData
from .plan import Plan
from .validation import THRESHOLDS, Validation

logger = logging.getLogger(__name__)

_LEARNED = 0.4  # of the score of events that a model has learned by heart is asked of new ones


def _from_checks(model: BsedForSoundEventDetection, data: TrainingData) -> dict[str, float]:
    """With nothing held out: a share of what the model gives the events that it was trained on."""
    raw = model.config.settings.changed(score_pivots=None)
    detector = Detector(TorchBackend(model), settings=raw, threshold=0)
    scores = defaultdict(list)
    checked = [recording for recording in data.training if recording.events][:300]
    for recording, result in zip(checked, detector.detect(map(data.store.audio, checked)), strict=True):
        for true in recording.events:
            near = [e for e in or_raise(result).events if e["start"] < true["end"] and e["end"] > true["start"]]
            scores[true["label"]].append(max((e["score"] for e in near if e["label"] == true["label"]), default=0))
    usual = {label: float(np.median(label_scores)) for label, label_scores in scores.items()}
    return {
        k: round(max(_LEARNED * (score + sum(usual.values()) / len(usual)) / 2, 0.05), 2) for k, score in usual.items()
    }


def finish(model: BsedForSoundEventDetection, data: TrainingData, plan: Plan) -> None:
    """Tune the model's decoding, and put its validation scores on its card."""
    config = model.config
    if not data.validation:
        if plan.target_precision:
            logger.warning("With nothing to validate on, the thresholds cannot be chosen for a precision.")
        if any(recording.supervision == "checks" for recording in data.training):
            config.take(with_operating_points(config.settings, config.decoder, _from_checks(model, data)))
        return
    validation = Validation(model, data)
    decoders = ["epn"] if config.proposes_events else []
    if plan.tune_decoders or config.proposal_network is None:
        logger.info("Tuning the median filter and cSEBB.")
        for decoder in ("csebb", "median"):
            validation.tune(decoder)
            decoders.append(decoder)
    if config.proposal_network is None and not data.fixed_labels:
        config.decoder = max(decoders, key=validation.score)
    for decoder in decoders:
        counts = validation.counts(decoder, plan.collar)
        thresholds = choose_thresholds(
            counts, data.trained_labels, THRESHOLDS, plan.target_precision, warn=decoder == config.decoder
        )
        config.take(with_operating_points(config.settings, decoder, thresholds))
    report = score_parts(validation.detector(), data.validation, validation.parts, plan.collar)
    config.card = {**(config.card or {}), "results": [result_facts(report, "validation split")]}
