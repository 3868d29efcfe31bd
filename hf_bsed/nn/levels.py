"""What the boundary network and the voice network make of a spectrogram of power, before their first layers."""

import torch
import torch.nn.functional as F
from torch import Tensor

_SMOOTHED = 8  # columns


def levels_of(power: Tensor) -> Tensor:
    """Three views of a spectrogram that do not depend on its gain: two above each band's noise, one below the peak."""
    power = power / (power.amax((1, 2), keepdim=True) + 1e-20) + 1e-9
    blocks = F.avg_pool1d(power.transpose(1, 2), _SMOOTHED)
    noise = blocks.sort(-1).values[..., blocks.shape[-1] // 4]
    above = (power / noise[:, None] + 0.2).log()
    return torch.stack([above.clamp(max=2.5), above / 4, power.log() / 5 + 2], dim=1)
