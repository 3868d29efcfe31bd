"""A small CRNN that trains in minutes on a CPU and ignores the recording level.

Most of its work happens at half the frame rate; a skip connection brings back the detail that boundaries need.
"""

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from transformers import GradientCheckpointingLayer

from ..audio.spectra import hann, mel_filters
from ..core.errors import BsedError
from ..core.timing import Timing
from ..nn.gru import BiGru
from ._contract import Encoder, parameters_of
from ._mel import MelSpectrogram, reflect

_SILENCE = 1e-9  # mel power of about one step of 16-bit audio; weaker hops do not count towards the level
_FLOOR = 1e-6  # of the window's level
_SCALE = 4.0  # natural-log units in one unit of the features


class _Conv(nn.Conv2d):
    """Convolves maps of (time, frequency). Exports swap the two, as onnxruntime is quicker along a long last axis."""

    def forward(self, maps: Tensor) -> Tensor:
        if torch.jit.is_tracing():
            return F.conv2d(maps, self.weight.transpose(2, 3), None, self.stride[::-1], 1)
        return super().forward(maps)


def _by_frame(maps: Tensor) -> Tensor:
    """Maps as `(batch_size, num_frames, num_bands * channels)`."""
    if torch.jit.is_tracing():
        return maps.transpose(1, 2).flatten(1, 2).transpose(1, 2)
    return maps.permute(0, 2, 3, 1).flatten(2)


def _unit(inputs: int, outputs: int, stride: tuple[int, int] = (1, 1)) -> nn.Sequential:
    return nn.Sequential(_Conv(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs))


