"""BEATs (Chen et al., 2022): a transformer on 16 x 16 patches, with gated relative position bias.

Parameters keep the names of the published checkpoints.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from transformers import GradientCheckpointingLayer

from ..audio.spectra import hann, mel_filters
from ..core.timing import Timing
from ._contract import Encoder, parameters_of
from ._mel import MelSpectrogram, kaldi_preparation

_WIDTH = 768
_HEADS = 12
_DEEP_NORM = 24**0.25  # belongs to the trained depth of 12, however many layers are kept


def buckets(offsets: Tensor) -> Tensor:
    """The row of the bias table for each key position minus query position."""
    distance = offsets.abs()
    far = 80 + (80 * (distance.clamp_min(80).double() / 80).log() / math.log(10)).long()
    bucket = torch.where(distance < 80, distance, far.clamp_max(159))
    return torch.where(offsets > 0, bucket + 160, bucket)


class _GatedAttention(nn.Module):
    def __init__(self, dropout: float) -> None:
        super().__init__()
        self.q_proj, self.k_proj, self.v_proj, self.out_proj = (nn.Linear(_WIDTH, _WIDTH) for _ in range(4))
        self.grep_linear = nn.Linear(_WIDTH // _HEADS, 8)
        self.grep_a = nn.Parameter(torch.ones(1, _HEADS, 1, 1))
        self.dropout = dropout

    def reset_parameters(self) -> None:
        nn.init.ones_(self.grep_a)

    def forward(self, tokens: Tensor, bias: Tensor) -> Tensor:
        shape = (-1, int(tokens.shape[1]), _HEADS, _WIDTH // _HEADS)
        query, key, value = (p(tokens).reshape(shape).transpose(1, 2) for p in (self.q_proj, self.k_proj, self.v_proj))
        first, second = (half.sum(-1, keepdim=True).sigmoid() for half in self.grep_linear(query).split(4, dim=-1))
        mask = (first * (second * self.grep_a - 1) + 2).to(query.dtype) * bias.to(query.dtype)
        mixed = F.scaled_dot_product_attention(query, key, value, mask, self.dropout if self.training else 0.0)
        return self.out_proj(mixed.transpose(1, 2).flatten(2))


class _Layer(GradientCheckpointingLayer):
    def __init__(self, dropout: float) -> None:
        super().__init__()
        self.self_attn = _GatedAttention(dropout)
        self.self_attn_layer_norm = nn.LayerNorm(_WIDTH)
        self.fc1 = nn.Linear(_WIDTH, 4 * _WIDTH)
        self.fc2 = nn.Linear(4 * _WIDTH, _WIDTH)
        self.final_layer_norm = nn.LayerNorm(_WIDTH)
        self.dropout = nn.Dropout(dropout)

    def forward(self, tokens: Tensor, bias: Tensor) -> Tensor:
        tokens = self.self_attn_layer_norm(_DEEP_NORM * tokens + self.dropout(self.self_attn(tokens, bias)))
        return self.final_layer_norm(_DEEP_NORM * tokens + self.dropout(self.fc2(F.gelu(self.fc1(tokens)))))


class _PositionConvolution(nn.Module):
    """A grouped convolution whose weight has one learned norm for each tap."""

    def __init__(self) -> None:
        super().__init__()
        self.weight_g = nn.Parameter(torch.empty(1, 1, 128))
        self.weight_v = nn.Parameter(torch.empty(_WIDTH, _WIDTH // 16, 128))
        self.bias = nn.Parameter(torch.empty(_WIDTH))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        nn.init.ones_(self.weight_g)
        nn.init.normal_(self.weight_v, std=0.006)
        nn.init.zeros_(self.bias)

    def forward(self, tokens: Tensor) -> Tensor:
        weight = self.weight_v * (self.weight_g / (self.weight_v * self.weight_v).sum((0, 1), keepdim=True).sqrt())
        return F.conv1d(tokens.transpose(1, 2), weight, self.bias, padding=64, groups=16)[..., :-1].transpose(1, 2)


class BeatsEncoder(Encoder):
    """Options: `num_layers` (the lowest ones are kept), `dropout`, and `layer_drop`, the chance to skip a layer."""

    fixed_timing = True
    learning_rate = 5e-5

    def __init__(self, timing: Timing, num_layers: int = 12, dropout: float = 0.1, layer_drop: float = 0.05) -> None:
        super().__init__(timing)
        filters = mel_filters(16_000, 512, 128, 20, 8000, kaldi=True)
        self.mel = MelSpectrogram(hann(400, 399) ** 0.85, 160, filters, prepare=kaldi_preparation(400))
        self.patch_embedding = nn.Conv2d(1, 512, 16, stride=16, bias=False)
        self.layer_norm = nn.LayerNorm(512)
        self.post_extract_proj = nn.Linear(512, _WIDTH)
        self.pos_conv = _PositionConvolution()
        self.input_norm = nn.LayerNorm(_WIDTH)
        self.relative_attention_bias = nn.Embedding(320, _HEADS)
        self.layers = nn.ModuleList(_Layer(dropout) for _ in range(num_layers))
        self.dropout = nn.Dropout(dropout)
        self.layer_drop = layer_drop
        self.width = _WIDTH

    def front_end(self, waveforms: Tensor) -> Tensor:
        return (self.mel(waveforms * 32768).clamp_min(2**-23).log() - 15.41663) / (2 * 6.55582)

    def tokens(self, features: Tensor) -> Tensor:
        """The transformer's output: eight tokens, from low to high bands, for every 16 hops."""
        patches = self.patch_embedding(features.transpose(1, 2)[:, None]).flatten(2).transpose(1, 2)
        tokens = self.dropout(self.post_extract_proj(self.layer_norm(patches)))
        tokens = self.dropout(self.input_norm(tokens + F.gelu(self.pos_conv(tokens))))
        count = int(tokens.shape[1])
        rows = buckets(torch.arange(1 - count, count)).to(tokens.device)
        places = torch.arange(count, device=tokens.device)
        bias = self.relative_attention_bias(rows).transpose(0, 1)[:, places - places[:, None] + count - 1]
        for layer in self.layers:
            if not (self.training and torch.rand(()) < self.layer_drop):
                tokens = layer(tokens, bias)
        return tokens

    def trunk(self, features: Tensor) -> Tensor:
        return self.to_frames(self.tokens(features))  # pooled over the flat sequence, as the published heads expect

    def layer_groups(self) -> list[list[nn.Parameter]]:
        stem = (self.patch_embedding, self.layer_norm, self.post_extract_proj, self.pos_conv, self.input_norm)
        first, *rest = map(parameters_of, self.layers)
        return [parameters_of(*stem, self.relative_attention_bias) + first, *rest]
