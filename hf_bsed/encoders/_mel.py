"""Mel spectrograms for the front ends.

Constants are NumPy arrays rather than buffers, so they survive loading on the meta device, stay float32
when the model is cast, and take no room in checkpoints.
"""

from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor


def hann(length: int, period: int) -> NDArray[np.float64]:
    """A Hann window: periodic for `period = length`, symmetric for `length - 1`."""
    return 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / period)


def mel_filters(
    sampling_rate: int, fft_size: int, num_bands: int, low: float, high: float, kaldi: bool = False
) -> NDArray[np.float64]:
    """Triangles on the HTK mel scale, `(num_bands, fft_size // 2 + 1)`: straight in Hz, or in mel for `kaldi`."""
    places = np.arange(fft_size // 2 + 1) * sampling_rate / fft_size
    corners = np.linspace(np.log1p(low / 700), np.log1p(high / 700), num_bands + 2)[:, None]
    if kaldi:
        places = np.log1p(places / 700)
    else:
        corners = 700 * np.expm1(corners)
    left, peak, right = corners[:-2], corners[1:-1], corners[2:]
    filters = np.minimum((places - left) / (peak - left), (right - places) / (right - peak)).clip(0)
    filters[:, -1] *= not kaldi
    return filters


class MelSpectrogram:
    """Mel power (or magnitude) of frames that start every `hop` samples. The caller pads the audio.

    `prepare` is a matrix that multiplies each frame from the right before the window does.
    """

    def __init__(
        self,
        window: NDArray[Any],
        hop: int,
        filters: NDArray[Any],
        magnitude: bool = False,
        prepare: NDArray[Any] | None = None,
    ) -> None:
        self.window, self.hop, self.filters = window, hop, filters
        self.magnitude, self.prepare = magnitude, prepare
        self.fft_size = 2 * (filters.shape[1] - 1)

    def __call__(self, waveforms: Tensor, filters: NDArray[Any] | None = None) -> Tensor:
        """`(batch_size, num_samples)` to `(batch_size, num_bands, num_hops)`."""

        def constant(array: NDArray[Any]) -> Tensor:
            return torch.from_numpy(np.ascontiguousarray(array, dtype=np.float32)).to(waveforms.device)

        filters = self.filters if filters is None else filters
        if torch.jit.is_tracing():
            # onnxruntime convolves faster than it transforms, and only the bins in use need computing.
            bins = np.flatnonzero(filters.any(0))
            phase = 2 * np.pi * np.outer(bins, np.arange(len(self.window))) / self.fft_size
            basis = np.concatenate([np.cos(phase), np.sin(phase)]) * self.window
            basis = basis if self.prepare is None else basis @ self.prepare.T
            parts = F.conv1d(waveforms[:, None], constant(basis)[:, None], stride=self.hop)
            real, imaginary = (parts * parts).split(len(bins), dim=1)
            power = real + imaginary
            return constant(filters[:, bins]) @ (power.sqrt() if self.magnitude else power)
        frames = waveforms.unfold(-1, len(self.window), self.hop)
        if self.prepare is not None:
            frames = frames @ constant(self.prepare)
        spectrum = torch.fft.rfft(frames * constant(self.window), self.fft_size)
        if self.magnitude:
            return (spectrum.abs() @ constant(filters.T)).mT
        return (torch.view_as_real(spectrum).square_().flatten(-2) @ constant(filters.T.repeat(2, axis=0))).mT


def reflect(waveforms: Tensor, left: int, right: int) -> Tensor:
    """Pad by mirroring, without repeating the edge sample."""
    return F.pad(waveforms[:, None], (left, right), mode="reflect")[:, 0]
