"""Accelerate, set up for one run."""

import datetime
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import torch

from ..core.errors import BsedError, check_names
from .recipe import Recipe

if TYPE_CHECKING:
    from accelerate import Accelerator


def _trackers(recipe: Recipe) -> list[str] | None:
    """Accelerate would pass over one that is not installed."""
    from accelerate.tracking import get_available_trackers
    from accelerate.utils import LoggerType

    if not recipe.report_to:
        return None
    names = [name.strip() for name in recipe.report_to.split(",")]
    check_names("tracker", names, [kind.value for kind in LoggerType])
    installed = {kind.value for kind in get_available_trackers()}
    for name in names:
        if name == "all" and not installed:
            raise BsedError("No tracker is installed, so nothing would be logged. Try: pip install tensorboard")
        if name != "all" and name not in installed:
            raise BsedError(f"The tracker {name} is not installed, so nothing would be logged: pip install {name}")
    return names


def _precision(recipe: Recipe, device: torch.device) -> str | None:
    if recipe.mixed_precision != "auto":
        return recipe.mixed_precision
    if device.type != "cuda":
        return "no"
    return "bf16" if torch.cuda.is_bf16_supported(False) else "fp16"


@contextmanager
def accelerator_for(recipe: Recipe, device: torch.device, folder: Path) -> Iterator["Accelerator"]:
    """Meanwhile only the main process logs progress and warnings."""
    from accelerate import Accelerator, DistributedDataParallelKwargs, InitProcessGroupKwargs
    from accelerate.state import AcceleratorState

    if device.type != "cpu" and device.index:
        torch.accelerator.set_device_index(device.index)
    accelerator = Accelerator(
        cpu=device.type == "cpu",  # without this, processes on a CPU would not join up
        mixed_precision=_precision(recipe, device),
        gradient_accumulation_steps=recipe.gradient_accumulation,
        log_with=_trackers(recipe),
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
