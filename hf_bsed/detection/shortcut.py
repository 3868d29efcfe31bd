"""`hf_bsed.load`."""

import os
from typing import Any

from ..core.extras import require_torch
from ..loading.resolving import is_onnx, resolve
from ..storage.downloads import Downloads
from .detector import Detector


def load(model: Any = None, *, dtype: Any = "float32", **options: Any) -> Any:
    """The `sound-event-detection` pipeline for `model`, or for an ONNX file a `Detector`, which is called alike.

    It takes the models and options of `Detector`.
    """
    if is_onnx(model):
        return Detector(model, **options)
    require_torch("The pipeline, unlike hf_bsed.Detector,")
    from .pipeline import TASK, UNNAMED, SoundEventDetectionPipeline

    downloads = Downloads.taken_from(options)
    if model is None or isinstance(model, str | os.PathLike):
        model = resolve(model or UNNAMED, downloads=downloads).load(dtype)
    return SoundEventDetectionPipeline(model, downloads, task=TASK, **options)
