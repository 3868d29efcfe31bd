"""Which labeller speaks before the first step."""

import logging

from ...detection.backends.pytorch import TorchBackend
from ...detection.detector import Detector
from ...model.modeling import BsedForSoundEventDetection
from ..data import TrainingData
from ..labelled import Labelled
from ..plan import Plan
from .bursts import with_bursts
from .teachers import with_teacher

logger = logging.getLogger(__name__)


def fill_in(data: TrainingData, plan: Plan, base: BsedForSoundEventDetection | None) -> list[Labelled]:
    """The recordings with a teacher's scores if there is one, else with bursts as the times of short sounds."""
    if all(recording.is_complete for recording in data.training):
        return [Labelled(recording) for recording in data.training]
    if plan.teacher:
        return with_teacher(data, plan.teacher)
    if base is not None and data.only_examples and set(base.config.labels) & set(data.trained_labels):
        logger.info("Where the checks say nothing, the scores of %s stand in.", plan.start_from)
        return with_teacher(data, Detector(TorchBackend(base)))
    labelled = with_bursts(data.store, data.training, plan.short_labels, plan.timing, data.only_examples)
    if count := sum(len(item.guesses) for item in labelled):
        logger.info("%d bursts of sound serve as guesses at events.", count)
    return labelled
