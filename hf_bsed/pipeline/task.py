"""`pipeline("sound-event-detection")`."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from transformers import Pipeline

from ..core.errors import AudioError, BsedError, check_names
from ..core.events import Event
from ..decoding.decoder import Decoder, check_count
from ..inference.events import events_by_recording
from ..inference.streaming import Stream
from ..inference.windows import Frames, Window, analyse, windows_of
from ..model.feature_extraction import BsedFeatureExtractor

TASK = "sound-event-detection"
DECODER_OPTIONS = ("threshold", "labels", "decoder", "max_events", "max_classes")
_CPU_BATCH_SIZE, _GPU_BATCH_SIZE = 4, 16  # larger batches fall out of a CPU's cache


class SoundEventDetectionPipeline(Pipeline):
    """Audio in, events out: a list of `{"label", "score", "start", "end"}`, sorted by start, in seconds.

    Options, when built or per call:
        threshold: a number or a dict by label; 0 returns every scored event; `None` uses the model's.
        labels: report only these.
        decoder: `"epn"`, `"csebb"` or `"median"`; by default the model's.
        max_events: the most events of one label in 250 frames.
        max_classes: consider only this many labels in a window, the most active ones.
        channel: analyse this channel, counted from 0, instead of the mean.
        batch_size: windows in one forward pass, from one recording or several.
    """

    _load_processor = _load_image_processor = _load_video_processor = _load_feature_extractor = _load_tokenizer = False

    def __init__(self, model: Any, **kwargs: Any) -> None:
        extractor = kwargs.pop("feature_extractor", None) or BsedFeatureExtractor(model.config.sampling_rate)
        super().__init__(model.eval(), feature_extractor=extractor, **kwargs)
        check_count("batch_size", self._batch_size)

    def _sanitize_parameters(self, **options: Any) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        check_names("option", options, [*DECODER_OPTIONS, "channel", "batch_size"])
        check_count("channel", options.get("channel"), 0)
        check_count("batch_size", options.get("batch_size"))
        reading, running, decoding = (
            {name: options[name] for name in names if name in options}
            for names in (["channel"], ["batch_size"], DECODER_OPTIONS)
        )
        Decoder(self.model.config, **decoding)  # bad values fail here, not at the first call
        return reading, running, decoding

    def _resolve(self, options: Mapping[str, Any]) -> tuple[int | None, int, Decoder]:
        """Channel, batch size and decoder: the options of one call laid over those of the pipeline."""
        reading, running, decoding = self._sanitize_parameters(**options)
        usual = _CPU_BATCH_SIZE if self.model.device.type == "cpu" else _GPU_BATCH_SIZE
        batch_size = running.get("batch_size") or self._batch_size or usual
        decoder = Decoder(self.model.config, **{**self._postprocess_params, **decoding})
        return {**self._preprocess_params, **reading}.get("channel"), batch_size, decoder

    def __call__(self, inputs: Any, **options: Any) -> Any:
        """Detect events in a path, bytes, an array, a dict or a `datasets` audio value.

        A list gives a list of results. An iterator, a `Dataset` or one of its columns gives an iterator.
        """
        options.pop("num_workers", None)  # every pipeline accepts it; reading in blocks needs no workers
        channel, batch_size, decoder = self._resolve(options)
        if hasattr(inputs, "column_names"):
            inputs = _audio_column(inputs)
        is_one = _is_one_recording(inputs)
        windows = self.preprocess([inputs] if is_one else inputs, channel=channel)
        results = self.postprocess(self._forward(windows, batch_size=batch_size), decoder=decoder)
        return next(results) if is_one else list(results) if isinstance(inputs, list | tuple) else results

    # The three stages pass iterators, so that a recording of any length is never held whole.

    def preprocess(self, sources: Iterable[Any], channel: int | None = None) -> Iterator[Window | AudioError]:
        return windows_of(sources, self.model.config.timing, channel)

    def _forward(self, windows: Iterable[Window | AudioError], batch_size: int) -> Iterator[Frames | AudioError]:
        return analyse(self.model, windows, batch_size)

    def postprocess(self, outputs: Iterable[Frames | AudioError], decoder: Decoder) -> Iterator[list[Event]]:
        for result in events_by_recording(outputs, decoder):
            if isinstance(result, AudioError):
                raise result
            yield result

    def stream(self, sampling_rate: int | None = None, delay: float = 1.0, **options: Any) -> Stream:
        """Detect events in live audio at `sampling_rate` (by default the model's), at most `delay` seconds late."""
        channel, _, decoder = self._resolve(options)
        return Stream(self.model, decoder, sampling_rate or self.model.config.sampling_rate, delay, channel)

    def push_to_hub(self, repo_id: str, **options: Any) -> str:
        """Push the model, with its feature extractor and card."""
        return self.model.push_to_hub(repo_id, **options)


def _is_one_recording(inputs: Any) -> bool:
    if isinstance(inputs, str | bytes | bytearray | Mapping) or hasattr(inputs, "get_all_samples"):
        return True
    if hasattr(inputs, "shape"):
        return not hasattr(inputs, "iloc")  # a pandas column lists recordings
    return not (isinstance(inputs, Iterable) or hasattr(inputs, "__len__"))


def _audio_column(dataset: Any) -> Iterator[Any]:
    import datasets

    if "audio" not in (dataset.column_names or ["audio"]):
        raise BsedError(f"The dataset needs a column 'audio'; it has {dataset.column_names}.")
    if isinstance((dataset.features or {}).get("audio"), datasets.Audio):
        dataset = dataset.cast_column("audio", datasets.Audio(decode=False))
    return (row["audio"] for row in dataset)
