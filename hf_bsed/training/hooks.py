"""What happens around the training steps: validating, pushing and teaching."""

import logging
from collections.abc import Callable
from typing import Any

from ..backends.pytorch import TorchBackend
from ..core.errors import BsedError
from ..data.bursts import guess_events
from ..data.recordings import Recording
from ..inference.detector import Detector
from . import teaching
from .loop import Hooks
from .material import Material
from .plan import Plan
from .validation import Validation

logger = logging.getLogger(__name__)

_LONG_FRAME = 0.04  # seconds; from here on, events are not taken to be bursts


def _with_guesses(plan: Plan, material: Material, examples: Any) -> list[Recording]:
    """Start the examples from a first guess at the times of short sounds."""
    if plan.frame_length >= _LONG_FRAME:
        return material.training
    guessed = guess_events(material.store, material.training, plan.timing, examples.knowledge.assumed)
    if count := sum(len(new.events) - len(old.events) for new, old in zip(guessed, material.training, strict=True)):
        logger.info(
            "%d bursts of sound serve as first guesses at events. For long or steady sounds, set frame_length=%g.",
            *(count, _LONG_FRAME),
        )
        examples.use(guessed)
    return guessed


def _teach(plan: Plan, material: Material, examples: Any, base: Any) -> Callable[[Any], None] | None:
    """Let a teacher speak, if there is one. Returns the hook by which the model teaches itself the rest."""
    kinds = {recording.supervision for recording in material.training} - {"events"}
    if not kinds:
        return None
    if plan.scenes:
        raise BsedError("Scenes are mixed from clips with events; tags, checks and unlabelled audio cannot join them.")
    teacher: Any = plan.teacher
    is_correction = (
        examples.knowledge.assumed and base and set(base.config.labels) & set(material.labels) - set(material.unsaid)
    )
    if is_correction and not teacher:  # checks alone only correct what the starting model knows
        teacher = Detector(TorchBackend(base))
    if teacher and not teaching.teach(examples, teacher):
        raise BsedError(f"{plan.teacher}: the teacher has no scores for any of the labels being trained.")
    guessed = material.training if teacher else _with_guesses(plan, material, examples)
    if examples.knowledge.assumed and not teacher:
        return lambda model: teaching.find_more(examples, guessed, Detector(TorchBackend(model)))
    soft = not teacher
    if not soft and "tags" not in kinds:
        return None
    return lambda model: teaching.relabel(examples, guessed, Detector(TorchBackend(model)), soft)


def hooks_for(plan: Plan, material: Material, examples: Any, base: Any) -> Hooks:
    def publish(model: Any, step: int) -> None:
        try:
            model.push_to_hub(plan.push_to_hub, private=plan.private, commit_message=f"Step {step}")
        except BsedError as error:
            logger.warning("Training goes on, but the push failed. %s", error)

    validate = (lambda model: Validation(model, material).score()) if material.validation else None
    return Hooks(validate, publish if plan.push_to_hub else None, _teach(plan, material, examples, base))
