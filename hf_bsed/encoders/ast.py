"""The Audio Spectrogram Transformer (Gong et al., 2021). Its tokens are 0.1 s apart, so boundaries are coarse."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..audio.spectra import hann, mel_filters
from ..core.errors import BsedError
from ..core.timing import Timing
from ._mel import MelSpectrogram, kaldi_preparation
from ._wrapped import WrappedEncoder

#: Of AudioSet's features, by which the published models normalise.
_MEAN = -4.2677393
_SPREAD = 4.5689974
_HOP = 160


class AstEncoder(WrappedEncoder):
    """Option: `config`, the wrapped model's."""

    model_types = ("audio-spectrogram-transformer",)

    def __init__(self, timing: Timing, config: Mapping[str, Any] | None = None) -> None:
        super().__init__(timing, {**(config or {}), "model_type": self.model_types[0]})
        wrapped_config = self.wrapped.config
        if wrapped_config.max_length * _HOP < timing.window_samples - 400:
            seconds = wrapped_config.max_length / 100
            raise BsedError(f"This AST takes {seconds:g} s of audio, and windows last {timing.window_length:g} s.")
        filters = mel_filters(16_000, 512, wrapped_config.num_mel_bins, 20, 8000, kaldi=True)
        self.mel = MelSpectrogram(hann(400, 399), _HOP, filters, prepare=kaldi_preparation(400))
        count = (wrapped_config.max_length - wrapped_config.patch_size) // wrapped_config.time_stride + 1
        # Each frame lies between the centres of two columns of patches.
        centres = (np.arange(count) * wrapped_config.time_stride + (wrapped_config.patch_size - 1) / 2) * _HOP + 200
        frames = (np.arange(timing.num_frames) + 0.5) * timing.frame_samples
        self._spread = np.stack([np.interp(frames, centres, column) for column in np.eye(count)], axis=1)

    def front_end(self, waveforms: Tensor) -> Tensor:
        levels = self.mel(waveforms).clamp_min(2**-23).log()
        return (F.pad(levels, (0, self.wrapped.config.max_length - int(levels.shape[2]))) - _MEAN) / (2 * _SPREAD)

    def trunk(self, features: Tensor) -> Tensor:
        tokens = self.wrapped(features.transpose(1, 2)).last_hidden_state[:, 2:]  # after two class tokens
        count = self._spread.shape[1]
        columns = tokens.reshape(-1, int(tokens.shape[1]) // count, count, self.width).mean(1)
        return torch.from_numpy(self._spread.astype(np.float32)).to(columns) @ columns
