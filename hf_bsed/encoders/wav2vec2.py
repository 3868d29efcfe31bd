"""wav2vec 2.0 and its relatives, which read the waveform itself."""

from collections.abc import Mapping
from typing import Any

import torch.nn.functional as F
from torch import Tensor, nn

from ..core.timing import Timing
from . import _wrapped
from ._contract import Encoder


class Wav2Vec2Encoder(Encoder):
    """Option: `config`, the wrapped model's, with its `model_type`.

    An embedding is the mean over all layers: the top ones alone know words, and little of other sounds.
    """

    fixed_timing = True
    learning_rate = 5e-5
    has_bands = False
    model_types = ("wav2vec2", "hubert", "wavlm", "data2vec-audio", "unispeech", "unispeech-sat")

    def __init__(self, timing: Timing, config: Mapping[str, Any] | None = None) -> None:
        super().__init__(timing)
        # Masked frames and skipped layers would hide events that the labels still claim.
        self.wrapped = _wrapped.build(
            {"model_type": "wav2vec2", **(config or {})}, apply_spec_augment=False, layerdrop=0.0
        )
        self.width = self.wrapped.config.hidden_size

    @classmethod
    def pretrained(cls, source: str) -> tuple[dict[str, Any], Mapping[str, Tensor]]:
        return _wrapped.options_and_weights(_wrapped.fetch(source))

    def front_end(self, waveforms: Tensor) -> Tensor:
        centred = waveforms - waveforms.mean(1, keepdim=True)
        scaled = centred / (centred.square().mean(1, keepdim=True) + 1e-7).sqrt()
        return F.pad(scaled, (40, 40))[:, None]  # centres each 400-sample step on its own 320

    def trunk(self, features: Tensor) -> Tensor:
        layers = self.wrapped(features[:, 0], output_hidden_states=True).hidden_states
        return self.to_frames(sum(F.layer_norm(layer, (self.width,)) for layer in layers) / len(layers))  # type: ignore[arg-type]

    def layer_groups(self) -> list[list[nn.Parameter]]:
        return _wrapped.groups_of(self, self.wrapped.config.num_hidden_layers)