class _Dense(nn.Module):
    """Linear layer, batch norm and ReLU on each frame of `(batch_size, num_frames, inputs)`."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, outputs, bias=False)
        self.norm = nn.BatchNorm1d(outputs)

    def forward(self, frames: Tensor) -> Tensor:
        rows = self.norm(self.linear(frames.flatten(0, 1))).relu_()
        return rows.reshape(-1, frames.shape[1], self.linear.out_features)


class _Stage(GradientCheckpointingLayer):
    """A strided convolution and `depth` residual ones."""

    def __init__(self, inputs: int, outputs: int, stride: tuple[int, int], depth: int) -> None:
        super().__init__()
        self.entry = _unit(inputs, outputs, stride=stride)
        self.residuals = nn.ModuleList(_unit(outputs, outputs) for _ in range(depth))

    def forward(self, maps: Tensor) -> Tensor:
        maps = self.entry(maps).relu_()
        for residual in self.residuals:
            maps = residual(maps).add_(maps).relu_()
        return maps


class LightEncoder(Encoder):
    """Options:

    num_bands: mel bands, a multiple of 16.
    channels, depths: width and number of residual convolutions of the four stages.
    hidden_size: of each direction of the GRU.
    fft_size: samples in a spectrogram column; by default the power of two next to three hops.
    min_frequency, max_frequency: the analysed range in Hz.
    level_exponent: the window's level is this power mean of its loudness; below 1, a loud click counts for less.
    branches: further trunks of the same shape, whose embeddings are appended. Labels added to a model learn in one.
    """

    learning_rate = 3e-3
    optimizer = "muon"
    needs_regularisation = True
    has_branches = True
    cpu_batch_size = 16  # windows share the steps of its GRUs
    prefers_cpu_to_mps = True

    def __init__(
        self,
        timing: Timing,
        num_bands: int = 64,
        channels: Sequence[int] = (16, 32, 48, 64),
        depths: Sequence[int] = (0, 0, 1, 1),
        hidden_size: int = 64,
        dropout: float = 0.1,
        fft_size: int | None = None,
        min_frequency: float = 40.0,
        max_frequency: float | None = None,
        level_exponent: float = 1.0,
        branches: int = 0,
    ) -> None:
        super().__init__(timing)
        if num_bands % 16 or num_bands < 16:
            raise BsedError(f"num_bands must be a multiple of 16, not {num_bands}.")
        hop = timing.hop_samples(4)
        self.level_exponent = level_exponent
        fft_size = fft_size or max(1 << (3 * hop - 1).bit_length(), 4 * num_bands)
        high = min(max_frequency or timing.sampling_rate, 0.475 * timing.sampling_rate)  # resamplers differ above
        filters = mel_filters(timing.sampling_rate, fft_size, num_bands, min_frequency, high)
        self.mel = MelSpectrogram(hann(fft_size, fft_size), hop, filters / fft_size)
        strides = [(2, 2), (2, 2), (2, 2), (1, 2)]
        self.stages = nn.ModuleList(map(_Stage, [2, *channels], channels, strides, depths))
        self.collapse = _Dense(channels[3] * num_bands // 16, 2 * hidden_size)
        self.gru = BiGru(2 * hidden_size, hidden_size)
        self.detail = _Dense(channels[1] * num_bands // 4, hidden_size // 2)
        self.widen = nn.Linear(2 * hidden_size, 2 * hidden_size)
        self.fuse = _Dense(hidden_size + 3 * (hidden_size // 2), hidden_size)
        self.dropout = nn.Dropout(dropout)
        self.branches: Any = nn.ModuleList(
            LightEncoder(timing, num_bands, channels, depths, hidden_size, dropout, fft_size) for _ in range(branches)
        )
        self.width = 2 * hidden_size * (1 + branches)
        # How many pairs of frames the spectrogram and the convolutions reach to each side.
        hops = fft_size // hop + sum(
            step + depth * min(2 * step, 8) for step, depth in zip((1, 2, 4, 8), depths, strict=False)
        )
        self._reach = -(-hops // 8)

    @classmethod
    def options_from_scratch(cls, timing: Timing, has_long_events: bool) -> dict[str, Any]:
        options = {"level_exponent": 0.25, "num_bands": 32 if timing.sampling_rate <= 8000 else 64}
        return {**options, "dropout": 0.2} if has_long_events else options

    def needed_samples(self, num_samples: Any) -> Any:
        # Beyond their reach the convolutions give one value all through the padding, so `_restore` repeats it.
        size = self.timing.window_samples
        pair = 2 * self.timing.frame_samples
        spare = size - (2 * self._reach + 2) * pair - num_samples
        spare = (spare + abs(spare)) // 2  # at least 0; a traced graph would freeze a branch or `max`
        return size if self.training else size - spare // pair * pair

    def _restore(self, frames: Tensor, per_pair: int) -> Tensor:
        """`(batch_size, count, width)` of a window that `needed_samples` shortened, as if it were whole."""
        whole = -(-self.timing.num_frames * per_pair // 2)
        count = frames.shape[1]
        if not torch.jit.is_tracing() and count == whole:
            return frames
        places = torch.arange(whole, device=frames.device)
        steady = places.clamp(max=count - per_pair * (self._reach + 1))
        restored = frames.index_select(1, torch.maximum(steady, places - (whole - count)))
        return restored.reshape(-1, whole, int(frames.shape[2]))

    def front_end(self, waveforms: Tensor) -> Tensor:
        # Each stride of 2 centres on the even column, so this padding centres a frame on its own samples.
        left = self.mel.fft_size // 2 - 2 * self.mel.hop
        right = self.mel.fft_size - self.mel.hop - left
        power = self.mel(reflect(waveforms[:, max(-left, 0) :], max(left, 0), right))
        loudness = power.mean(1, keepdim=True)
        sounding = (loudness > _SILENCE / 100).float().sum(2, keepdim=True)
        mean = loudness.pow(self.level_exponent).sum(2, keepdim=True) / (sounding + 1)
        level = mean.pow(1 / self.level_exponent) + _SILENCE
        return (power / (level * _FLOOR) + 1).log() / _SCALE

    def trunk(self, features: Tensor) -> Tensor:
        # A second channel shows each band against its own average, which hides the microphone and steady noise.
        weight = (features.mean(1, keepdim=True) * 4).clamp(0, 1)
        average = (features * weight).sum(2, keepdim=True) / (weight.sum(2, keepdim=True) + 1)
        planes = [features - 2, (features - average) * weight * 2]
        if torch.jit.is_tracing():
            maps = torch.stack(planes, dim=1)
        else:
            maps = torch.stack([plane.mT for plane in planes], dim=-1).permute(0, 3, 1, 2)  # channels last
        fine = self.stages[1](self.stages[0](maps))
        coarse = self.stages[3](self.stages[2](fine))
        coarse = self._restore(self.collapse(self.dropout(_by_frame(coarse))), 1)
        context = self.widen(self.dropout(coarse + self.gru.states(coarse)))
        context = context.reshape(-1, 2 * int(context.shape[1]), self.widen.out_features // 2)
        context = context[:, : self.timing.num_frames]
        detail = F.pad(self._restore(self.detail(_by_frame(fine)), 2), (0, 0, 1, 1))
        fused = self.fuse(torch.cat([context, detail[:, :-2], detail[:, 1:-1], detail[:, 2:]], dim=-1))
        return torch.cat([context, fused, *(branch.trunk(features) for branch in self.branches)], dim=-1)

    def apply_gain(self, features: Tensor, decibels: Tensor) -> Tensor:
        power = (features * _SCALE).expm1().clamp_min(0)  # Freq-MixStyle can push features under the floor
        return (power * 10 ** (decibels / 10)).log1p() / _SCALE

    def layer_groups(self) -> list[list[nn.Parameter]]:
        top = parameters_of(self.collapse, self.gru, self.detail, self.widen, self.fuse)
        trunks = [[*map(parameters_of, self.stages), top], *(branch.layer_groups() for branch in self.branches)]
        return [[weight for layer in layers for weight in layer] for layers in zip(*trunks, strict=True)]
