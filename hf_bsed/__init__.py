"""Boundary-aware sound event detection for transformers.

Importing the package registers `pipeline("sound-event-detection")` and the Auto classes. The names in
`__all__`, with those of `hf_bsed.nn`, are the public interface; every other module is private.
"""

from typing import Any

from . import _registration, nn
from .app.plotting import plot
from .data.clips import load_clips, mix_scenes
from .data.loading import load_dataset
from .errors import BsedError
from .extras import require
from .hub.loading import load
from .labels.reading import read_labels
from .labels.writing import write_labels
from .model.configuration import BsedConfig
from .model.feature_extraction import BsedFeatureExtractor
from .model.modeling import BsedForSoundEventDetection
from .scoring.evaluation import evaluate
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
    "train",
    "write_labels",
]

_registration.register()


def load_metric(**options: Any) -> Any:
    """PSDS and F1 as an `evaluate.Metric`, whose `compute` takes `predictions`, `references` and `durations`."""
    require("train", "evaluate", "datasets")
    from .scoring.metric import SoundEventDetection

    return SoundEventDetection(**options)
