"""What both methods of `train` start from."""

from dataclasses import dataclass

from ..classifiers.protocol import Classifier
from ..datasets.recordings import Recording
from ..model.modeling import BsedForSoundEventDetection
from .recipe import Recipe


@dataclass
class Task:
    """`given` has the labels as they were read, and `training` as they are learned. `validation` is the user's own."""

    recipe: Recipe
    base: BsedForSoundEventDetection | None
    classifier: Classifier | None
    given: list[Recording]
    training: list[Recording]
    validation: list[Recording] | None
