"""Saving a model, with its card, where a command was told to."""

from pathlib import Path
from typing import TYPE_CHECKING

from ..core.settings import Settings
from ..storage.places import Outputs, Place
from .cards import write_card
from .resolving import MODEL_FILES, ResolvedModel

if TYPE_CHECKING:  # a copy is made without it
    from transformers import PreTrainedModel

_OLD_FILES = (*MODEL_FILES, "model.onnx")


def save_model(model: "PreTrainedModel", place: Place) -> None:
    """A model that is there already is moved, whole, to a backup."""
    with place.together(_OLD_FILES) as scratch:
        model.save_pretrained(scratch)
        write_card(model.config.settings, scratch, place.folder.name)


def save_copy(model: ResolvedModel, settings: Settings, folder: Path) -> None:
    """Likewise for a model's network with other settings."""
    with Outputs() as outputs, outputs.folder(folder).together(_OLD_FILES) as scratch:
        model.copy_to(scratch, settings)
        write_card(settings, scratch, folder.resolve().name)
