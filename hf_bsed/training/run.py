"""A whole training run, from datasets to a saved model with its card."""

import logging
import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from ..core.errors import BsedError
from ..core.extras import require
from ..core.paths import PathLike
from ..datasets.classes import select_classes
from ..datasets.recordings import Recording
from ..datasets.sources import read_sources
from ..detection.backends.pytorch import TorchBackend, choose_device
from ..detection.detector import Detector
from ..encoders import checked_options
from ..fitting.alone import with_new_layer
from ..fitting.observer import Observer
from ..fitting.route import ready_first_stage
from ..fitting.stage import StageFitter, classifier_for, seconds_needed
from ..loading.saving import save_model
from ..model.configuration import BsedConfig
from ..model.modeling import BsedForSoundEventDetection
from ..storage.places import Outputs, Place
from . import checkpoint, tuning
from .accelerator import accelerator_for
from .coverage import check_coverage
from .data import Material, decode, gather
from .labelled import Labelled
from .labellers.choice import fill_in
from .labellers.lengths import short_labels
from .labellers.second_pass import FIRST_PASS, needs_second_pass, with_timed_tags
from .learner import Learner
from .loop import Loop
from .plan import Plan, choose_rate, choose_timing, encoder_name, resolve
from .recipe import Recipe, load_recipe
from .sampling.choice import examples_for
from .sampling.example import Examples
from .start import build_model, card_facts, freeze_for_fixed_labels, load_start
from .validation import Validation

logger = logging.getLogger(__name__)


def train(
    dataset: Any, output_dir: PathLike, recipe: PathLike | None = None, **settings: Any
) -> BsedForSoundEventDetection:
    """Train a detector, save it with its card in `output_dir`, and return it.

    Args:
        dataset: rows with `audio` and `events` or `tags`, as from `load_dataset`; a list of such datasets; or a
            mapping with the keys `train` and, to replace the automatic split, `validation`.
        output_dir: if a run was stopped there, the same call resumes it exactly. A model there is backed up.
        recipe: the name of a built-in recipe or a YAML file.
        settings: override the recipe's; `docs/recipes.md` lists them. The rest are chosen from the data.
            `unlabelled` names a folder of audio, or several. `examples=True` takes events as examples, with the rest
            of their files unknown.

    The validation scores are in `model.config.card["results"]`.
    """
    return run(dataset, Path(output_dir), recipe, settings, time.monotonic())


def run(
    dataset: Any,
    folder: Path,
    recipe_name: PathLike | None,
    settings: dict[str, Any],
    began: float,
) -> BsedForSoundEventDetection:
    """`train`, with `minutes` counted from `began`."""
    require("train", "accelerate")
    as_examples = settings.pop("examples", False)
    unlabelled = settings.pop("unlabelled", None)
    recipe = load_recipe(recipe_name, **settings)
    requested = checkpoint.request_of(recipe_name, settings, recipe)
    splits = dataset if isinstance(dataset, Mapping) else {"train": dataset}
    if "train" not in splits:
        raise BsedError(f"The dataset has no 'train' split, only {list(splits)}.")
    with Outputs() as outputs, torch.random.fork_rng(devices=[]):
        place = outputs.folder(folder) if os.environ.get("RANK", "0") == "0" else None
        recipe, base = load_start(recipe)
        base_config = base.config if base else None
        encoder = encoder_name(recipe, base_config)
        checked_options(encoder, recipe.encoder_options)
        device = choose_device(recipe.device, encoder)

        # Sources
        given = read_sources(splits["train"], as_examples, unlabelled)
        recordings = select_classes(given, recipe.classes)
        held_out = (
            select_classes(read_sources(splits["validation"]), recipe.classes) if "validation" in splits else None
        )
        data = checkpoint.fingerprint(recordings + (held_out or []))
        stopped = _stopped_run(folder, place, recipe, requested, data)

        # A second stage may make the network's training needless
        classifier = classifier_for(recipe, base_config)
        observer = None if stopped else ready_first_stage(recipe, recordings, base_config, classifier)
        if observer:
            model = with_new_layer(base, observer, recipe, given, held_out)
            if place:
                _save(model, recipe, place)
            return model

        with accelerator_for(recipe, device, folder) as accelerator:
            if stopped:
                plan, material = _resumed_plan(recipe, stopped, recordings, held_out, base_config)
                checkpoint.check_audio(folder, stopped, material.store.contents)
            else:
                plan, material = _new_plan(recipe, recordings, held_out, base_config, device)
            logger.info("%s on %s.", plan.in_words(), accelerator.device)
            if classifier and plan.minutes and not stopped:
                heard = sum(recording.duration or 0 for recording in material.store.recordings)
                began -= min(seconds_needed(classifier, heard), 30 * plan.minutes)

            # Labellers and sampling
            labelled = fill_in(material, plan, base)
            examples = examples_for(plan, material, labelled)

            # Steps
            torch.manual_seed(plan.seed)
            model = build_model(plan, material.labels, base)
            model.config.card = card_facts(plan, material.summary, given, base_config)
            learner = Learner(model, plan, len(examples.auxiliary_labels), examples.num_fixed_windows)
            if base and material.fixed_labels:
                freeze_for_fixed_labels(model, base)
            del base
            audio = material.store.contents
            identity = {"requested": requested, "data": data, "recipe": plan.model_dump(), "audio": audio}
            validate = (lambda model: Validation(model, material).score()) if material.validation else None
            loop = Loop(accelerator, learner, folder, identity, validate, began)
            if stopped:
                loop.restore(stopped)
            _take_steps(loop, material, labelled, examples)

            # Thresholds and saving
            model = loop.best_model()
            if place:
                _finish(model, loop, material)
                earlier = base_config.settings.second_stage if base_config and plan.keep_labels else None
                if classifier or earlier:
                    logger.info("Fitting the layer that scores the network's events.")
                    fitter = StageFitter(Observer(TorchBackend(model), classifier), plan, False, earlier)
                    fitter.add_to(model.config, material.training, material.validation, held_out is None)
                _save(model, plan, place)
            accelerator.wait_for_everyone()
    return model if place else BsedForSoundEventDetection.from_pretrained(folder)


