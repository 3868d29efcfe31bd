"""The long run: from distillation data to a network with all candidate labels."""

import os
import time
from pathlib import Path
from typing import Any

import torch
from corpus.labels import LABELS
from safetensors.torch import load_file, save_file
from torch import Tensor

from hf_bsed import BsedConfig
from hf_bsed.cli.common import configure_logging
from hf_bsed.detection.backends.pytorch import choose_device
from hf_bsed.encoders import encoder_class
from hf_bsed.training import checkpoint
from hf_bsed.training.accelerator import accelerator_for
from hf_bsed.training.loop import Loop
from hf_bsed.training.plan import Plan
from hf_bsed.training.recipe import load_recipe
from hf_bsed.training.start import build_model, card_facts

from .distillation import DistillationData
from .learner import DistillationLearner, LookAlikes

RECIPE = Path(__file__).parents[1] / "recipes" / "default.yaml"
#: The auxiliary head, beside the network.
HEAD = "taught_head.safetensors"


def train_on_all_cores(
    paths: list[Path],
    members: Tensor,
    folder: Path,
    settings: dict[str, Any],
    start: Path | None,
    look_alikes: LookAlikes,
) -> None:
    """On a CPU, a process for each core is quicker than threads. At most four share a batch."""
    plan = Plan.of(load_recipe(RECIPE, **settings).model_dump())
    count = (
        min(torch.get_num_threads(), 4) if choose_device(plan.device, encoder_class(plan.encoder)).type == "cpu" else 1
    )
    threads = torch.get_num_threads() // count
    torch.multiprocessing.spawn(_join, (count, threads, paths, members, folder, settings, start, look_alikes), count)


def _join(rank: int, count: int, threads: int, paths: list[Path], *arguments: Any) -> None:
    place = {"RANK": rank, "LOCAL_RANK": rank, "WORLD_SIZE": count, "OMP_NUM_THREADS": threads}
    if count > 1:
        os.environ.setdefault("MASTER_ADDR", "127.0.0.1")
        os.environ.update({name: str(value) for name, value in place.items()})
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)  # the proposal network's tiny inputs are slow otherwise
    configure_logging()
    train(DistillationData(paths), *arguments)


def train(
    pairs: DistillationData,
    members: Tensor,
    folder: Path,
    settings: dict[str, Any],
    start: Path | None = None,
    look_alikes: LookAlikes | None = None,
) -> None:
    """Goes on from the network in `start`, or from the checkpoint in `folder`, and saves the network in `folder`."""
    recipe = load_recipe(RECIPE, **settings)
    plan = Plan.of(recipe.model_dump())
    requested = checkpoint.request_of(RECIPE, settings, recipe)
    data = f"{pairs.num_fixed_windows} pairs"
    folder.mkdir(parents=True, exist_ok=True)
    with accelerator_for(plan, choose_device(plan.device, encoder_class(plan.encoder)), folder) as accelerator:
        torch.manual_seed(plan.seed)
        learner = DistillationLearner(build_model(plan, LABELS, None), plan, pairs, members, look_alikes or {})
        earlier = _take_over(learner, start) if start else {"steps": 0, "distillation_pairs": 0}
        loop = Loop(accelerator, learner, folder, {"requested": requested, "data": data}, None, time.monotonic())
        if stopped := checkpoint.load(folder, requested, data):
            loop.restore(stopped)
        loop.train(pairs)
        model = loop.best_model()
        settings = card_facts(plan, {}, [], None)["settings"]
        settings["steps"] = earlier["steps"] + loop.progress.step
        settings["distillation_pairs"] = earlier["distillation_pairs"] + pairs.num_fixed_windows
        model.config.card = {"settings": settings}
        if accelerator.is_main_process:
            save_file({**learner.classes.state_dict(), "members": learner.members}, folder / HEAD)
            model.save_pretrained(folder)


def _take_over(learner: DistillationLearner, start: Path) -> dict[str, Any]:
    """Load the weights of an earlier round, and return its settings."""
    learner.model.load_state_dict(load_file(start / "model.safetensors"))
    learner.classes.load_state_dict(
        {name: weight for name, weight in load_file(start / HEAD).items() if name != "members"}
    )
    return BsedConfig.from_pretrained(start).card["settings"]
