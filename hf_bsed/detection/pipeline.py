"""`pipeline("sound-event-detection")`: a `Detector` in the shape that transformers expects."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from transformers import AutoModel, Pipeline, PreTrainedModel
from transformers.pipelines import PIPELINE_REGISTRY

from ..core.bundled import DEFAULT_MODEL
from ..core.events import Event
from ..loading.resolving import resolve
from ..storage.downloads import Downloads
from .backends.pytorch import TorchBackend, choose_device
from .detector import Detector, Frames
from .inputs import shaped_like, sources_in
from .options import tidied
from .recordings import or_raise
from .streaming import Stream

TASK = "sound-event-detection"
#: The bundled model's folder, spelt as no user would. By that a pipeline knows that it was given no model.
UNNAMED = os.path.join(DEFAULT_MODEL, os.curdir, os.curdir)


class SoundEventDetectionPipeline(Pipeline):
    """Audio in, events out. It takes the options of `hf_bsed.Detector`, when it is built or in a call."""

    _load_processor = _load_image_processor = _load_video_processor = _load_feature_extractor = _load_tokenizer = False

    def __init__(self, model: PreTrainedModel, downloads: Downloads = Downloads(), **kwargs: Any) -> None:
        self._downloads = downloads
        self._is_unnamed = model.name_or_path == UNNAMED
        if self._is_unnamed and (classifier := kwargs.get("classifier") or kwargs.get("detections")):
            model = resolve(None, classifier).load(model.dtype)
            self._is_unnamed = False
        extractor = kwargs.pop("feature_extractor", None) or model.feature_extractor()
        if kwargs.get("device") is not None or (model.device.type == "cpu" and torch.backends.mps.is_available()):
            kwargs["device"] = choose_device(kwargs.get("device"), model.encoder)
        super().__init__(model.eval(), feature_extractor=extractor, **kwargs)
        self._detector()  # bad values fail here, not at the first call

    def _sanitize_parameters(self, **options: Any) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        return {}, tidied(options), {}

    def _detector(self, **options: Any) -> Detector:
        given = {"batch_size": self._batch_size, **vars(self._downloads), **self._forward_params, **options}
        if self._is_unnamed and (given.get("classifier") or given.get("detections")):
            return Detector(device=str(self.device), **given)
        return Detector(TorchBackend(self.model), **given)

    @property
    def detector(self) -> Detector:
        """What does the work, with the model as it is now."""
        return self._detector()

    def __call__(self, inputs: Any, **options: Any) -> Any:
        """As `Detector.__call__`."""
        return shaped_like(inputs, self.postprocess(self._forward(self.preprocess(inputs), **options)))

    def frames(self, audio: Any, **options: Any) -> Frames:
        """As `Detector.frames`."""
        return self._detector(**options).frames(audio)

    def embed(self, audio: Any, **options: Any) -> NDArray[np.float32]:
        """As `Detector.embed`."""
        return self._detector(**options).embed(audio)

    def stream(self, sampling_rate: int | None = None, delay: float = 1.0, **options: Any) -> Stream:
        """As `Detector.stream`."""
        return self._detector(**options).stream(sampling_rate, delay)

    # The three stages pass iterators, so that a recording of any length is never held whole.

    def preprocess(self, inputs: Any) -> Iterable[Any]:
        return sources_in(inputs)

    def _forward(self, sources: Iterable[Any], **options: Any) -> Iterator[Any]:
        return self._detector(**options).detect(sources)

    def postprocess(self, results: Iterable[Any]) -> Iterator[list[Event]]:
        return (or_raise(result).logged().events for result in results)

    def push_to_hub(self, repo_id: str, **options: Any) -> str:
        """Push the model, with its feature extractor and card."""
        return self.model.push_to_hub(repo_id, **options)


PIPELINE_REGISTRY.register_pipeline(
    TASK, SoundEventDetectionPipeline, pt_model=AutoModel, default={"model": (UNNAMED, "main")}, type="audio"
)
# With this attribute, saving a pipeline writes `custom_pipelines`, and loading then demands trust_remote_code.
del SoundEventDetectionPipeline._registered_impl
