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

_RADIX = 16
_SAMPLES_IN_CACHE = 200_000  # a CPU takes twice as long over a large batch at once


def kaldi_preparation(size: int) -> NDArray[np.float64]:
    """Kaldi's filterbank removes each frame's mean and then applies pre-emphasis; both are one matrix."""
    emphasis = np.eye(size) - 0.97 * np.eye(size, k=1)
    emphasis[0, 0] -= 0.97
    return (np.eye(size) - 1 / size) @ emphasis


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
        self.window = window
        self.hop = hop
        self.filters = filters
        self.magnitude = magnitude
        self.prepare = prepare
        self.fft_size = 2 * (filters.shape[1] - 1)

    def __call__(self, waveforms: Tensor, filters: NDArray[Any] | None = None) -> Tensor:
        """`(batch_size, num_samples)` to `(batch_size, num_bands, num_hops)`."""
        filters = self.filters if filters is None else filters
        if torch.jit.is_tracing():  # onnxruntime multiplies matrices faster than it transforms
            factors = self.prepare is None and self.hop % _RADIX == 0 and self.fft_size % (2 * _RADIX) == 0
            power, bins = self._two_stage_power(waveforms) if factors else self._direct_power(waveforms, filters)
            weights = filters[:, bins] / np.bincount(bins)[bins]  # a bin may come twice
            return _constant(weights, power) @ (power.sqrt() if self.magnitude else power)
        if waveforms.device.type != "cpu":
            return self._by_fft(waveforms, filters).mT
        parts = waveforms.split(max(1, _SAMPLES_IN_CACHE // waveforms.shape[-1]))
        return torch.cat([self._by_fft(part, filters) for part in parts]).mT

    def _by_fft(self, waveforms: Tensor, filters: NDArray[Any]) -> Tensor:
        """`(batch_size, num_hops, num_bands)`."""
        frames = waveforms.unfold(-1, len(self.window), self.hop)
        if self.prepare is not None:
            frames = frames @ _constant(self.prepare, frames)
        spectrum = torch.fft.rfft(frames * _constant(self.window, frames), self.fft_size)
        if self.magnitude:
            return spectrum.abs() @ _constant(filters.T, frames)
        return torch.view_as_real(spectrum).square_().flatten(-2) @ _constant(filters.T.repeat(2, axis=0), frames)

    def _direct_power(self, waveforms: Tensor, filters: NDArray[Any]) -> tuple[Tensor, NDArray[Any]]:
        """The power of the bins in use, by one convolution, and those bins."""
        bins = np.flatnonzero(filters.any(0))
        phase = 2 * np.pi * np.outer(bins, np.arange(len(self.window))) / self.fft_size
        basis = np.concatenate([np.cos(phase), np.sin(phase)]) * self.window
        basis = basis if self.prepare is None else basis @ self.prepare.T
        parts = F.conv1d(waveforms[:, None], _constant(basis, waveforms)[:, None], stride=self.hop)
        real, imaginary = (parts * parts).split(len(bins), dim=1)
        return real + imaginary, bins

    def _two_stage_power(self, waveforms: Tensor) -> tuple[Tensor, NDArray[Any]]:
        """The same in a fifth of the work, by one step of the Cooley-Tukey FFT; the bins come in another order.

        Sample `n` of a frame is in strand `n % _RADIX`. A grouped convolution transforms each strand, and a matrix
        product combines them. Only half of those bins are needed, as the rest mirror them.
        """
        size = self.fft_size
        hop = self.hop
        taps = -(-len(self.window) // hop)
        count = (waveforms.shape[1] - len(self.window)) // hop + 1
        coarse = np.arange(size // _RADIX // 2 + 1)
        strands = np.arange(_RADIX)

        window = np.pad(self.window, (0, taps * hop - len(self.window)))
        waves = window * np.exp(-2j * np.pi * np.outer(coarse, np.arange(taps * hop)) / size)
        kernels = (
            np.concatenate([waves.real, waves.imag]).reshape(-1, taps, hop // _RADIX, _RADIX).transpose(3, 0, 2, 1)
        )
        rows = F.pad(waveforms, (0, hop))[:, : (count + taps - 1) * hop].reshape(-1, count + taps - 1, hop)
        by_strand = rows.transpose(1, 2)[:, np.arange(hop).reshape(-1, _RADIX).T.flatten().tolist()]
        first = F.conv1d(by_strand, _constant(kernels.reshape(-1, hop // _RADIX, taps), rows), groups=_RADIX)

        turn = np.exp(-2j * np.pi * np.outer(strands, strands) / _RADIX)
        turn = np.stack([turn, 1j * turn], axis=-1).reshape(_RADIX, -1)  # acts on (real, imaginary) pairs
        first = first.reshape(-1, 2 * _RADIX, len(coarse) * count)
        real, imaginary = (_constant(part, rows) @ first for part in (turn.real, turn.imag))
        bins = (strands[:, None] * (size // _RADIX) + coarse).flatten()
        return (real * real + imaginary * imaginary).reshape(-1, len(bins), count), np.minimum(bins, size - bins)


def _constant(array: NDArray[Any], like: Tensor) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(array, dtype=np.float32)).to(like.device)


def reflect(waveforms: Tensor, left: int, right: int) -> Tensor:
    """Pad by mirroring, without repeating the edge sample."""
    return F.pad(waveforms[:, None], (left, right), mode="reflect")[:, 0]
