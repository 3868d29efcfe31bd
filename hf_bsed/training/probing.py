"""The method `probe`, and the probe that a newly trained network gets under a classifier."""

import logging
import time
from collections.abc import Sequence

import numpy as np

from ..classifiers.protocol import Classifier
from ..core.settings import Settings
from ..datasets.recordings import Recording, summary_of
from ..datasets.split import split_recordings
from ..detection.backends import backend_for
from ..detection.detector import Detector
from ..evaluation.models import result_facts, score_recordings
from ..fitting.candidates import Candidates
from ..fitting.examples.fitter import ExampleFitter
from ..fitting.examples.listening import Listening
from ..fitting.probes import ProbeFitter, names_events
from ..loading.resolving import resolve
from ..model.modeling import BsedForSoundEventDetection
from .start import card_facts
from .task import Task

logger = logging.getLogger(__name__)

_ENOUGH_TO_SPLIT = 10


def candidates_for(task: Task) -> Candidates:
    """Those of the starting model, or of the finder."""
    return Candidates(backend_for(task.recipe.start_from or "calls", device=task.recipe.device), task.classifier)


def fit_examples(task: Task) -> BsedForSoundEventDetection:
    """The starting model or the finder, with its weights as they are and what the examples and checks teach."""
    recipe = task.recipe.model_copy(update={"start_from": task.recipe.start_from or "calls"})
    model = task.base or resolve("calls").load()
    card = card_facts(recipe, summary_of(task.training), task.given, model.config)
    settings = model.config.settings.changed(card=card, notice=recipe.notice or model.config.notice)
    if recipe.classifier and not recipe.keep_labels:
        settings = settings.changed(second_stage=None)
    base = Detector(recipe.start_from, device=recipe.device, settings=settings, classifier=recipe.classifier)
    fitter = ExampleFitter(base, Listening(base.classifier), recipe.keep_labels)
    if recipe.target_precision:
        logger.warning("Examples do not show a precision, so its target is not used. `hf-bsed review` can measure one.")
    settings = fitter.fit(task.training).settings
    if task.validation:
        report = score_recordings(base.with_settings(settings), task.validation, recipe.collar)
        results = [result_facts(report, "validation split")]
        settings = settings.changed(card={**(settings.card or {}), "results": results})
    model.config.take(settings)
    return model


def fit_probe(task: Task) -> BsedForSoundEventDetection:
    """The starting model or the finder, with its weights as they are and a new probe."""
    recipe = task.recipe.model_copy(update={"start_from": task.recipe.start_from or "calls"})
    model = task.base or resolve("calls").load()
    training, validation = task.training, task.validation
    if validation is None:
        whole = [recording for recording in training if recording.supervision in ("events", "tags")]
        validation = split_recordings(whole, recipe.validation_fraction)[1] if len(whole) >= _ENOUGH_TO_SPLIT else []
        groups = {recording.group for recording in validation}
        training = [recording for recording in training if recording.group not in groups]
    card = card_facts(recipe, summary_of(training), task.given, model.config)
    base = model.config.settings.changed(card=card, notice=recipe.notice or model.config.notice)
    fitter = ProbeFitter(candidates_for(task), base, recipe.keep_labels, names_events(base, recipe.keep_labels))
    model.config.take(validated_probe(fitter, task, training, validation))
    return model


def validated_probe(
    fitter: ProbeFitter, task: Task, training: Sequence[Recording], validation: Sequence[Recording]
) -> Settings:
    """With its validation scores on the card. Unless the user chose that split, it is then fitted on both parts."""
    recipe = task.recipe
    settings = fitter.with_thresholds(fitter.fit(training), recipe.target_precision)
    if validation:
        detector = Detector(fitter.candidates.backend, settings=settings, classifier=recipe.classifier)
        results = [result_facts(score_recordings(detector, validation, recipe.collar), "validation split")]
        if task.validation is None:
            settings = fitter.with_thresholds(fitter.fit([*training, *validation]), recipe.target_precision)
        settings = settings.changed(card={**(settings.card or {}), "results": results})
    if accuracy := (settings.card or {})["probe"].get("naming_accuracy"):
        logger.info("In cross-validation, %.0f%% of the events get the right label.", 100 * accuracy)
    return settings


def seconds_needed(classifier: Classifier, audio_seconds: float) -> float:
    """About how long a probe will take on this computer."""
    began = time.monotonic()
    classifier.run(np.zeros((3, classifier.num_samples), np.float32))
    window_length = classifier.num_samples / classifier.description.sampling_rate
    num_windows = audio_seconds / (classifier.description.group_length or window_length / 2)
    return 20 + num_windows * (time.monotonic() - began) / 3 * 1.5 + audio_seconds / 80
