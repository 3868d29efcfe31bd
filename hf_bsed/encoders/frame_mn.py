"""Frame-wise MobileNetV3 (Schmid et al., 2025), with an optional GRU (MN-GRU; Morocutti et al., 2025).

Parameters keep the names of the published checkpoints.
"""

import numpy as np
import torch
from torch import Tensor, nn
from transformers import GradientCheckpointingLayer

from ..audio.spectra import hann, mel_filters
from ..core.timing import Timing
from ..nn.gru import BiGru
from ._contract import Encoder, parameters_of
from ._mel import MelSpectrogram, reflect

# Kernel, stride over (bands, time), expanded and output channels at width 1, squeeze-and-excitation.
_STAGES = (
    (3, (1, 1), 16, 16, False),
    (3, (2, 2), 64, 24, False),
    (3, (2, 1), 72, 24, False),
    (5, (1, 1), 72, 40, True),
    (5, (1, 1), 120, 40, True),
    (5, (2, 1), 120, 40, True),
    (3, (1, 1), 240, 80, False),
    (3, (2, 1), 200, 80, False),
    (3, (1, 1), 184, 80, False),
    (3, (1, 1), 184, 80, False),
    (3, (2, 1), 480, 112, True),
    (3, (1, 1), 672, 112, True),
    (5, (1, 1), 672, 160, True),
    (5, (1, 1), 960, 160, True),
    (5, (2, 1), 960, 160, True),
)
_RELU_STAGES = 6


def _rounded(channels: float) -> int:
    nearest = max(8, int(channels + 4) // 8 * 8)
    return nearest + 8 if nearest < 0.9 * channels else nearest


def _unit(
    inputs: int,
    outputs: int,
    activation: type[nn.Module],
    kernel: int = 1,
    stride: tuple[int, int] = (1, 1),
    groups: int = 1,
) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2, groups=groups, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs, eps=1e-3, momentum=0.01), activation())


class _Excitation(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        squeezed = _rounded(channels // 4)
        self.fc1 = nn.Linear(channels, squeezed)
        self.fc2 = nn.Linear(squeezed, channels)

    def forward(self, maps: Tensor) -> Tensor:
        return maps * self.fc2(self.fc1(maps.mean((2, 3))).relu()).sigmoid()[..., None, None]


class _InvertedResidual(GradientCheckpointingLayer):
    def __init__(self, index: int, inputs: int, width: float) -> None:
        super().__init__()
        kernel, stride, expanded, outputs, excite = _STAGES[index]
        expanded = _rounded(width * expanded)
        self.outputs = _rounded(width * outputs)
        activation = nn.ReLU if index < _RELU_STAGES else nn.Hardswish
        self.block = nn.Sequential(
            *([_unit(inputs, expanded, activation)] if expanded != inputs else []),
            _unit(expanded, expanded, activation, kernel, stride, groups=expanded),
            *([_Excitation(expanded)] if excite else []),
            _unit(expanded, self.outputs, nn.Identity),
        )
        self.has_skip = stride == (1, 1) and inputs == self.outputs

    def forward(self, maps: Tensor) -> Tensor:
        return self.block(maps) + maps if self.has_skip else self.block(maps)


class FrameMobileNetEncoder(Encoder):
    """Options: `width` (1.0 is mn10, 0.6 is mn06), and `gru_size` (0 for none)."""

    fixed_timing = True
    prefers_cpu_to_mps = True

    def __init__(self, timing: Timing, width: float = 1.0, gru_size: int = 0) -> None:
        super().__init__(timing)
        self.mel = MelSpectrogram(np.pad(hann(400, 399), 56), 160, mel_filters(16_000, 512, 128, 0, 7000, kaldi=True))
        channels = _rounded(16 * width)
        self.features = nn.Sequential(_unit(1, channels, nn.Hardswish, 3, (2, 2)))
        for index in range(len(_STAGES)):
            self.features.append(stage := _InvertedResidual(index, channels, width))
            channels = stage.outputs
        self.features.append(_unit(channels, 6 * channels, nn.Hardswish))
        self.gru = BiGru(6 * channels, gru_size, 2) if gru_size else None
        self.width = 2 * gru_size or 6 * channels

    def front_end(self, waveforms: Tensor) -> Tensor:
        filters = None
        if self.training:  # the band edges wander, as in the authors' training
            filters = mel_filters(
                16_000, 512, 128, int(torch.randint(10, ())), int(torch.randint(6001, 8001, ())), kaldi=True
            )
        emphasised = waveforms[:, 1:] - 0.97 * waveforms[:, :-1]
        return (self.mel(reflect(emphasised, 256, 256), filters).clamp_min(1e-7).log() + 4.5) / 5

    def trunk(self, features: Tensor) -> Tensor:
        frames = self.features(features[:, None])[:, :, 0].transpose(1, 2)
        return frames if self.gru is None else self.gru.states(frames)

    def layer_groups(self) -> list[list[nn.Parameter]]:
        return [parameters_of(part) for part in (*self.features, self.gru) if part is not None]
