"""What both methods of `train` start from."""

from dataclasses import dataclass

from ..classifiers.protocol import Classifier
from ..core.bundled import FINDER_LABEL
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

    @property
    def has_examples(self) -> bool:
        """Whether it only has examples and checks, for a model whose labels are not a network's alone."""
        base = self.base.config.settings if self.base else None
        suits_base = base is None or base.second_stage is not None or base.labels == [FINDER_LABEL]
        kinds = {recording.supervision for recording in self.training if recording.region is None}
        return suits_base and "checks" in kinds and kinds <= {"checks", "nothing"}
