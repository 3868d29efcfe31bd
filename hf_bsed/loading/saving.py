"""Saving a model, with its card, where a command was told to."""

from ..model.cards import write_card
from ..model.modeling import BsedForSoundEventDetection
from ..storage.places import Place
from .folders import MODEL_FILES


def save_model(model: BsedForSoundEventDetection, place: Place) -> None:
    """A model that is there already is moved, whole, to a backup."""
    with place.together([*MODEL_FILES, "model.onnx"]) as scratch:
        model.save_pretrained(scratch)
        write_card(model.config, scratch, place.folder.name)
