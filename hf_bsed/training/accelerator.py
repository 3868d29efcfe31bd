"""Accelerate, set up for one run."""

import datetime
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from ..core.errors import check_names
from .recipe import Recipe


@contextmanager
def accelerator_for(recipe: Recipe, device: torch.device, folder: Path) -> Iterator[Any]:
    """An `Accelerator`. Meanwhile only the main process logs progress and warnings."""
    from accelerate import Accelerator, DistributedDataParallelKwargs, InitProcessGroupKwargs
    from accelerate.state import AcceleratorState
    from accelerate.utils import LoggerType

    trackers = recipe.report_to.split(",") if recipe.report_to else None
    check_names("tracker", trackers or [], [kind.value for kind in LoggerType])
    precision = recipe.mixed_precision
    if precision == "auto":
        precision = "no" if device.type != "cuda" else "bf16" if torch.cuda.is_bf16_supported(False) else "fp16"
    if device.type != "cpu" and device.index:
        torch.accelerator.set_device_index(device.index)
    accelerator = Accelerator(
        cpu=device.type == "cpu",  # without this, processes on a CPU would not join up
        mixed_precision=precision,
        gradient_accumulation_steps=recipe.gradient_accumulation,
        log_with=trackers,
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
