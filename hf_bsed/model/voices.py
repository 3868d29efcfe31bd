"""The voice network as a transformers model."""

from dataclasses import dataclass

import torch
from torch import Tensor
from transformers import PreTrainedConfig
from transformers.utils import ModelOutput

from ..detection.boundaries.features import BLOCK_COLUMNS, NUM_BANDS
from ..detection.examples.voiceprints import VOICEPRINT_SIZE
from ..nn.voices import VoiceNetwork
from .arrays import ArrayModel


class VoiceConfig(PreTrainedConfig):
    """Configuration of `VoiceModel`.

    Args:
        width: the number of channels of its blocks.
        dilations: of each block, in frames of 40 ms.
        num_scenes: how many it has learned from.
    """

    model_type = "bsed-voices"

    width: int = 64
    dilations: list[int] | tuple[int, ...] = (1, 2, 5, 9, 18)
    num_scenes: int = 0


@dataclass
class VoiceOutput(ModelOutput):
    """A vector for each frame and each group of bands, `(num_frames, 8, 64)`."""

    maps: Tensor | None = None


class VoiceModel(ArrayModel):
    """Describes the sounds in one stretch of audio, so that those of one source come out alike."""

    config: VoiceConfig
    config_class = VoiceConfig

    def __init__(self, config: VoiceConfig) -> None:
        super().__init__(config)
        self.network = VoiceNetwork(config.width, VOICEPRINT_SIZE, config.dilations)
        self.post_init()

    def forward(self, power: Tensor) -> VoiceOutput:
        """`power` is a mel spectrogram, `(num_columns, 64)`."""
        return VoiceOutput(self.network(power[None])[0])

    def to_onnx(self) -> bytes:
        return self._graph(
            [torch.ones(20 * BLOCK_COLUMNS, NUM_BANDS)], {"power": {0: "columns"}, "maps": {0: "frames"}}
        )