def _stopped_run(
    folder: Path, place: Place | None, recipe: Recipe, requested: dict[str, Any], data: str
) -> dict[str, Any] | None:
    state = None if recipe.restart else checkpoint.load(folder, requested, data)
    if recipe.finish and not state:
        raise BsedError(f"{folder}: there is no stopped run to finish.")
    if place and recipe.restart and (folder / checkpoint.NAME).exists():
        place.back_up([place.folder / checkpoint.NAME])
    return state


def _new_plan(
    recipe: Recipe,
    recordings: Sequence[Recording],
    held_out: Sequence[Recording] | None,
    base: BsedConfig | None,
    device: torch.device,
) -> tuple[Plan, Material]:
    store = decode(recordings, recipe, choose_rate(recipe, recordings, base))
    if not recipe.scenes:
        check_coverage(store, store.recordings)
    if recipe.short_labels is None:
        recipe = recipe.model_copy(update={"short_labels": short_labels(store)})
    timing = choose_timing(recipe, store.recordings, store.sampling_rate, base)
    material = gather(store, held_out, recipe, timing, _kept_labels(recipe, base))
    return resolve(recipe, timing, material, base, on_cpu=device.type == "cpu"), material


def _resumed_plan(
    recipe: Recipe,
    state: dict[str, Any],
    recordings: Sequence[Recording],
    held_out: Sequence[Recording] | None,
    base: BsedConfig | None,
) -> tuple[Plan, Material]:
    """The choices stay those that the run began with, whatever this version would choose."""
    plan = Plan.of({**state["recipe"], **recipe.model_dump(include=set(checkpoint.FREE_SETTINGS))})
    store = decode(recordings, plan, plan.sampling_rate)
    if "short_labels" not in state["recipe"]:
        plan = plan.model_copy(update={"short_labels": short_labels(store)})
    return plan, gather(store, held_out, plan, plan.timing, _kept_labels(plan, base))


def _kept_labels(recipe: Recipe, base: BsedConfig | None) -> list[str]:
    return base.labels if base and recipe.keep_labels else []


def _take_steps(loop: Loop, material: Material, labelled: list[Labelled], examples: Examples) -> None:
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
            labelled, Detector(TorchBackend(loop.first_pass_model())), material.store, plan.short_labels
        )
        examples = examples_for(plan, material, labelled)
    loop.train(examples)


def _finish(model: BsedForSoundEventDetection, loop: Loop, material: Material) -> None:
    plan = loop.plan
    steps = {"steps": loop.progress.step, "weights_from_step": loop.progress.best_step or loop.progress.step}
    card = model.config.card or {}
    model.config.card = {**card, "settings": {**card["settings"], **steps}}
    tuning.finish(model, material, plan)


def _save(model: BsedForSoundEventDetection, plan: Recipe, place: Place) -> None:
    save_model(model, place)
    (place.folder / checkpoint.NAME).unlink(missing_ok=True)
    if plan.push_to_hub:
        model.push_to_hub(plan.push_to_hub, private=plan.private, commit_message="End of training")
