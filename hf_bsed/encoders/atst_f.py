"""ATST-Frame (Li et al., 2024): a transformer with one token for every 40 ms."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from transformers import GradientCheckpointingLayer

from ..audio.spectra import hann, mel_filters
from ..core.timing import Timing
from ._contract import Encoder, parameters_of
from ._mel import MelSpectrogram, reflect

_WIDTH = 768
_HEADS = 12


class _Attention(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.qkv = nn.Linear(_WIDTH, 3 * _WIDTH, bias=False)
        self.proj = nn.Linear(_WIDTH, _WIDTH)

    def forward(self, tokens: Tensor) -> Tensor:
        parts = self.qkv(tokens).reshape(-1, int(tokens.shape[1]), 3, _HEADS, _WIDTH // _HEADS).permute(2, 0, 3, 1, 4)
        return self.proj(F.scaled_dot_product_attention(parts[0], parts[1], parts[2]).transpose(1, 2).flatten(2))


class _Block(GradientCheckpointingLayer):
    def __init__(self) -> None:
        super().__init__()
        self.norm1 = nn.LayerNorm(_WIDTH, 1e-6)
        self.attn = _Attention()
        self.norm2 = nn.LayerNorm(_WIDTH, 1e-6)
        self.fc1 = nn.Linear(_WIDTH, 4 * _WIDTH)
        self.fc2 = nn.Linear(4 * _WIDTH, _WIDTH)

    def forward(self, tokens: Tensor) -> Tensor:
        tokens = tokens + self.attn(self.norm1(tokens))
        return tokens + self.fc2(F.gelu(self.fc1(self.norm2(tokens))))


class AtstFrameEncoder(Encoder):
    """Option: `num_layers` (the lowest ones are kept)."""

    fixed_timing = True
    learning_rate = 5e-5

    def __init__(self, timing: Timing, num_layers: int = 12) -> None:
        super().__init__(timing)
        self.mel = MelSpectrogram(hann(1024, 1024), 160, mel_filters(16_000, 1024, 64, 60, 7800))
        self.patch_embed = nn.Linear(256, _WIDTH)
        self.pos_embed = nn.Parameter(torch.empty(1, 251, _WIDTH))
        self.blocks = nn.ModuleList(_Block() for _ in range(num_layers))
        self.norm_frame = nn.LayerNorm(_WIDTH, 1e-6)
        self.width = _WIDTH
        self.reset_parameters()

    def reset_parameters(self) -> None:
        nn.init.normal_(self.pos_embed, std=0.02)

    def front_end(self, waveforms: Tensor) -> Tensor:
        decibels = 10 * self.mel(reflect(waveforms, 512, 512)).clamp_min(1e-10).log10()
        # The authors take the peak of the whole batch, which lets a loud clip alter its neighbours.
        decibels = torch.maximum(decibels, decibels.amax((1, 2), keepdim=True) - 80).clamp(-50, 80)
        return 2 * (decibels + 79.6482) / (50.6842 + 79.6482) - 1

    def trunk(self, features: Tensor) -> Tensor:
        count = int(features.shape[2]) // 4
        patches = features[..., : 4 * count].reshape(-1, 64, count, 4).transpose(1, 2).flatten(2)
        tokens = self.patch_embed(patches) + self.pos_embed[:, 1 : count + 1]
        for block in self.blocks:
            tokens = block(tokens)
        return self.norm_frame(tokens)

    def layer_groups(self) -> list[list[nn.Parameter]]:
        groups = list(map(parameters_of, self.blocks))
        groups[0] += [self.pos_embed, *self.patch_embed.parameters()]
        groups[-1] += self.norm_frame.parameters()
        return groups
