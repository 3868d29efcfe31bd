"""Audio to padded batches of waveforms. The spectrogram is computed inside the model."""

from typing import Any

from transformers import BatchFeature, SequenceFeatureExtractor

from ..audio.sources import is_pair, read_audio
from ..core.paths import PathLike
from .remote import MODULE, InstalledCode, write_shim


class BsedFeatureExtractor(InstalledCode, SequenceFeatureExtractor):
    """Decodes, mixes down, resamples and pads audio for `BsedForSoundEventDetection`."""

    model_input_names = ["input_values", "attention_mask"]

    def __init__(self, sampling_rate: int = 16_000, **kwargs: Any) -> None:
        super().__init__(**{"feature_size": 1, "padding_value": 0.0, **kwargs}, sampling_rate=sampling_rate)
        self.auto_map = {"AutoFeatureExtractor": f"{MODULE}.BsedFeatureExtractor"}

    def __call__(
        self,
        audio: Any,
        sampling_rate: int | None = None,
        return_tensors: str | None = None,
        padding: bool | str = True,
        max_length: int | None = None,
        truncation: bool = False,
        pad_to_multiple_of: int | None = None,
        return_attention_mask: bool | None = None,
    ) -> BatchFeature:
        """Return `input_values` and `attention_mask`, both `(batch_size, num_samples)`.

        Args:
            audio: anything that the pipeline takes, or a list of such items.
            sampling_rate: of bare arrays; by default the model's.
            return_tensors: `"pt"` for torch; NumPy otherwise.
            padding: `"max_length"` pads to `max_length`. Otherwise a batch is padded to its longest item.
            max_length, truncation, pad_to_multiple_of, return_attention_mask: as in other feature extractors.
                Lengths are samples at the model's rate.
        """
        is_batch = isinstance(audio, list | tuple) and not (audio and isinstance(audio[0], int | float))
        items = audio if is_batch and not is_pair(audio) else [audio]
        rate = sampling_rate or self.sampling_rate
        waveforms = [
            read_audio(
                {"array": item, "sampling_rate": rate} if isinstance(item, list) or hasattr(item, "shape") else item,
                self.sampling_rate,
            )
            for item in items
        ]
        return self.pad(
            BatchFeature({"input_values": waveforms}),
            padding="max_length" if padding == "max_length" else "longest",
            max_length=max_length,
            truncation=truncation,
            pad_to_multiple_of=pad_to_multiple_of,
            return_attention_mask=return_attention_mask,
            return_tensors=return_tensors or "np",
        )

    def save_pretrained(self, save_directory: PathLike, push_to_hub: bool = False, **kwargs: Any) -> Any:
        """Save the settings, and the module that they name."""
        write_shim(save_directory)
        return super().save_pretrained(save_directory, push_to_hub, **kwargs)
