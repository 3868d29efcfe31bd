"""Choosing a trained model's decoder and thresholds."""

import logging
from collections import defaultdict

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..core.errors import some
from ..detection.backends.pytorch import TorchBackend
from ..detection.detector import Detector, or_raise
from ..detection.options import Options
from ..evaluation.metrics import matching
from ..evaluation.models import score_parts
from ..model.cards import result_facts
from ..model.modeling import BsedForSoundEventDetection
from .data import Material
from .plan import Plan
from .validation import THRESHOLDS, Counts, Validation

logger = logging.getLogger(__name__)

_PRIOR_EVENTS = 30  # a label with this many validation events trusts its own F1 curve as much as the labels' mean
_POOR = 0.2  # precision
_LEARNED = 0.4  # of the score of events that a model has learned by heart is asked of new ones


def best_f1(counts: dict[str, Counts], labels: list[str]) -> dict[str, float]:
    """Where each label's smoothed F1 peaks. Labels with few events, or none, lean on the mean curve."""
    scores = gaussian_filter1d(
        np.array([matching.f1(*label_counts) for label_counts in counts.values()]), 2.5, axis=1, mode="nearest"
    )
    scores -= 1e-3 * (THRESHOLDS - 0.5) ** 2
    sizes = np.array([[label_counts.num_true] for label_counts in counts.values()])
    mean = scores.mean(0)
    curves = dict(zip(counts, sizes * scores + _PRIOR_EVENTS * mean, strict=True))
    return {label: float(THRESHOLDS[curves.get(label, mean).argmax()]) for label in labels}


def for_precision(counts: dict[str, Counts], target: float) -> dict[str, float]:
    """Each label's lowest threshold with that precision; if there is none, the one that comes closest."""
    return {
        k: float(THRESHOLDS[label_counts.precision.clip(max=target).argmax()])
        for k, label_counts in counts.items()
        if label_counts.hits.any()
    }


def _choose(counts: dict[str, Counts], labels: list[str], target: float | None, warn: bool) -> dict[str, float]:
    thresholds = best_f1(counts, labels) | (for_precision(counts, target) if target else {})
    reached = {
        k: label_counts.precision[THRESHOLDS.searchsorted(thresholds[k])]
        for k, label_counts in counts.items()
        if k in thresholds
    }
    short = [f"{label} ({value:.2f})" for label, value in reached.items() if value < (target or _POOR)]
    if warn and target and (short := short + [f"{label} (not validated)" for label in labels if label not in counts]):
        logger.warning("No threshold gives a precision of %g on the validation data for: %s", target, some(short, 30))
    elif warn and short:
        logger.warning(
            "At their thresholds these labels have a low precision on the validation data: %s", some(short, 30)
        )
    return thresholds


def _from_checks(model: BsedForSoundEventDetection, material: Material) -> dict[str, float]:
    """With nothing held out: a share of what the model gives the events that it was trained on."""
    raw = model.config.settings.model_copy(update={"score_pivots": None})
    detector = Detector(TorchBackend(model), Options(threshold=0), raw)
    scores = defaultdict(list)
    checked = [recording for recording in material.training if recording.events][:300]
    for recording, result in zip(checked, detector.detect(map(material.store.audio, checked)), strict=True):
        for true in recording.events:
            near = [e for e in or_raise(result).events if e["start"] < true["end"] and e["end"] > true["start"]]
            scores[true["label"]].append(max((e["score"] for e in near if e["label"] == true["label"]), default=0))
    usual = {label: float(np.median(label_scores)) for label, label_scores in scores.items()}
    return {
        k: round(max(_LEARNED * (score + sum(usual.values()) / len(usual)) / 2, 0.05), 2) for k, score in usual.items()
    }


def finish(model: BsedForSoundEventDetection, material: Material, plan: Plan) -> None:
    """Tune the model's decoding, and put its validation scores on its card."""
    config = model.config
    if not material.validation:
        if plan.target_precision:
            logger.warning("With nothing to validate on, the thresholds cannot be chosen for a precision.")
        if any(recording.supervision == "checks" for recording in material.training):
            config.set_operating_points(config.settings.decoder, _from_checks(model, material))
        return
    validation = Validation(model, material)
    decoders = ["epn"] if config.proposes_events else []
    if plan.tune_decoders or config.proposal_network is None:
        logger.info("Tuning the median filter and cSEBB.")
        for decoder in ("csebb", "median"):
            validation.tune(decoder)
            decoders.append(decoder)
    if config.proposal_network is None and not material.fixed_labels:
        config.decoder = max(decoders, key=validation.score)
    for decoder in decoders:
        counts = validation.counts(decoder, plan.collar)
        thresholds = _choose(counts, material.trained_labels, plan.target_precision, warn=decoder == config.decoder)
        config.set_operating_points(decoder, thresholds)
    report = score_parts(validation.detector(), material.validation, validation.parts, plan.collar)
    config.card = {**(config.card or {}), "results": [result_facts(report, "validation split")]}
