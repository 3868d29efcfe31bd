"""How a model is run: the options of the pipeline and of the commands."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from ..core.errors import BsedError, check_count, check_names, check_number
from ..core.paths import PathLike


@dataclass(frozen=True)
class Options:
    """`SoundEventDetectionPipeline` explains them. Those that depend on the model are checked by `Decoder`."""

    threshold: float | Mapping[str, float] | None = None
    labels: str | Iterable[str] | None = None
    decoder: str | None = None
    max_events: int | None = None
    max_classes: int | None = None
    merge_gap: float | None = None
    min_length: float | None = None
    channel: int | None = None
    sampling_rate: int | None = None
    max_duration: float | None = None
    batch_size: int | None = None
    frequencies: bool = False
    classifier: PathLike | None = None
    species_list: PathLike | Iterable[str] | None = None

    def __post_init__(self) -> None:
        for name in ("max_events", "max_classes", "batch_size"):
            check_count(name, getattr(self, name))
        check_count("channel", self.channel, 0)
        for name in ("merge_gap", "min_length", "max_duration", "sampling_rate"):
            check_number(name, getattr(self, name), float("inf"))
        if self.frequencies not in (True, False, None):
            raise BsedError(f"frequencies must be True or False, not {self.frequencies!r}.")
        if not isinstance(self.classifier, str | os.PathLike | None):
            raise BsedError(f"classifier must be a name, a path or a Hub id, not {type(self.classifier).__name__}.")

    def updated(self, **changes: Any) -> "Options":
        """These options with `changes`, whose names a user typed."""
        check_names("option", changes, NAMES)
        return replace(self, **changes)


NAMES = [field.name for field in fields(Options)]
