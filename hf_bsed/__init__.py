"""Boundary-aware sound event detection for transformers.

Importing the package registers `pipeline("sound-event-detection")` and the Auto classes. The names in
`__all__`, with those of `hf_bsed.nn`, are the public interface; every other module is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import _registration

if TYPE_CHECKING:
    from . import nn
    from .app.plotting import plot
    from .audio.clock import start_time
    from .core.errors import BsedError
    from .data.clips import load_clips, mix_scenes
    from .data.loading import load_dataset
    from .labels.reading import read_labels
    from .labels.writing import write_labels
    from .model.configuration import BsedConfig
    from .model.feature_extraction import BsedFeatureExtractor
    from .model.modeling import BsedForSoundEventDetection
    from .pipeline.task import load
    from .scoring.models import evaluate
    from .survey.summarising import summary
    from .training.run import train

__version__ = "0.1.0"
__all__ = [
    "BsedConfig",
    "BsedError",
    "BsedFeatureExtractor",
    "BsedForSoundEventDetection",
    "evaluate",
    "load",
    "load_clips",
    "load_dataset",
    "load_metric",
    "mix_scenes",
    "nn",
    "plot",
    "read_labels",
    "start_time",
    "summary",
    "train",
    "write_labels",
]
#: Each name is imported when first used, as torch and transformers take seconds to load.
_MODULES = {
    "BsedConfig": "model.configuration",
    "BsedError": "core.errors",
    "BsedFeatureExtractor": "model.feature_extraction",
    "BsedForSoundEventDetection": "model.modeling",
    "evaluate": "scoring.models",
    "load": "pipeline.task",
    "load_clips": "data.clips",
    "load_dataset": "data.loading",
    "mix_scenes": "data.clips",
    "plot": "app.plotting",
    "read_labels": "labels.reading",
    "start_time": "audio.clock",
    "summary": "survey.summarising",
    "train": "training.run",
    "write_labels": "labels.writing",
}

_registration.register_when_imported()


def __getattr__(name: str) -> Any:
    if name == "nn":
        return importlib.import_module(".nn", __name__)
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def load_metric(**options: Any) -> Any:
    """PSDS and F1 as an `evaluate.Metric`, whose `compute` takes `predictions`, `references` and `durations`."""
    from .core.extras import require

    require("train", "evaluate", "datasets")
    from .scoring.metric import SoundEventDetection

    return SoundEventDetection(**options)
