"""A whole training run, from datasets to a saved model with its card."""

import logging
import os
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from ..backends.pytorch import choose_device
from ..core.errors import BsedError
from ..core.extras import require
from ..core.files import PathLike
from ..data.classes import select_classes
from ..data.loading import load_dataset
from ..data.recordings import Recording, recordings_of
from ..data.sources import as_examples, combine, unlabelled_recordings
from ..encoders import checked_options
from ..hub.saving import save_model
from ..model.modeling import BsedForSoundEventDetection
from ..outputs.places import Outputs
from . import checkpoint, tuning
from .accelerator import accelerator_for
from .hooks import hooks_for
from .learner import Learner
from .loop import Loop
from .material import Material, read_material
from .plan import Plan, choose_timing, encoder_name, resolve
from .recipe import Recipe, load_recipe
from .start import build_model, card_facts, hold_still, load_start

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


def _recordings(sources: Any, examples: bool = False, unlabelled: Any = ()) -> list[Recording]:
    is_several = isinstance(sources, list | tuple) and sources and not isinstance(sources[0], Mapping)
    datasets = [
        load_dataset(s) if isinstance(s, str | os.PathLike) else s for s in (sources if is_several else [sources])
    ]
    labelled = [as_examples(own) if examples else own for own in map(recordings_of, datasets)]
    folders = [unlabelled] if isinstance(unlabelled, str | os.PathLike) else unlabelled or []
    return combine([*labelled, *map(unlabelled_recordings, folders)])


def run(
    dataset: Any,
    folder: Path,
    recipe_name: PathLike | None,
    settings: dict[str, Any],
    began: float,
    make_learner: Callable[..., Learner] = Learner,
) -> BsedForSoundEventDetection:
    """`train`, with `minutes` counted from `began`, and perhaps another kind of learner."""
    require("train", "accelerate")
    about = {name: settings.pop(name) for name in ("examples", "unlabelled") if name in settings}
    recipe = load_recipe(recipe_name, **settings)
    requested = checkpoint.request_of(recipe_name, settings, recipe)
    splits = dataset if isinstance(dataset, Mapping) else {"train": dataset}
    if "train" not in splits:
        raise BsedError(f"The dataset has no 'train' split, only {list(splits)}.")
    with Outputs() as outputs, torch.random.fork_rng(devices=[]):
        place = outputs.folder(folder) if os.environ.get("RANK", "0") == "0" else None
        recipe, base = load_start(recipe)
        name = encoder_name(recipe, base and base.config)
        checked_options(name, recipe.encoder_options)
        device = choose_device(recipe.device, name)
        given = _recordings(splits["train"], **about)
        recordings = select_classes(given, recipe.classes)
        held_out = select_classes(_recordings(splits["validation"]), recipe.classes) if "validation" in splits else None
        identity: dict[str, Any] = {
            "requested": requested,
            "data": checkpoint.fingerprint(recordings + (held_out or [])),
        }
        state = None if recipe.restart else checkpoint.load(folder, **identity)
        if recipe.finish and not state:
            raise BsedError(f"{folder}: there is no stopped run to finish.")
        if place and recipe.restart and (folder / checkpoint.NAME).exists():
            place.back_up([place.folder / checkpoint.NAME])
        with accelerator_for(recipe, device, folder) as accelerator:
            plan, material = _plan(recipe, state, recordings, held_out, base, device)
            checkpoint.check_audio(folder, state, material.store.contents)
            logger.info("%s on %s.", plan.in_words(), accelerator.device)
            identity |= {"recipe": plan.model_dump(), "audio": material.store.contents}
            torch.manual_seed(plan.seed)
            model = build_model(plan, material.labels, base)
            model.config.card = card_facts(plan, material.summary, given, base)
            examples = material.examples(plan)
            hooks = hooks_for(plan, material, examples, base)
            auxiliary = getattr(examples, "auxiliary_labels", [])
            learner = make_learner(model, plan, len(auxiliary), len(examples.slots) if examples.fixed else 0)
            hold_still(learner.model, base, material.unsaid)
            del base
            loop = Loop(accelerator, learner, examples, material.labels + auxiliary, folder, identity, hooks)
            if state:
                loop.restore(state)
            if plan.report_to:
                accelerator.init_trackers("hf-bsed", {k: v for k, v in plan if isinstance(v, int | float | str)})
            model = loop.run(began).requires_grad_(True)
            if place:
                model.config.card["settings"]["steps"] = loop.progress.step
                model.config.card["settings"]["weights_from_step"] = loop.progress.best_step or loop.progress.step
                tuning.finish(model, material, plan)
                save_model(model, place)
                (folder / checkpoint.NAME).unlink(missing_ok=True)
                if plan.push_to_hub:
                    model.push_to_hub(plan.push_to_hub, private=plan.private, commit_message="End of training")
            accelerator.wait_for_everyone()
    return model if place else BsedForSoundEventDetection.from_pretrained(folder)


def _plan(
    recipe: Recipe,
    state: dict[str, Any] | None,
    recordings: Sequence[Recording],
    held_out: Sequence[Recording] | None,
    base: Any,
    device: torch.device,
) -> tuple[Plan, Material]:
    config = base and base.config
    kept = config.labels if recipe.keep_labels else []
    if state:  # the choices stay those that the run began with, whatever this version would choose
        plan = Plan.of({**state["recipe"], **recipe.model_dump(include=set(checkpoint.FREE_SETTINGS))})
        return plan, read_material(recordings, held_out, plan, plan.timing, kept)
    timing = choose_timing(recipe, recordings, config)
    material = read_material(recordings, held_out, recipe, timing, kept)
    return resolve(recipe, timing, material.store, config, material.num_windows, device.type == "cpu"), material
