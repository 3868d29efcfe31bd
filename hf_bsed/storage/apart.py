"""Keeping a command's outputs apart from its inputs and from each other."""

import os
from collections.abc import Iterable

from ..core.errors import BsedError
from ..core.paths import PathLike, is_device


def check_apart(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Raise if an output, of those that are given, is also an input or another output."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in outputs:
        if path and not is_device(path):
            if os.path.realpath(path) in taken:
                raise BsedError(f"{path} is already an input or output of this command. Name another file.")
            taken.add(os.path.realpath(path))
