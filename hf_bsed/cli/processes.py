"""Commands that a launcher such as `torchrun` has started several times."""

import datetime
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ..core.extras import require

if TYPE_CHECKING:
    from accelerate import PartialState

#: The most items that a process works on between two exchanges.
_ROUND = 32


def is_one_of_several() -> bool:
    return int(os.environ.get("WORLD_SIZE", 1)) > 1


def process_group() -> "PartialState":
    require("train", "accelerate")
    # Imported any later, as transformers would, this module keeps the group alive in its default arguments. The group's
    # threads then outlive `destroy_process_group`, and may abort the process as Python shuts down.
    import torch.distributed.nn
    from accelerate import PartialState

    return PartialState(cpu=not torch.accelerator.is_available(), timeout=datetime.timedelta(days=7))


def end_process_group() -> None:
    """End the group that a command has set up, if any, so that its threads stop before Python does."""
    distributed = sys.modules.get("torch.distributed")  # many commands run without torch
    if distributed and is_one_of_several() and distributed.is_initialized():
        distributed.destroy_process_group()


def own_device(group: "PartialState | None") -> Any:
    """The accelerator of this process, if it is one of several and has one."""
    return group.device if group and group.device.type != "cpu" else None


def in_shares(
    group: "PartialState", work: Callable[[Sequence[Any]], Iterable[Any]], items: Sequence[Any]
) -> Iterator[Any]:
    """What `work(items)` gives, with each process doing its share. All of them must iterate to the end."""
    from accelerate.utils import gather_object

    size = _ROUND * group.num_processes
    for first in range(0, len(items), size):
        some = items[first : first + size]
        start, stop = (len(some) * (group.process_index + step) // group.num_processes for step in (0, 1))
        yield from gather_object(list(work(some[start:stop])))
