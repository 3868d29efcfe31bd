"""A whole training run, from a dataset to a saved model with its card."""

import copy
import datetime
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from ..core.errors import BsedError
from ..core.extras import require
from ..core.files import PathLike
from ..data.audioset import select_classes
from ..data.examples import RecordingWindows
from ..data.recordings import Recording, recordings_of
from ..inference.windows import Frames, analyse_recordings
from ..model.modeling import BsedForSoundEventDetection
from ..scoring.models import score_outputs
from . import automatic, checkpoint, tuning
from .by_sound import choose_by_sound
from .learner import Learner
from .loop import Loop
from .material import Material, fingerprint, prepare
from .recipe import Recipe, load_recipe
from .start import build_model

logger = logging.getLogger(__name__)


def train(
    dataset: Any, output_dir: PathLike, recipe: PathLike | None = None, **settings: Any
) -> BsedForSoundEventDetection:
    """Train a detector, save it with its card in `output_dir`, and return it.

    Args:
        dataset: rows with `audio` and `events`, as from `load_dataset`; or a mapping of such with the keys
            `train` and, to replace the automatic split, `validation`.
        output_dir: if a run was stopped there, the same call resumes it exactly.
        recipe: the name of a built-in recipe or a YAML file.
        settings: override the recipe's; `docs/recipes.md` lists them. The rest are chosen from the data.

    The validation scores are in `model.config.card["results"]`.
    """
    require("train")
    requested, folder = load_recipe(recipe, **settings), Path(output_dir)
    splits = dataset if isinstance(dataset, Mapping) else {"train": dataset}
    if "train" not in splits:
        raise BsedError(f"The dataset has no 'train' split, only {list(splits)}.")
    recordings = select_classes(recordings_of(splits["train"]), requested.classes)
    held_out = (
        select_classes(recordings_of(splits["validation"]), requested.classes) if "validation" in splits else None
    )
    identity = {
        "requested": checkpoint.request_of(recipe, settings, requested),
        "data": fingerprint(recordings + (held_out or [])),
    }
    folder.mkdir(parents=True, exist_ok=True)
    with _accelerator(requested, folder) as accelerator, torch.random.fork_rng(devices=[]):
        model = _run(accelerator, requested, recordings, held_out, folder, identity)
        accelerator.wait_for_everyone()
    return model if accelerator.is_main_process else BsedForSoundEventDetection.from_pretrained(folder)


@contextmanager
def _accelerator(recipe: Recipe, folder: Path) -> Iterator[Any]:
    from accelerate import Accelerator, DistributedDataParallelKwargs, InitProcessGroupKwargs
    from accelerate.state import AcceleratorState

    precision = recipe.mixed_precision
    if precision == "auto":
        precision = "no" if not torch.cuda.is_available() else "bf16" if torch.cuda.is_bf16_supported(False) else "fp16"
    accelerator = Accelerator(
        cpu=not torch.accelerator.is_available(),  # without this, processes on a CPU would not join up
        mixed_precision=precision,
        gradient_accumulation_steps=recipe.gradient_accumulation,
        log_with=recipe.report_to.split(",") if recipe.report_to else None,
        project_dir=str(folder / "logs"),
        kwargs_handlers=[
            DistributedDataParallelKwargs(find_unused_parameters=True),  # BEATs skips layers at random
            InitProcessGroupKwargs(backend=None, timeout=datetime.timedelta(hours=3)),  # one process validates
        ],
    )
    package = logging.getLogger("hf_bsed")
    level = package.level
    package.setLevel(level if accelerator.is_main_process else logging.ERROR)
    try:
        yield accelerator
    finally:
        package.setLevel(level)
        for tracker in accelerator.trackers:
            tracker.finish()
        AcceleratorState._reset_state(accelerator.num_processes == 1)  # lets the next run choose another precision


