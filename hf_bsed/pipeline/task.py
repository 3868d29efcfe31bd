"""`pipeline("sound-event-detection")`: a `Detector` in the shape that transformers expects."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from transformers import Pipeline

from ..audio.sources import is_recording
from ..core.errors import BsedError
from ..core.events import Event
from ..hub.loading import HUB_OPTIONS, is_onnx, load_model, model_or_finder
from ..inference.backends.pytorch import TorchBackend, choose_device
from ..inference.detector import Detector, Frames, or_raise
from ..inference.options import Options
from ..inference.streaming import Stream
from ..inference.windows import join
from ..model.feature_extraction import BsedFeatureExtractor
from ..model.modeling import BsedForSoundEventDetection
from .onnx_model import OnnxModel

TASK = "sound-event-detection"


class SoundEventDetectionPipeline(Pipeline):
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

    def __init__(self, model: BsedForSoundEventDetection | OnnxModel, **kwargs: Any) -> None:
        extractor = kwargs.pop("feature_extractor", None) or BsedFeatureExtractor(model.config.timing.sampling_rate)
        if kwargs.get("device") is not None or (model.device.type == "cpu" and torch.backends.mps.is_available()):
            kwargs["device"] = choose_device(kwargs.get("device"), model.config.encoder)
        super().__init__(model.eval(), feature_extractor=extractor, **kwargs)
        self.detector()  # bad values fail here, not at the first call

    def _sanitize_parameters(self, **options: Any) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        return {}, options, {}

    def detector(self, **options: Any) -> Detector:
        """What does the work, with `options` laid over the pipeline's. It is no part of the public interface."""
        options.pop("num_workers", None)  # every pipeline accepts it; reading in blocks needs no workers
        backend = self.model.backend if isinstance(self.model, OnnxModel) else TorchBackend(self.model)
        given = Options(batch_size=self._batch_size).updated(**{**self._forward_params, **options})
        return Detector(backend, given, self.model.config.settings)

    def __call__(self, inputs: Any, **options: Any) -> Any:
        """Detect events in a path, bytes, a file object, an array, a dict or a `datasets` audio value.

        A list gives a list of results. An iterator, a `Dataset` or one of its columns gives an iterator.
        """
        results = self.postprocess(self._forward(self.preprocess(inputs), **options))
        return _shaped_like(inputs, results)

    # The three stages pass iterators, so that a recording of any length is never held whole.

    def preprocess(self, inputs: Any) -> Iterable[Any]:
        if hasattr(inputs, "column_names"):
            return _audio_column(inputs)
        return [inputs] if is_recording(inputs) else inputs

    def _forward(self, sources: Iterable[Any], **options: Any) -> Iterator[Any]:
        return self.detector(**options).detect(sources)

    def postprocess(self, results: Iterable[Any]) -> Iterator[list[Event]]:
        return (or_raise(result).events for result in results)

    def frames(self, audio: Any, **options: Any) -> Frames:
        """The stitched `presence`, `onset` and `offset` (frames × labels), with `labels` and `frame_length`."""
        detector = self.detector(**options)
        return _shaped_like(audio, (detector.frames(or_raise(p)) for p in detector.analyse(self.preprocess(audio))))

    def embed(self, audio: Any, **options: Any) -> NDArray[np.float32]:
        """The encoder's embedding of each frame, `(num_frames, width)`."""
        detector = self.detector(**options)
        outputs = detector.analyse(self.preprocess(audio), embed=True)
        length = detector.timing.frame_length
        return _shaped_like(audio, (join(or_raise(parts), length, "embeddings") for parts in outputs))

    def stream(self, sampling_rate: int | None = None, delay: float = 1.0, **options: Any) -> Stream:
        """Detect events in live audio at `sampling_rate` (by default the model's), at most `delay` seconds late."""
        return self.detector(**options, **{"sampling_rate": sampling_rate} if sampling_rate else {}).stream(delay)

    def push_to_hub(self, repo_id: str, **options: Any) -> str:
        """Push the model, with its feature extractor and card."""
        return self.model.push_to_hub(repo_id, **options)


def load(model: Any = None, **options: Any) -> SoundEventDetectionPipeline:
    """The `sound-event-detection` pipeline for `model`.

    Args:
        model: a folder, a Hub id, a short name such as `audioset-beats`, an `.onnx` file or a model object.
            By default the bundled model.
        options: the pipeline's, and `device`, `dtype`, `revision`, `token`, `cache_dir` and `local_files_only`.
    """
    loading = {name: options.pop(name) for name in (*HUB_OPTIONS, "dtype") if name in options}
    if is_onnx(model):
        model = OnnxModel(model, options.get("device"))
        options = {**options, "device": "cpu"}
    elif model is None or isinstance(model, str | os.PathLike):
        model = load_model(model_or_finder(model, options.get("classifier")), **loading)
    return SoundEventDetectionPipeline(model, task=TASK, **options)


def _shaped_like(inputs: Any, results: Iterator[Any]) -> Any:
    if isinstance(inputs, list | tuple):
        return list(results)
    return next(results) if not hasattr(inputs, "column_names") and is_recording(inputs) else results


def _audio_column(dataset: Any) -> Iterator[Any]:
    import datasets

    if "audio" not in (dataset.column_names or ["audio"]):
        raise BsedError(f"The dataset needs a column 'audio'; it has {dataset.column_names}.")
    if isinstance((dataset.features or {}).get("audio"), datasets.Audio):
        dataset = dataset.cast_column("audio", datasets.Audio(decode=False))
    return (row["audio"] for row in dataset)
