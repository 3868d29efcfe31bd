"""Rendering planned scenes as power spectrograms, on the device that trains."""

from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from hf_bsed.detection.boundaries.features import NUM_BANDS, RATE, mel_power

from .bank import FULL_SCALE


class Mix(NamedTuple):
    """Tensors with an axis for the scenes, and then those noted."""

    rows: Tensor  # tracks, columns
    decibels: Tensor  # tracks, columns: above the background, in the band that stands out most
    peaks: Tensor  # tracks: the row with the voice's highest levels
    is_active: Tensor  # tracks, columns
    top: Tensor  # the number of bands that the recorder passes
    is_outdoors: Tensor


def uniform(low: float, high: float, *shape: int, like: Tensor) -> Tensor:
    return torch.empty(shape, device=like.device).uniform_(low, high)


def wander(knots: int, length: int, *shape: int, like: Tensor) -> Tensor:
    """Smooth random curves of about unit size, `(*shape, length)`."""
    points = torch.randn(1, int(np.prod(shape)), knots, device=like.device)
    return F.interpolate(points, length, mode="linear", align_corners=True).reshape(*shape, length)


def _gain(decibels: Tensor) -> Tensor:
    return (decibels * 0.23026).exp()


class Mixer:
    def __init__(self, levels: np.ndarray, device: torch.device) -> None:
        self._levels = torch.from_numpy(levels).to(device)
        noise = mel_power(np.random.default_rng(0).standard_normal(300 * RATE, dtype=np.float32))
        self._noise = torch.from_numpy(noise / noise.mean(0)).to(device)
        self._roughness = self._noise.std(0)

    def _power(self, rows: Tensor, shifts: Tensor | None) -> Tensor:
        levels = self._levels[rows]
        power = _gain((levels.float() - FULL_SCALE) / 2) * (levels > 0)
        if shifts is None:
            return power
        bands = torch.arange(NUM_BANDS, device=rows.device)
        return power @ (1 - (bands[:, None] + shifts[..., None, None] - bands).abs()).clamp_min(0)

    def __call__(self, plan: Mix, shifts: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The scenes, `(num_scenes, num_columns, NUM_BANDS)`, and how clearly each track is heard in each column.

        `shifts` are the bands by which each track is raised.
        """
        size, num_tracks, num_columns = plan.rows.shape
        like = plan.decibels
        bands = torch.arange(NUM_BANDS, device=like.device)
        passed = _gain(((plan.top[:, None] - bands) * 35.0).clamp(-90, 0))
        tilt = uniform(-30, 8, size, 1, like=like) * (bands / NUM_BANDS) ** uniform(0.3, 1.2, size, 1, like=like)
        colour = _gain(tilt + 4 * wander(7, NUM_BANDS, size, like=like) + 1.2 * wander(40, NUM_BANDS, size, like=like))
        firsts = torch.randint(len(self._noise) - num_columns, (size, 1), device=like.device)
        noise = self._noise[firsts + torch.arange(num_columns, device=like.device)] * colour[:, None]
        gusts = wander(num_columns // 60 + 2, num_columns, size, like=like) * uniform(0, 1, size, 1, like=like) ** 3
        noise *= _gain(gusts[..., None] * (1.5 + 8 * (-bands / 6).exp()))

        tone = _gain(3.5 * wander(6, NUM_BANDS, size, num_tracks, like=like)) * passed[:, None]
        peaks = self._power(plan.peaks[..., None], shifts)[:, :, 0] * tone
        tracks = self._power(plan.rows, shifts) * _gain(plan.decibels)[..., None]
        tracks[:, 0] *= (tone[:, 0] / ((peaks[:, 0] / colour).amax(-1, keepdim=True) + 1e-12))[:, None]
        background = colour + tracks[:, 0].mean(1)
        tracks[:, 1:] *= (tone[:, 1:] / ((peaks[:, 1:] / background[:, None]).amax(-1, keepdim=True) + 1e-12))[
            :, :, None
        ]

        behind = noise * passed[:, None] + tracks[:, 0]
        front = tracks[:, 1:].sum(1)
        interference = (torch.randn_like(front) * self._roughness * 0.7).clamp(-0.95, 0.95)
        power = behind + front + 2 * interference * behind.sqrt() * front.sqrt()
        others = ((front + tracks[:, 0])[:, None] - tracks).clamp_min(0) + colour[:, None, None]
        clarity = (tracks / others).log1p().sum(-1) * plan.is_active
        return self._record(power, background, plan.is_outdoors), clarity

    def _record(self, power: Tensor, background: Tensor, is_outdoors: Tensor) -> Tensor:
        """What recorders do: a response of their own, gain control, a noise gate, a codec's holes, and dropouts."""
        size, num_columns, _ = power.shape

        def sometimes(outdoors: float, elsewhere: float) -> Tensor:
            chances = torch.where(is_outdoors, outdoors, elsewhere)
            return (uniform(0, 1, size, like=power) < chances)[:, None, None]

        above = power / background[:, None]
        loudness = F.avg_pool1d(F.max_pool1d(above.amax(-1)[:, None], 9, 1, 4), 5, 1, 2).transpose(1, 2)
        is_gated = sometimes(0.02, 0.1) & (loudness < uniform(5, 12, size, 1, 1, like=power))
        has_holes = sometimes(0.06, 0.15) & (above < uniform(0.3, 1.5, size, 1, 1, like=power))
        has_holes &= torch.arange(NUM_BANDS, device=power.device) > uniform(25, 60, size, 1, 1, like=power)
        place = torch.linspace(0, 1, num_columns, device=power.device)[:, None] - uniform(0, 1, size, 1, 1, like=power)
        is_dropped = sometimes(0.04, 0.1) & (place.abs() < uniform(0.05, 0.6, size, 1, 1, like=power)) & (loudness < 8)
        power = (
            power
            * torch.where(has_holes, 0.01, 1)
            * torch.where(is_gated, _gain(uniform(-70, -10, size, 1, 1, like=power)), 1)
        )
        level = F.avg_pool1d(F.max_pool1d(power.sum(-1)[:, None], 21, 1, 10), 15, 1, 7).transpose(1, 2)
        squeeze = (level / level.amax(1, keepdim=True)).clamp_min(1e-3) ** -uniform(0.2, 0.7, size, 1, 1, like=power)
        cut = (torch.arange(NUM_BANDS, device=power.device) - uniform(-8, 7, size, 1, like=power)).clamp_max(0) * 5
        response = _gain(3 * wander(5, NUM_BANDS, size, like=power) + cut)[:, None]
        return power * torch.where(sometimes(0.03, 0.25), squeeze, 1) * response * ~is_dropped