def _run(
    accelerator: Any,
    requested: Recipe,
    recordings: list[Recording],
    held_out: list[Recording] | None,
    folder: Path,
    identity: dict[str, Any],
) -> BsedForSoundEventDetection:
    state = None if requested.restart else checkpoint.load(folder, identity["requested"], identity["data"])
    if (folder / "config.json").exists():
        logger.warning("%s already holds a model, which will be replaced when training ends.", folder)
    base = None
    if requested.start_from:
        from ..hub.loading import load_model

        with accelerator.local_main_process_first():
            base = load_model(requested.start_from)
    if state:  # the choices stay those that the run began with, whatever this version would choose
        recipe = Recipe(**{**state["recipe"], **{name: getattr(requested, name) for name in checkpoint.FREE_SETTINGS}})
    else:
        recipe = automatic.choose_model(requested, recordings, base.config if base else None)
    timing = automatic.timing_of(recipe)
    material = prepare(recordings, held_out, recipe, timing)
    if not state:
        recipe = choose_by_sound(recipe, material.examples, material.labels)
        recipe = automatic.choose_schedule(recipe, material.windows_per_epoch)
    if isinstance(material.examples, RecordingWindows):
        material.examples.speed_fraction = recipe.speed_fraction or 0.0
    logger.info(
        "Encoder %s at %d Hz, %g ms frames, %g s windows, loss weights %g (boundaries) and %g (IoU);"
        " %d steps of %d windows on %s.",
        *(recipe.encoder, timing.sampling_rate, 1000 * timing.frame_length, timing.window_length),
        *(recipe.boundary_loss_weight, recipe.iou_loss_weight, recipe.steps, recipe.batch_size, accelerator.device),
    )
    torch.manual_seed(recipe.seed)
    model = build_model(recipe, material.labels, base)
    model.config.card = _card_facts(recipe, material, (base.config.card or {}) if base else {})
    del base
    num_slots = material.windows_per_epoch if recipe.freeze_encoder and not recipe.scenes else 0
    learner = Learner(model, recipe, len(material.auxiliary_labels), num_slots)
    reference = [events for _, events in material.validation]

    def validate(model: BsedForSoundEventDetection) -> float:
        decoder = "epn" if model.config.proposes_events else "csebb"
        scores = tuning.psds1(model.config, reference, _validation_frames(model, material), decoder)
        return sum(scores.values()) / len(scores)

    def publish(model: BsedForSoundEventDetection, step: int) -> None:
        if recipe.push_to_hub:
            try:
                model.push_to_hub(
                    recipe.push_to_hub, private=recipe.private, commit_message=f"Step {step} of {recipe.steps}"
                )
            except BsedError as error:
                logger.warning("Training goes on, but the push failed. %s", error)

    labels = material.labels + material.auxiliary_labels
    identity["recipe"] = asdict(recipe)
    loop = Loop(
        accelerator, learner, material.examples, labels, folder, identity, validate if reference else None, publish
    )
    if state:
        loop.restore(state)
    if recipe.report_to:
        accelerator.init_trackers(
            "hf-bsed", {k: v for k, v in asdict(recipe).items() if isinstance(v, int | float | str)}
        )
    model = loop.run().requires_grad_(True)
    if accelerator.is_main_process:
        _finish(model, material, recipe, folder)
    return model


def _validation_frames(model: BsedForSoundEventDetection, material: Material) -> list[list[Frames]]:
    return list(analyse_recordings(model, (source for source, _ in material.validation), batch_size=8))


def _card_facts(recipe: Recipe, material: Material, inherited: dict[str, Any]) -> dict[str, Any]:
    hidden = checkpoint.FREE_SETTINGS | {"rooms", "start_from", "encoder_weights"}  # these may be local paths
    facts: dict[str, Any] = {name: inherited[name] for name in ("license", "credit") if name in inherited}
    if source := recipe.start_from or recipe.encoder_weights:
        facts["base_model"] = Path(source).name if Path(source).exists() else source
    settings = {name: value for name, value in asdict(recipe).items() if value is not None and name not in hidden}
    return {**facts, "training_data": material.summary, "settings": settings, **copy.deepcopy(recipe.card or {})}


def _finish(model: BsedForSoundEventDetection, material: Material, recipe: Recipe, folder: Path) -> None:
    """Tune the decoding on the validation data, score it, and save."""
    from ..hub.cards import result_facts, write_card

    config = model.config
    if material.validation:
        frames, reference = _validation_frames(model, material), [events for _, events in material.validation]
        decoders = ["epn"] * config.proposes_events
        if recipe.tune_decoders or config.proposal_network is None:
            logger.info("Tuning the median filter and cSEBB.")
            for decoder in ("csebb", "median"):
                tuning.tune_decoder(config, reference, frames, decoder)
                decoders.append(decoder)
        if config.proposal_network is None:
            config.decoder = max(decoders, key=lambda name: sum(tuning.psds1(config, reference, frames, name).values()))
        for decoder in decoders:
            tuning.tune_thresholds(config, reference, frames, decoder, recipe.collar)
        report = score_outputs(config, reference, frames, recipe.collar)
        config.card = {**(config.card or {}), "results": [result_facts(report, "validation split")]}
    model.save_pretrained(folder)
    write_card(config, folder)
    (folder / checkpoint.NAME).unlink(missing_ok=True)
    if recipe.push_to_hub:
        model.push_to_hub(recipe.push_to_hub, private=recipe.private, commit_message="End of training")
