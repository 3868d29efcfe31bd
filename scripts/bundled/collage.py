"""Endless unlabelled windows, cut from the corpus and bent far beyond what a clip's label would survive.

A student matches its teacher only on sounds like those that it was taught with, and the corpus is narrow. These
windows fill the space between and around its clips. They are made in whole batches.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from corpus.clip import RATE
from scipy.fft import next_fast_len
from torch import Tensor, nn
from torch.nn import functional

#: How much of all that is drawn comes from clips of each role.
_SHARES = {"event": 0.62, "other": 0.12, "background": 0.1, "unlabelled": 0.16}
#: For each layer of a window: the chance that it sounds, and its least and greatest level in decibels.
_LAYERS = ((1.0, 0, 0), (0.65, -20, 6), (0.35, -30, 0))
_NUM_SPEEDS = 12  # in one batch
_FADE = 48  # samples


def _uniform(like: Tensor, low: float, high: float) -> Tensor:
    """A random number for each row, `(num_rows, 1)`."""
    return torch.empty(len(like), 1, device=like.device).uniform_(low, high)


def _log_uniform(like: Tensor, low: float, high: float) -> Tensor:
    return _uniform(like, np.log(low), np.log(high)).exp()


def _chance(like: Tensor, chance: float) -> Tensor:
    return _uniform(like, 0, 1) < chance


def _levelled(waves: Tensor) -> Tensor:
    return waves / (waves.std(1, keepdim=True) + 1e-7)


def _probabilities(clips: Sequence[Mapping[str, Any]]) -> Tensor:
    """Classes come nearly evenly, and within a class each source recording equally often."""
    kinds = [(clip["role"], clip["events"][0]["label"] if clip["events"] else "") for clip in clips]
    sizes = Counter(zip(kinds, (clip["group"] for clip in clips), strict=True))
    groups = Counter(kind for kind, _ in sizes)
    weights = [c["weight"] * groups[k] ** -0.7 / sizes[k, c["group"]] for k, c in zip(kinds, clips, strict=True)]
    totals = {role: sum(w for w, k in zip(weights, kinds, strict=True) if k[0] == role) for role in _SHARES}
    return torch.tensor([w * _SHARES[role] / totals[role] for w, (role, _) in zip(weights, kinds, strict=True)])


class Collages(nn.Module):
    """Makes windows of `size` samples from decoded `clips`, whose events have some of `labels`."""

    samples: Tensor
    firsts: Tensor
    lengths: Tensor
    probabilities: Tensor
    holds: Tensor

    def __init__(self, clips: Sequence[Mapping[str, Any]], labels: Sequence[str], size: int) -> None:
        super().__init__()
        self.size = size
        sounds = [clip["audio"]["array"] for clip in clips]
        lengths = torch.tensor([len(sound) for sound in sounds])
        held = [{event["label"] for event in clip["events"]} for clip in clips]
        for name, value in {
            "samples": torch.cat([torch.from_numpy(sound / (np.abs(sound).max() + 1e-9)).half() for sound in sounds]),
            "firsts": lengths.cumsum(0) - lengths,
            "lengths": lengths,
            "probabilities": _probabilities(clips),
            "holds": torch.tensor([[label in own for label in labels] for own in held]),
        }.items():
            self.register_buffer(name, value, persistent=False)

    @torch.no_grad()
    def forward(self, count: int) -> tuple[Tensor, Tensor]:
        """Windows `(count, size)`, and whether each has a clip of each label in it, `(count, num_labels)`."""
        clips = torch.multinomial(self.probabilities, count * len(_LAYERS), replacement=True)
        spectra = torch.cat([self._spectra(own) for own in clips.chunk(_NUM_SPEEDS)])
        order, responses = torch.randperm(len(clips), device=clips.device).view(-1, count), self._responses(count)
        windows = _levelled(torch.fft.irfft(self._noise(count), self.size)) * 10 ** (_uniform(responses, -60, -10) / 20)
        holds = torch.zeros_like(self.holds[:1])
        for layer, (rows, (chance, low, high)) in enumerate(zip(order, _LAYERS, strict=True)):
            is_on = _chance(rows, chance)
            waves = _levelled(torch.fft.irfft(spectra[rows] * responses.roll(layer, 0), self.size))
            windows += waves * (is_on * 10 ** (_uniform(rows, low, high) / 20))
            holds = holds | (self.holds[clips[rows]] & is_on)
        return self._recorded(windows), holds

    def _spectra(self, clips: Tensor) -> Tensor:
        """The spectra of windows of these clips, all at one random speed: a longer cut in as few bins is faster."""
        octaves = float(torch.randn(()).clamp(-2.5, 2.5)) * (0.45 if torch.rand(()) < 0.5 else 0.15)
        unit = self.size // 100
        cuts = self._cuts(clips, unit * next_fast_len(round(100 * 2**octaves)))
        spectra = torch.fft.rfft(cuts)
        return functional.pad(spectra, (0, self.size // 2 + 1 - spectra.shape[1]))

    def _cuts(self, clips: Tensor, size: int) -> Tensor:
        """Each clip or a bit of it, perhaps backwards, repeated with or without pauses through some of the window."""
        whole, is_bit = self.lengths[clips, None], _chance(clips, 0.2)
        length = torch.where(is_bit, (RATE * _log_uniform(clips, 0.07, 2.5)).long().minimum(whole), whole)
        first = self.firsts[clips, None] + ((whole - length) * _uniform(clips, 0, 1) ** 3).long()
        pause = (length.clamp(max=2 * RATE) * _uniform(clips, -1, 1.5).clamp_min(0)).long()
        times = torch.arange(size, device=clips.device, dtype=torch.int32)
        places = (times + ((length + pause) * _uniform(clips, 0, 1)).int()) % (length + pause).int()
        left = length.int() - 1 - places
        middle = size * _uniform(clips, 0, 1)
        reach = size * torch.where(_chance(clips, 0.4), _log_uniform(clips, 0.04, 0.6), 2)
        envelope = (torch.minimum(places.minimum(left), reach - (times - middle).abs()) / _FADE).clamp(0, 1)
        places = torch.where(_chance(clips, 0.05), left, places) * (left >= 0)
        return self.samples[first + places] * envelope

    def _tones(self, like: Tensor, decibels: float) -> Tensor:
        """Smooth random gains for each bin, which vary more quickly at low frequencies."""
        corners = torch.randn(len(like), 1, 12, device=like.device) * _uniform(like, 0, decibels)[..., None]
        curves = 10 ** (functional.interpolate(corners, size=1024, mode="linear")[:, 0] / 20)
        return curves[:, (torch.linspace(0, 1, self.size // 2 + 1, device=like.device).sqrt() * 1023).long()]

    def _noise(self, count: int) -> Tensor:
        noise = torch.randn(count, self.size // 2 + 1, dtype=torch.complex64, device=self.samples.device)
        slopes = torch.linspace(30, RATE / 2, noise.shape[1], device=noise.device) ** _uniform(noise, -1.2, 0)
        return noise * (slopes * self._tones(noise, 6))

    def _responses(self, count: int) -> Tensor:
        """The frequency responses of rooms, from none to a hall, with a microphone's tone and band limits."""
        tails = torch.randn(count, RATE, device=self.samples.device)
        tails *= (-torch.arange(RATE, device=tails.device) / (RATE * _log_uniform(tails, 0.01, 0.25))).exp()
        tails *= _chance(tails, 0.6) * 10 ** (_uniform(tails, -18, 10) / 20) / tails.norm(dim=1, keepdim=True)
        tails[:, 0] = 1
        hertz = torch.linspace(1, RATE / 2, self.size // 2 + 1, device=tails.device)
        band = (1 + (hertz / _log_uniform(tails, 2500, 60_000)) ** 12) * (
            1 + (_log_uniform(tails, 10, 400) / hertz) ** 4
        )
        return torch.fft.rfft(tails, self.size) * (self._tones(tails, 8) * band.rsqrt())

    @staticmethod
    def _recorded(windows: Tensor) -> Tensor:
        """Automatic gain and overload."""
        peaks = functional.max_pool1d(windows.abs()[:, None], RATE // 50)
        held = functional.max_pool1d(functional.pad(peaks, (8, 1)), 10, 1)
        gains = (held / held.amax(2, True) + 0.02) ** -_uniform(windows, -0.8, 0.8).clamp_min(0)[..., None]
        windows = windows * functional.interpolate(gains, size=windows.shape[1], mode="linear")[:, 0]
        drive = torch.where(_chance(windows, 0.2), _log_uniform(windows, 1, 10), 0.2)
        return (windows * (drive / (windows.abs().amax(1, True) + 1e-9))).tanh()
