"""wav2vec 2.0 and its relatives, which read the waveform itself."""

from collections.abc import Mapping
from typing import Any

import torch.nn.functional as F
from torch import Tensor

from ..core.timing import Timing
from ._wrapped import WrappedEncoder


class Wav2Vec2Encoder(WrappedEncoder):
    """Option: `config`, the wrapped model's, with its `model_type`.

    An embedding is the mean over all layers: the top ones alone know words, and little of other sounds.
    """

    has_bands = False
    model_types = ("wav2vec2", "hubert", "wavlm", "data2vec-audio", "unispeech", "unispeech-sat")

    def __init__(self, timing: Timing, config: Mapping[str, Any] | None = None) -> None:
        # Masked frames and skipped layers would hide events that the labels still claim.
        unmasked = {"apply_spec_augment": False, "layerdrop": 0.0}
        super().__init__(timing, {"model_type": "wav2vec2", **(config or {}), **unmasked})

    def front_end(self, waveforms: Tensor) -> Tensor:
        centred = waveforms - waveforms.mean(1, keepdim=True)
        scaled = centred / (centred.square().mean(1, keepdim=True) + 1e-7).sqrt()
        return F.pad(scaled, (40, 40))[:, None]  # centres each 400-sample step on its own 320

    def trunk(self, features: Tensor) -> Tensor:
        layers = self.wrapped(features[:, 0], output_hidden_states=True).hidden_states
        return self.to_frames(sum(F.layer_norm(layer, (self.width,)) for layer in layers) / len(layers))  # type: ignore[arg-type]
