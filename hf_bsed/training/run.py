"""The method `network`: a whole training run, from recordings to a model with its thresholds."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch

from ..datasets.recordings import Recording
from ..detection.backends.pytorch import TorchBackend, choose_device
from ..detection.detector import Detector
from ..encoders import encoder_class
from ..fitting.candidates import Candidates
from ..fitting.probes import ProbeFitter
from ..model.configuration import BsedConfig
from ..model.modeling import BsedForSoundEventDetection
from . import checkpoint, tuning
from .accelerator import accelerator_for
from .coverage import check_coverage
from .data import TrainingData, decode, gather
from .labelled import Labelled
from .labellers.choice import fill_in
from .labellers.lengths import short_labels
from .labellers.second_pass import FIRST_PASS, needs_second_pass, with_timed_tags
from .learner import Learner
from .loop import Loop
from .plan import Plan, choose_rate, choose_timing, encoder_name, resolve
from .probing import seconds_needed, validated_probe
from .recipe import Recipe
from .sampling.choice import examples_for
from .sampling.example import Examples
from .start import build_model, card_facts, freeze_for_fixed_labels
from .task import Task
from .validation import Validation

logger = logging.getLogger(__name__)


def train_network(
    task: Task,
    folder: Path,
    identity: dict[str, Any],
    stopped: dict[str, Any] | None,
    began: float,
    save: Callable[[BsedForSoundEventDetection], None],
) -> BsedForSoundEventDetection:
    """Train from the start or from the `stopped` state. Checkpoints in `folder` are known by their `identity`."""
    recipe = task.recipe
    base_config = task.base.config if task.base else None
    device = choose_device(recipe.device, encoder_class(encoder_name(recipe, base_config)))
    with accelerator_for(recipe, device, folder) as accelerator:
        if stopped:
            plan, data = _resumed_plan(recipe, stopped, task.training, task.validation, base_config)
            checkpoint.check_audio(folder, stopped, data.store.contents)
        else:
            plan, data = _new_plan(recipe, task.training, task.validation, base_config, device)
        logger.info("%s on %s.", plan.in_words(), accelerator.device)
        if task.classifier and plan.minutes and not stopped:
            heard = sum(recording.duration or 0 for recording in data.store.recordings)
            began -= min(seconds_needed(task.classifier, heard), 30 * plan.minutes)

        # Labellers and sampling
        labelled = fill_in(data, plan, task.base)
        examples = examples_for(plan, data, labelled)

        # Steps
        torch.manual_seed(plan.seed)
        model = build_model(plan, data.labels, task.base)
        model.config.card = card_facts(plan, data.summary, task.given, base_config)
        learner = Learner(model, plan, examples.num_fixed_windows)
        if task.base and data.fixed_labels:
            freeze_for_fixed_labels(model, task.base)
        task.base = None  # its memory is needed
        identity = {**identity, "recipe": plan.model_dump(), "audio": data.store.contents}
        validate = (lambda model: Validation(model, data).score()) if data.validation else None
        loop = Loop(accelerator, learner, folder, identity, validate, began)
        if stopped:
            loop.restore(stopped)
        _take_steps(loop, data, labelled, examples)

        # Thresholds and saving
        model = loop.best_model()
        if accelerator.is_main_process:
            _finish(model, loop, data)
            earlier = base_config.settings.second_stage if base_config and plan.keep_labels else None
            if task.classifier or earlier:
                logger.info("Fitting the probe that scores the network's events.")
                candidates = Candidates(TorchBackend(model), task.classifier)
                fitter = ProbeFitter(
                    candidates, model.config.settings.changed(second_stage=earlier), plan.keep_labels, False
                )
                model.config.take(validated_probe(fitter, task, data.training, data.validation))
            save(model)
        accelerator.wait_for_everyone()
    return model


def _new_plan(
    recipe: Recipe,
    recordings: Sequence[Recording],
    held_out: Sequence[Recording] | None,
    base: BsedConfig | None,
    device: torch.device,
) -> tuple[Plan, TrainingData]:
    store = decode(recordings, recipe, choose_rate(recipe, recordings, base))
    if not recipe.scenes:
        check_coverage(store, store.recordings)
    if recipe.short_labels is None:
        recipe = recipe.model_copy(update={"short_labels": short_labels(store)})
    timing = choose_timing(recipe, store.recordings, store.sampling_rate, base)
    data = gather(store, held_out, recipe, timing, _kept_labels(recipe, base))
    return resolve(recipe, timing, data, base, on_cpu=device.type == "cpu"), data


def _resumed_plan(
    recipe: Recipe,
    state: dict[str, Any],
    recordings: Sequence[Recording],
    held_out: Sequence[Recording] | None,
    base: BsedConfig | None,
) -> tuple[Plan, TrainingData]:
    """The choices stay those that the run began with, whatever this version would choose."""
    plan = Plan.of({**state["recipe"], **recipe.model_dump(include=set(checkpoint.FREE_SETTINGS))})
    store = decode(recordings, plan, plan.sampling_rate)
    if "short_labels" not in state["recipe"]:
        plan = plan.model_copy(update={"short_labels": short_labels(store)})
    return plan, gather(store, held_out, plan, plan.timing, _kept_labels(plan, base))


def _kept_labels(recipe: Recipe, base: BsedConfig | None) -> list[str]:
    return base.labels if base and recipe.keep_labels else []


def _take_steps(loop: Loop, data: TrainingData, labelled: list[Labelled], examples: Examples) -> None:
    plan = loop.plan
    if plan.report_to:
        scalars = {name: value for name, value in plan if isinstance(value, int | float | str)}
        loop.accelerator.init_trackers("hf-bsed", scalars)
    if plan.finish:
        loop.evaluate(f"Finishing at step {loop.progress.step}")
        return
    if needs_second_pass(labelled):
        loop.train(examples, until=FIRST_PASS)
        logger.info("The model so far now guesses the times of the tags.")
        labelled = with_timed_tags(
            labelled, Detector(TorchBackend(loop.first_pass_model())), data.store, plan.short_labels
        )
        examples = examples_for(plan, data, labelled)
    loop.train(examples)


def _finish(model: BsedForSoundEventDetection, loop: Loop, data: TrainingData) -> None:
    plan = loop.plan
    steps = {"steps": loop.progress.step, "weights_from_step": loop.progress.best_step or loop.progress.step}
    card = model.config.card or {}
    model.config.card = {**card, "settings": {**card["settings"], **steps}}
    tuning.finish(model, data, plan)
