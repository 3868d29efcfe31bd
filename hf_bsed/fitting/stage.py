"""Giving a model its second stage."""

import logging
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..classifiers.classification import classifier_of
from ..classifiers.loading import name_of
from ..classifiers.probe import Layer
from ..classifiers.protocol import Classifier
from ..core.errors import LabelError, some
from ..core.settings import SecondStage
from ..datasets.recordings import Recording
from ..detection.detector import Detector
from ..evaluation.models import score_recordings
from ..model.cards import result_facts
from ..model.configuration import BsedConfig
from ..training.recipe import Recipe
from .observer import Observer
from .regression import fit
from .rows import gather_rows
from .thresholds import choose_pivots, naming_accuracy

logger = logging.getLogger(__name__)


def classifier_for(recipe: Recipe, base: BsedConfig | None) -> Classifier | None:
    """The one that the recipe names, or else the starting model's. Labels that are kept need their own."""
    stage = base.settings.second_stage if base else None
    return classifier_of(stage if recipe.keep_labels or not recipe.classifier else None, recipe.classifier)


def seconds_needed(classifier: Classifier, audio_seconds: float) -> float:
    """About how long the second stage will take on this computer."""
    began = time.monotonic()
    for _ in range(3):
        classifier.run(np.zeros((1, classifier.num_samples), np.float32))
    window_length = classifier.num_samples / classifier.description.sampling_rate
    num_windows = audio_seconds / (classifier.description.group_length or window_length / 2)
    return 20 + num_windows * (time.monotonic() - began) / 3 * 1.5 + audio_seconds / 80


class StageFitter:
    """`earlier` is the starting model's second stage, if its labels are kept."""

    def __init__(self, observer: Observer, recipe: Recipe, names_events: bool, earlier: SecondStage | None) -> None:
        self._observer = observer
        self._recipe = recipe
        self._names_events = names_events
        self._earlier = earlier or SecondStage()
        self._earlier_layer = Layer.of(self._earlier.layer) if self._earlier.layer else None
        self._keeps_others = self._earlier.layer.keeps_others if self._earlier.layer else recipe.keep_labels

    def add_to(
        self, config: BsedConfig, training: Sequence[Recording], validation: Sequence[Recording], may_learn_all: bool
    ) -> None:
        """Fit, and put the validation scores on the card. If it `may_learn_all`, it is then fitted on both parts."""
        stage, facts = self._fit(training)
        results = []
        if validation:
            settings = self._observer.settings.model_copy(update={"second_stage": stage})
            detector = Detector(self._observer.backend, settings=settings, classifier=self._observer.classifier)
            results = [result_facts(score_recordings(detector, validation, self._recipe.collar), "validation split")]
        if validation and may_learn_all:
            stage, facts = self._fit([*training, *validation])
        if "naming_accuracy" in facts:
            logger.info(
                "In cross-validation, %.0f%% of the events get the right label.", 100 * facts["naming_accuracy"]
            )
        config.set_second_stage(stage)
        config.card = {**(config.card or {}), "results": results, "layer": facts}

    def _fit(self, recordings: Sequence[Recording]) -> tuple[SecondStage, dict[str, Any]]:
        labels = self._labels(recordings)
        rows = gather_rows(self._observer, recordings, labels, self._names_events)
        result = fit(rows, labels, self._earlier_layer)
        if not result.positives.any():
            raise LabelError("None of the given events or tags lies in audio that could be read.")
        pivots = choose_pivots(rows, result, self._names_events, self._recipe.target_precision)
        classifier = self._observer.classifier
        stage = SecondStage(
            classifier=name_of(classifier) if classifier else None,
            layer=result.layer.stored(self._names_events, self._keeps_others),
            pivots=self._earlier.pivots | pivots,
            thresholds={label: value for label, value in self._earlier.thresholds.items() if label not in pivots},
        )
        accuracy = naming_accuracy(rows, result)
        facts = {
            "terms": classifier and classifier.description.terms,
            "naming_accuracy": accuracy and round(accuracy, 3),
        }
        return stage, {name: fact for name, fact in facts.items() if fact is not None}

    def _labels(self, recordings: Sequence[Recording]) -> list[str]:
        kept = self._earlier_layer.labels if self._earlier_layer else []
        labels = list(dict.fromkeys([*kept, *sorted({label for r in recordings for label in r.labels})]))
        if not labels:
            raise LabelError("The training recordings hold no right events or tags.")
        if refuted := sorted({event["label"] for r in recordings for event in r.absent} - set(labels)):
            logger.warning("These have false alarms but no right event, so nothing is learned of: %s", some(refuted))
        return labels
