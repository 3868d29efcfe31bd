"""Augmentations of the front end's features, `(batch_size, num_bands, num_hops)`. None moves a label."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..encoders import Encoder
from .plan import Plan


def mix_style(features: Tensor) -> Tensor:
    """Freq-MixStyle: give each band a blend of its own mean and spread and those of another example."""
    mean = features.mean(2, keepdim=True)
    spread = (features.var(2, keepdim=True) + 1e-6).sqrt()
    share = torch.distributions.Beta(0.4, 0.4).sample((len(features), 1, 1)).to(features)
    share = torch.maximum(share, 1 - share)
    partner = torch.randperm(len(features))
    return (features - mean) / spread * spread[partner].lerp(spread, share) + mean[partner].lerp(mean, share)


def filter_gains(batch_size: int, num_bands: int) -> Tensor:
    """FilterAugment: decibels, `(batch_size, num_bands, 1)`, linear over three to five ranges of six bands or more."""
    count = max(1, min(int(torch.randint(3, 6, ())), num_bands // 6))
    inner = torch.randint(max(num_bands - 6 * count, 0) + 1, (count - 1,)).sort().values + 6 * torch.arange(1, count)
    widths = torch.tensor([0, *inner.tolist(), num_bands]).diff().tolist()
    corners = torch.empty(batch_size, count + 1, 1).uniform_(-6, 6)
    ramps = [corners[:, i].lerp(corners[:, i + 1], torch.linspace(0, 1, width)) for i, width in enumerate(widths)]
    return torch.cat(ramps, dim=1)[..., None]


def mask_gains(batch_size: int, num_bands: int) -> Tensor:
    """Decibels that remove up to a sixth of each example's bands."""
    distance = (torch.arange(num_bands) - torch.rand(batch_size, 1) * num_bands).abs()
    return -40.0 * (distance < torch.rand(batch_size, 1) * num_bands / 12)[..., None]


def warp(features: Tensor, fraction: float) -> Tensor:
    """Frequency warping: drop up to `fraction` of the bands from the ends and stretch the rest back."""
    num_bands = features.shape[1]
    kept = max(2, int((1 - fraction * float(torch.rand(()))) * num_bands))
    first = int(torch.randint(num_bands - kept + 1, ()))
    stretch = F.interpolate(torch.eye(kept)[None, None], (num_bands, kept), mode="bicubic", align_corners=True)
    return stretch[0, 0].to(features) @ features[:, first : first + kept]


def augment(features: Tensor, encoder: Encoder, plan: Plan) -> Tensor:
    """Apply each augmentation, with its probability, to the whole batch."""
    if not encoder.has_bands:
        return features
    draws = torch.rand(4).tolist()
    shape = (features.shape[0], features.shape[1])
    if draws[0] < plan.mixstyle_probability:
        features = mix_style(features)
    if draws[1] < plan.filter_probability:
        features = encoder.apply_gain(features, filter_gains(*shape).to(features))
    if draws[2] < plan.mask_probability:
        features = encoder.apply_gain(features, mask_gains(*shape).to(features))
    if draws[3] < plan.warp_probability:
        features = warp(features, plan.warp_fraction)
    return features
