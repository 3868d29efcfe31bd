"""`hf_bsed.load`."""

import os
from typing import TYPE_CHECKING, Any

from ..core.extras import require_torch
from ..loading.folders import is_onnx
from ..loading.loading import LOADING_OPTIONS, load_model, model_or_finder
from .detector import Detector

if TYPE_CHECKING:
    from ..detection.pipeline import SoundEventDetectionPipeline


def load(model: Any = None, **options: Any) -> "SoundEventDetectionPipeline | Any":
    """The `sound-event-detection` pipeline for `model`, or for an ONNX file a `Detector`, which is called alike.

    Args:
        model: a folder, a Hub id, a short name such as `audioset-beats`, an `.onnx` file or a model object.
            By default the bundled model.
        options: the pipeline's, and `device`, `dtype`, `revision`, `token`, `cache_dir` and `local_files_only`.
    """
    if is_onnx(model):
        return Detector(model, **options)
    require_torch("The pipeline, unlike hf_bsed.Detector,")
    from ..detection.pipeline import TASK, SoundEventDetectionPipeline

    loading = {name: options.pop(name) for name in LOADING_OPTIONS if name in options}
    if model is None or isinstance(model, str | os.PathLike):
        model = load_model(model_or_finder(model, options.get("classifier")), **loading)
    return SoundEventDetectionPipeline(model, task=TASK, **options)
