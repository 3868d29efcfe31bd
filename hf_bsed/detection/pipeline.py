"""`pipeline("sound-event-detection")`: a `Detector` in the shape that transformers expects."""

from collections.abc import Iterable, Iterator
from typing import Any

import torch
from transformers import AutoModel, Pipeline
from transformers.pipelines import PIPELINE_REGISTRY

from ..core.bundled import DEFAULT_MODEL
from ..core.events import Event
from ..model.feature_extraction import BsedFeatureExtractor
from ..model.modeling import BsedForSoundEventDetection
from .backends.pytorch import TorchBackend, choose_device
from .calling import Calling, shaped_like, sources_in, without_needless
from .detector import Detector, or_raise
from .options import Options

TASK = "sound-event-detection"


class SoundEventDetectionPipeline(Calling, Pipeline):
    """Audio in, events out: a list of `{"label", "score", "start", "end"}`, sorted by start, in seconds.

    Several threads may call one pipeline. Options, when built or per call:
        threshold: a number or a dict by label; 0 returns every scored event; `None` uses the model's.
        labels: report only these.
        decoder: `"epn"`, `"csebb"` or `"median"`; by default the model's.
        max_events: the most events of one label in 250 frames.
        max_classes: consider only this many labels in a window, the most active ones.
        merge_gap: join events of one label that are at most this many seconds apart.
        min_length: drop events that are shorter, in seconds, after merging.
        channel: analyse this channel, counted from 0, instead of the mean.
        sampling_rate: of bare arrays; by default the model's.
        max_duration: refuse audio that lasts more seconds.
        batch_size: windows in one forward pass, from one recording or several.
        frequencies: add `low` and `high`, the band in Hz in which an event stands out. Not for streams.
        classifier: names the events, or scores them anew: `"birdnet"`, `"yamnet"`, a file or a transformers model.
        species_list: the labels that the classifier may give, as a list or a file with one to a row.
    """

    _load_processor = _load_image_processor = _load_video_processor = _load_feature_extractor = _load_tokenizer = False

    def __init__(self, model: BsedForSoundEventDetection, **kwargs: Any) -> None:
        extractor = kwargs.pop("feature_extractor", None) or BsedFeatureExtractor(model.config.timing.sampling_rate)
        if kwargs.get("device") is not None or (model.device.type == "cpu" and torch.backends.mps.is_available()):
            kwargs["device"] = choose_device(kwargs.get("device"), model.config.encoder)
        super().__init__(model.eval(), feature_extractor=extractor, **kwargs)
        self.detector()  # bad values fail here, not at the first call

    def _sanitize_parameters(self, **options: Any) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        return {}, without_needless(options), {}

    def detector(self, **options: Any) -> Detector:
        given = Options(batch_size=self._batch_size).updated(**{**self._forward_params, **without_needless(options)})
        return Detector(TorchBackend(self.model), given)

    def __call__(self, inputs: Any, **options: Any) -> Any:
        """Detect events in a path, bytes, a file object, an array, `(rate, array)`, a dict or a `datasets` audio value.

        A list gives a list of results. An iterator, a `Dataset` or one of its columns gives an iterator.
        """
        results = self.postprocess(self._forward(self.preprocess(inputs), **options))
        return shaped_like(inputs, results)

    # The three stages pass iterators, so that a recording of any length is never held whole.

    def preprocess(self, inputs: Any) -> Iterable[Any]:
        return sources_in(inputs)

    def _forward(self, sources: Iterable[Any], **options: Any) -> Iterator[Any]:
        return self.detector(**options).detect(sources)

    def postprocess(self, results: Iterable[Any]) -> Iterator[list[Event]]:
        return (or_raise(result).events for result in results)

    def push_to_hub(self, repo_id: str, **options: Any) -> str:
        """Push the model, with its feature extractor and card."""
        return self.model.push_to_hub(repo_id, **options)


PIPELINE_REGISTRY.register_pipeline(
    TASK, SoundEventDetectionPipeline, pt_model=AutoModel, default={"model": (str(DEFAULT_MODEL), "main")}, type="audio"
)
# With this attribute, saving a pipeline writes `custom_pipelines`, and loading then demands trust_remote_code.
del SoundEventDetectionPipeline._registered_impl
