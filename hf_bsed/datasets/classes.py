"""Which labels are learned or scored, and under what names."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from ..classifiers.names import other_spellings
from ..core.errors import LabelError
from .audioset import strong_name
from .recordings import Recording

logger = logging.getLogger(__name__)

_PAPER_CLASSES = {
    "Alarm",
    "Bark",
    "Cough",
    "Explosion",
    "Gunshot",
    "Laughter",
    "Screaming",
    "Vehicle horn",
    "Whispering",
    "Whistling",
}


def class_of_label(classes: Mapping[str, str | list[str]]) -> dict[str, str]:
    """A recipe's `classes` the other way round."""
    return {
        str(k): str(name)
        for name, members in classes.items()
        for k in (members if isinstance(members, list) else [members])
    }


def select_classes(recordings: Sequence[Recording], classes: Mapping[str, Any] | None) -> list[Recording]:
    """Rename labels by `classes` (class -> its labels), and keep only the recordings that hold one of them.

    Those that are not labelled in full all stay.
    """
    if not classes:
        return list(recordings)
    names = class_of_label(classes)
    labels = {label for recording in recordings for label in recording.labels}
    by_strong_name = {strong_name(label): name for label, name in names.items()}
    wanted = ", ".join(names)
    names = {label: name for label in labels if (name := names.get(label) or by_strong_name.get(strong_name(label)))}
    kept = [r for r in (recording.renamed(names) for recording in recordings) if r.events or not r.is_complete]
    if not kept:
        raise LabelError(f"No recording has any of the labels that the recipe's classes name: {wanted}.")
    if empty := [str(name) for name in classes if str(name) not in names.values()]:
        logger.warning("No recording has a label of these classes of the recipe: %s.", ", ".join(empty))
    paper = " The paper has 15829 for training and 2394 for evaluation." if set(classes) == _PAPER_CLASSES else ""
    logger.info(
        "The recipe's %d classes select %d of %d recordings.%s", len(classes), len(kept), len(recordings), paper
    )
    return kept


def same_labels(known: Sequence[str], recordings: Sequence[Recording]) -> dict[str, str]:
    """The recordings' labels that are other names for a model's `known` ones, or for a whole name among their own."""
    present = {label for r in recordings for label in (*r.labels, *(event["label"] for event in r.absent))}
    return other_spellings(present, known)


def in_terms_of(known: Sequence[str], recordings: Sequence[Recording]) -> list[Recording]:
    names = same_labels(known, recordings)
    return [recording.respelt(names) for recording in recordings]
