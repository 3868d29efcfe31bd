"""Whisper's encoder, cut to the window's length."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn
from transformers import WhisperConfig
from transformers.audio_utils import mel_filter_bank
from transformers.models.whisper import modeling_whisper

from ..audio.spectra import hann
from ..core.timing import Timing
from . import _wrapped
from ._contract import Encoder, parameters_of
from ._mel import MelSpectrogram, reflect

_SIZES = ("num_mel_bins", "d_model", "encoder_layers", "encoder_attention_heads", "encoder_ffn_dim")
_POSITIONS = 500  # of 20 ms


class WhisperEncoder(Encoder):
    """Option: `config`, arguments of `WhisperConfig`; its defaults are the size of `openai/whisper-tiny`."""

    fixed_timing = True
    learning_rate = 5e-5
    model_types = ("whisper",)

    def __init__(self, timing: Timing, config: Mapping[str, Any] | None = None) -> None:
        super().__init__(timing)
        settings = WhisperConfig(**(config or {}), max_source_positions=_POSITIONS, attn_implementation="sdpa")
        filters = mel_filter_bank(201, settings.num_mel_bins, 0, 8000, 16_000, norm="slaney", mel_scale="slaney")
        self.mel = MelSpectrogram(hann(400, 400), 160, filters.T)
        self.whisper = modeling_whisper.WhisperEncoder(settings)
        self.width = settings.d_model

    @classmethod
    def pretrained(cls, source: str) -> tuple[dict[str, Any], Mapping[str, Tensor]]:
        model = _wrapped.fetch(source)
        weights = {f"whisper.{name}": value for name, value in model.encoder.state_dict().items()}
        weights["whisper.embed_positions.weight"] = weights["whisper.embed_positions.weight"][:_POSITIONS]
        return {"config": {name: getattr(model.config, name) for name in _SIZES}}, weights

    def front_end(self, waveforms: Tensor) -> Tensor:
        levels = self.mel(reflect(waveforms, 200, 200))[..., :-1].clamp_min(1e-10).log10()
        return (torch.maximum(levels, levels.amax((1, 2), keepdim=True) - 8) + 4) / 4

    def trunk(self, features: Tensor) -> Tensor:
        return self.to_frames(self.whisper(features).last_hidden_state)

    def layer_groups(self) -> list[list[nn.Parameter]]:
        whisper = self.whisper
        groups = list(map(parameters_of, whisper.layers))
        groups[0] += parameters_of(whisper.conv1, whisper.conv2, whisper.embed_positions)
        groups[-1] += whisper.layer_norm.parameters()
        return groups
