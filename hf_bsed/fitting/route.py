"""Deciding, by measuring, whether a network that exists will do as the first stage."""

import contextlib
import logging
from collections.abc import Sequence

import numpy as np

from ..classifiers.protocol import Classifier
from ..core.bundled import FINDER_LABEL
from ..core.errors import AudioError, BsedError, some
from ..datasets.recordings import Recording
from ..evaluation.metrics.matching import MIN_IOU
from ..loading.loading import load_backend
from ..model.configuration import BsedConfig
from ..training.labellers.lengths import short_labels
from ..training.recipe import Recipe
from ..training.store import AudioStore
from .observer import Observer
from .regression import fit
from .rows import gather_rows, overlaps
from .thresholds import naming_accuracy

logger = logging.getLogger(__name__)

#: Any other setting is about a network's training, and so asks for that.
_LAYER_SETTINGS = frozenset(
    {"classifier", "start_from", "keep_labels", "classes", "validation_fraction", "collar", "target_precision"}
    | {"train_network", "minutes", "seed", "device", "push_to_hub", "private", "restart", "card", "notice"}
)
#: The share of the events that a first stage must find. From many, a new one would learn to find more.
_WELL_TIMED = 0.6
_WELL_TIMED_OF_MANY = 0.9
_MANY_EVENTS = 300
_WELL_NAMED = 0.75  # of the way from chance to no mistakes
_FEW_LONG = 0.2  # of the tags; a busy song can pass for a long sound
_MOST_RECORDINGS = 150


def ready_first_stage(
    recipe: Recipe, recordings: Sequence[Recording], base: BsedConfig | None, classifier: Classifier | None
) -> Observer | None:
    """An observer with the starting model or the finder, if the layer alone need be fitted. It says what it chose."""
    stage = base.settings.second_stage if base else None
    keeps_names = recipe.keep_labels and stage and names_events(base)
    has_only_examples = not any(recording.supervision in ("events", "tags") for recording in recordings)
    if recipe.train_network and keeps_names:
        raise BsedError(f"The labels of {recipe.start_from} belong to its layer, so a new network cannot keep them.")
    is_settled = keeps_names or recipe.train_network is False
    if not is_settled:
        if (
            recipe.train_network
            or recipe.model_dump(exclude_unset=True, exclude_none=True).keys() - _LAYER_SETTINGS
            or (recipe.start_from and not base)
        ):
            return None
        if not (classifier or (has_only_examples and (stage or not base))):
            return None
    source = recipe.start_from or "calls"
    observer = Observer(load_backend(source, recipe.device), classifier)
    name = f"The model {source}" if recipe.start_from else "The finder"
    if is_settled:
        logger.info("%s marks the events, and only a layer is fitted.", name)
        return observer

    labelled = [recording for recording in recordings if recording.labels]
    sample = labelled[:: len(labelled) // _MOST_RECORDINGS + 1]
    by_label = bool(base) and not names_events(base, recipe.keep_labels)
    is_ready, finding = _times_well(observer, sample, by_label, _needed_share(labelled))
    if is_ready and not classifier:
        is_ready, naming = _names_well(observer, sample)
        finding = f"{finding}, and {naming}"
    choice = "No network is trained; only a layer is fitted." if is_ready else "So a network is trained."
    logger.info("%s %s. %s", name, finding, choice)
    return observer if is_ready else None


def names_events(network: BsedConfig | None, keeps_labels: bool = False) -> bool:
    """Whether a layer on this network gives each event its label. A single label that is to be kept is only scored."""
    stage = network.settings.second_stage if network else None
    if stage and stage.layer:
        return stage.layer.names_events
    return (
        network is not None
        and len(network.labels) == 1
        and (bool(stage) or network.labels == [FINDER_LABEL] or not keeps_labels)
    )


def _needed_share(recordings: Sequence[Recording]) -> float:
    num_events = sum(len(recording.events) for recording in recordings if recording.is_complete)
    return _WELL_TIMED_OF_MANY if num_events >= _MANY_EVENTS else _WELL_TIMED


def _times_well(observer: Observer, recordings: Sequence[Recording], by_label: bool, needed: float) -> tuple[bool, str]:
    found_events = []
    found_tags = []
    for recording in recordings:
        with contextlib.suppress(AudioError):  # reported when all are read
            candidates, _ = observer.candidates(recording)
            found_events += [overlaps(e, candidates, by_label)[0].max(initial=0) >= MIN_IOU for e in recording.events]
            sure = {candidate["label"] for candidate in candidates if candidate["score"] >= 0.5}
            found_tags += [tag in sure if by_label else bool(sure) for tag in recording.tags or []]
    labels = {label for recording in recordings for label in recording.labels}
    if by_label and not labels <= set(observer.settings.labels):
        return False, "lacks some of the labels"
    if found_events:
        return bool(np.mean(found_events) >= needed), f"times {sum(found_events)} of {len(found_events)} given events"
    long = set() if by_label else labels - set(short_labels(AudioStore(recordings, observer.settings.sampling_rate)))
    if len(long) > _FEW_LONG * len(labels):
        return False, f"finds short sounds, and these seem long: {some(sorted(long))}"
    is_enough = sum(found_tags) >= needed * max(len(found_tags), 1)
    return is_enough, f"finds a sound for {sum(found_tags)} of {len(found_tags)} tags"


def _names_well(observer: Observer, recordings: Sequence[Recording]) -> tuple[bool, str]:
    labels = sorted({label for recording in recordings for label in recording.labels})
    rows = gather_rows(observer, recordings, labels, names_events=True)
    accuracy = naming_accuracy(rows, fit(rows, labels))
    if accuracy is None:
        return False, "without a classifier one label cannot be told from other sounds"
    chance = 1 / len(labels)
    finding = f"their spectrograms give {accuracy:.0%} of held-out ones the right label"
    return accuracy >= chance + _WELL_NAMED * (1 - chance), finding
