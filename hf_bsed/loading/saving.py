"""Saving a model, with its card, where a command was told to."""

from transformers import PreTrainedModel

from ..storage.places import Place
from .cards import write_card
from .resolving import MODEL_FILES


def save_model(model: PreTrainedModel, place: Place) -> None:
    """A model that is there already is moved, whole, to a backup."""
    with place.together([*MODEL_FILES, "model.onnx"]) as scratch:
        model.save_pretrained(scratch)
        write_card(model.config.settings, scratch, place.folder.name)
