"""How a model is run: the options of the pipeline and of the commands."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, get_args

from ..classifiers.kinds import Unit
from ..classifiers.places import Sites
from ..core.errors import BsedError, check_count, check_names, check_number
from ..core.paths import PathLike
from .detections import DetectionTable

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    """`Detector` explains them, and checks those that depend on the model."""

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
    unit: Unit | None = None
    measure: bool = False
    lat: float | None = None
    lon: float | None = None
    week: int | None = None
    sites: Sites | None = None
    detections: PathLike | DetectionTable | None = None

    def __post_init__(self) -> None:
        for name in ("max_events", "max_classes", "batch_size"):
            check_count(name, getattr(self, name))
        thresholds = self.threshold.values() if isinstance(self.threshold, Mapping) else [self.threshold or 0]
        for value in thresholds:
            check_number("A threshold", -1 if value is None else value, 1)
        check_names("unit", filter(None, [self.unit]), get_args(Unit))
        check_count("channel", self.channel, 0)
        for name in ("merge_gap", "min_length", "max_duration", "sampling_rate"):
            check_number(name, getattr(self, name), float("inf"))
        for name in ("frequencies", "measure"):
            if getattr(self, name) not in (True, False, None):
                raise BsedError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if not isinstance(self.classifier, str | os.PathLike | None):
            raise BsedError(f"classifier must be a name, a path or a Hub id, not {type(self.classifier).__name__}.")

    @property
    def measurements(self) -> list[str]:
        """The keys that they add to an event."""
        return ["low", "high", "peak", "level", "snr"] if self.measure else ["low", "high"] if self.frequencies else []

    def updated(self, **changes: Any) -> "Options":
        """These options with `changes`, whose names a user typed."""
        changes = tidied(changes)
        check_names("option", changes, [field.name for field in fields(self)])
        return replace(self, **changes)


def tidied(options: Mapping[str, Any]) -> dict[str, Any]:
    """With lists for iterators, which can be read only once, and without what other pipelines need for long audio."""
    needless = ("num_workers", "chunk_length_s", "stride_length_s")
    if "chunk_length_s" in options:
        logger.warning("chunk_length_s is not needed: audio of any length is analysed in the model's own windows.")
    return {
        name: list(value) if isinstance(value, Iterator) else value
        for name, value in options.items()
        if name not in needless
    }
