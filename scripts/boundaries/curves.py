"""Simulating a classifier: its logit for a label follows how clearly that label is heard in a window, with faults."""

import torch
import torch.nn.functional as F
from torch import Tensor

from hf_bsed.detection.boundaries.features import BLOCK_COLUMNS, COLUMN_LENGTH, LOGIT_LIMIT

from .mixing import uniform, wander
from .scenes import Plan


def simulate_logits(plan: Plan, clarity: Tensor) -> Tensor:
    """`(num_scenes, num_labels, num_windows)`, from the mixer's `clarity`."""
    size, num_labels, num_tracks = plan.named.shape

    def draw(low: float, high: float) -> Tensor:
        return uniform(low, high, size, num_labels, 1, like=clarity)

    blocks = F.max_pool1d(clarity, BLOCK_COLUMNS)
    num_blocks = blocks.shape[-1]
    times = (torch.arange(num_blocks, device=clarity.device) + 0.5) * BLOCK_COLUMNS * COLUMN_LENGTH
    starts, ends = plan.windows[:, None, :, 0], plan.windows[:, None, :, 1]
    depth = torch.minimum(times[:, None] - starts, ends - times[:, None])
    covers = (depth / uniform(0.03, 0.3, size, 1, 1, like=clarity)).clamp(0, 1)  # a window's edges count less

    def drift(seconds: float) -> Tensor:
        knots = int(num_blocks * BLOCK_COLUMNS * COLUMN_LENGTH / seconds) + 2
        return wander(knots, num_blocks, size, num_labels, like=clarity)

    def evidence(tracks: Tensor) -> Tensor:
        """From 0 to 1. Some of a source's sounds are more typical of its label than others."""
        heard = (tracks.float() @ blocks) ** draw(0.3, 1) * (drift(0.8) * draw(0, 1.3)).exp()
        total = heard @ covers
        steepness = draw(0, 2.8).exp()
        return (steepness * total / (total.amax(-1, keepdim=True) + 1e-6)).tanh() / steepness.tanh()

    own = evidence(plan.named)
    others = (uniform(0, 1, size, num_labels, num_tracks, like=clarity) < 0.3) & ~plan.named
    mistaken = evidence(others) * draw(-0.3, 0.75).clamp_min(0)
    masking = evidence(~plan.named) * draw(-0.4, 0.5).clamp_min(0)  # classifiers favour one label at a time
    strength = torch.maximum(own * (1 - masking), mistaken)
    ceiling = torch.where(draw(0, 1) < 0.75, draw(-2, 5), draw(-5, -1))
    floor = torch.minimum(draw(-9.5, -4), ceiling - draw(1.5, 4))
    shared = drift(0.5) @ covers / (covers.sum(1, keepdim=True) + 1).sqrt() * 0.4
    noise = (shared + torch.randn_like(shared)) * draw(0.15, 0.95) * (0.7 + 2 * strength * (1 - strength))
    logits = floor + (ceiling - floor) * strength + noise
    is_quantised = (ends - starts < 1) & (draw(0, 1) < 0.7)  # as YAMNet's probabilities are
    logits = torch.where(is_quantised, ((logits.sigmoid() * 256).round().clamp_max(255) / 256).logit(), logits)
    return logits.clamp(-LOGIT_LIMIT, LOGIT_LIMIT) * ~plan.is_flat[..., None]
