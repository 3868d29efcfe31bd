"""`hf_bsed.train`: reading the sources, choosing the method, and saving the model."""

import logging
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from ..classifiers.classification import classifier_of
from ..classifiers.protocol import Classifier
from ..core.errors import BsedError, some
from ..core.extras import require
from ..core.paths import PathLike
from ..datasets.classes import same_labels, select_classes
from ..datasets.sources import read_sources
from ..detection.backends.pytorch import TorchBackend, choose_device
from ..detection.detector import Detector
from ..encoders import checked_options, encoder_class
from ..fitting.background import check_background
from ..fitting.probes import kept_labels, names_events
from ..fitting.suitability import probe_will_do
from ..loading.saving import save_model
from ..model.modeling import BsedForSoundEventDetection
from ..storage.downloads import Downloads
from ..storage.places import Outputs
from . import checkpoint
from .labellers.lengths import short_labels
from .plan import encoder_name
from .probing import candidates_for, fit_examples, fit_probe
from .recipe import NetworkSettings, Recipe, load_recipe
from .run import train_network
from .start import load_start
from .store import AudioStore
from .task import Task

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
            `method` is `"probe"`, `"network"` or by default `"auto"`. `unlabelled` names a folder of audio, or several.
            `examples=True` takes events as examples, with the rest of their files unknown.

    The validation scores are in `model.config.card["results"]`.
    """
    return train_since(time.monotonic(), dataset, Path(output_dir), recipe, settings)


def train_since(
    began: float, dataset: Any, folder: Path, recipe_name: PathLike | None, settings: dict[str, Any]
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
        asked = recipe
        recipe, base = load_start(asked)
        encoder = encoder_name(recipe, base and base.config)
        checked_options(encoder, recipe.encoder_options)
        choose_device(recipe.device, encoder_class(encoder))  # a slip shows before any audio is read
        method = _asked_method(asked, recipe_name, base)
        classifier = _classifier(recipe, base)

        given = read_sources(splits["train"], as_examples, unlabelled)
        training = select_classes(given, recipe.classes)
        has_validation = "validation" in splits
        validation = select_classes(read_sources(splits["validation"]), recipe.classes) if has_validation else None
        data = checkpoint.fingerprint(training + (validation or []))
        stopped = checkpoint.stopped_run(folder, place, recipe, requested, data)
        kept = kept_labels(base.config.settings, classifier) if base and recipe.keep_labels else []
        names = stopped.get("names", {}) if stopped else same_labels(kept, training + (validation or []))
        training = [recording.respelt(names) for recording in training]
        validation = validation and [recording.respelt(names) for recording in validation]
        task = Task(recipe, base, classifier, given, training, validation)
        del base

        def save(model: BsedForSoundEventDetection) -> None:
            if place:
                check_background(Detector(TorchBackend(model), classifier=recipe.classifier), training)
                save_model(model, place)
                (place.folder / checkpoint.NAME).unlink(missing_ok=True)
                if recipe.push_to_hub:
                    model.push_to_hub(recipe.push_to_hub, private=recipe.private, commit_message="End of training")

        if method == "auto":
            method = "network" if stopped else _method_for_data(task)
        if method == "probe":
            save(model := fit_examples(task) if task.has_examples else fit_probe(task))
            return model
        identity = {"requested": requested, "data": data, "names": names}
        model = train_network(task, folder, identity, stopped, began, save)
    return model if place else BsedForSoundEventDetection.from_pretrained(folder)


def _asked_method(recipe: Recipe, recipe_name: PathLike | None, base: BsedForSoundEventDetection | None) -> str:
    """What the settings say, before any audio is read. Settings that contradict each other are an error."""
    asked = {True: "network", False: "probe", None: recipe.method}[recipe.train_network]
    if recipe.method not in ("auto", asked):
        raise BsedError(f"--method {recipe.method} contradicts the setting train_network. Leave the setting out.")
    of_network = recipe.model_dump(include=set(NetworkSettings.model_fields), exclude_unset=True, exclude_none=True)
    wish = of_network and (f"the recipe {recipe_name}" if recipe_name else f"the setting {some(of_network)}")
    if recipe.start_from and base is None:
        wish = f"--from {recipe.start_from}, which is only an encoder,"
    if asked == "probe" and wish:
        raise BsedError(f"--method probe trains no network, and {wish} asks for one. Leave out one of the two.")
    method = "network" if wish else asked
    if not (base and recipe.keep_labels and base.config.second_stage and base.config.settings.names_events):
        return method
    if method == "network":
        raise BsedError(
            f"The labels of {recipe.start_from} belong to its second stage, so a new network cannot keep them, and "
            f"{wish or '--method network'} asks for one."
        )
    return "probe"


def _classifier(recipe: Recipe, base: BsedForSoundEventDetection | None) -> Classifier | None:
    """The one that the recipe names, or else the starting model's. Labels that are kept need their own."""
    is_inherited = base is not None and (recipe.keep_labels or not recipe.classifier)
    return classifier_of(base.config.settings if base and is_inherited else None, recipe.classifier, Downloads())


def _method_for_data(task: Task) -> str:
    """It says what it chose."""
    base = task.base.config.settings if task.base else None
    if task.has_examples:
        logger.info("No network is trained; the model learns from the examples and checks as they are.")
        return "probe"
    if not task.classifier:
        return "network"
    candidates = candidates_for(task)
    rate = candidates.backend.settings.sampling_rate
    by_label = base is not None and not names_events(base, task.recipe.keep_labels)
    will_do, finding = probe_will_do(
        candidates, task.training, by_label, lambda some: short_labels(AudioStore(some, rate))
    )
    name = f"The model {task.recipe.start_from}" if base else "The finder"
    choice = "No network is trained; only a probe is fitted." if will_do else "So a network is trained."
    logger.info("%s %s. %s", name, finding, choice)
    return "probe" if will_do else "network"
