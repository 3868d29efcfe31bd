"""The CRNN of the DCASE 2023 task 4 baseline, which the paper trains from scratch."""

import numpy as np
from torch import Tensor, nn
from transformers import GradientCheckpointingLayer

from ..audio.spectra import mel_filters
from ..core.timing import Timing
from ..nn.gru import BiGru
from ._contract import Encoder, parameters_of
from ._mel import MelSpectrogram, reflect

_WIDTHS = (16, 32, 64, 128, 128, 128, 128)


class _GatedStage(GradientCheckpointingLayer):
    def __init__(self, inputs: int, outputs: int, time_pool: int, dropout: float) -> None:
        super().__init__()
        self.conv = nn.Conv2d(inputs, outputs, 3, padding=1)
        self.norm = nn.BatchNorm2d(outputs, eps=1e-3, momentum=0.99)
        self.gate = nn.Linear(outputs, outputs)
        self.dropout = nn.Dropout(dropout)
        self.pool = nn.AvgPool2d((time_pool, 2))

    def forward(self, maps: Tensor) -> Tensor:
        maps = self.norm(self.conv(maps)).permute(0, 2, 3, 1)
        return self.pool(self.dropout(self.gate(maps) * maps.sigmoid()).permute(0, 3, 1, 2))


class CrnnEncoder(Encoder):
    """A frame is four hops; the DCASE baseline's own timing is 64 ms frames.

    Options: `fft_size` (by default the baseline's 2048 at 40 ms and 16 kHz, in proportion elsewhere), `dropout`.
    """

    learning_rate = 3e-3
    prefers_cpu_to_mps = True

    def __init__(self, timing: Timing, fft_size: int | None = None, dropout: float = 0.5) -> None:
        super().__init__(timing)
        hop = timing.hop_samples(4)
        fft_size = fft_size or max(1 << (8 * hop - 1).bit_length(), 512)
        filters = mel_filters(timing.sampling_rate, fft_size, 128, 0, timing.sampling_rate / 2)
        self.mel = MelSpectrogram(np.hamming(fft_size), hop, filters, magnitude=True)
        self.stages = nn.ModuleList(
            _GatedStage(inputs, outputs, 2 if index < 2 else 1, dropout)
            for index, (inputs, outputs) in enumerate(zip((1, *_WIDTHS), _WIDTHS, strict=False))
        )
        self.gru = BiGru(128, 128, 2)
        self.dropout = nn.Dropout(dropout)
        self.width = 256

    def front_end(self, waveforms: Tensor) -> Tensor:
        half = self.mel.fft_size // 2
        decibels = (20 * self.mel(reflect(waveforms, half, half)).clamp_min(1e-5).log10()).clamp(-50, 80)
        low = decibels.amin((1, 2), keepdim=True)
        high = decibels.amax((1, 2), keepdim=True)
        return 2 * (decibels - low) / (high - low + 1e-8) - 1

    def trunk(self, features: Tensor) -> Tensor:
        maps = features.transpose(1, 2)[:, None]
        for stage in self.stages:
            maps = stage(maps)
        return self.dropout(self.gru.states(maps[..., 0].transpose(1, 2)))

    def layer_groups(self) -> list[list[nn.Parameter]]:
        return [*map(parameters_of, self.stages), parameters_of(self.gru)]
