"""Contrastive training: an event's voiceprint is to lie nearer to its voice's in other scenes than to anything else."""

import logging
import time

import numpy as np
import torch
import torch.nn.functional as F
from boundaries.bank import Bank
from boundaries.mixing import Mixer
from torch import Tensor

from hf_bsed.detection.boundaries.features import COLUMN_LENGTH
from hf_bsed.nn.voices import VoiceNetwork
from hf_bsed.training.optimizer import Optimizer

from .scenes import NO_ROLE, NUM_COLUMNS, Batch, VoicePlanner

logger = logging.getLogger(__name__)

_SCENES = 32
_ROLES = 20
_TEMPERATURE = 0.12
_LEARNING_RATE = 0.008
#: The mixer's clarity from which an event can be made out, and from which a column holds a voice.
_AUDIBLE = 2.0
_SOUNDING = 0.5
_MOST_SHARED = 0.25  # of a span, in which a voice may sound while the span counts against it


def _shares(spans: Tensor, count: int) -> Tensor:
    """Of each span, that lie in each of `count` equal pieces of its scene."""
    edges = torch.linspace(0, NUM_COLUMNS * COLUMN_LENGTH, count + 1)
    seconds = (torch.minimum(spans[:, 1:], edges[1:]) - torch.maximum(spans[:, :1], edges[:-1])).clamp_min(0)
    return seconds / seconds.sum(1, keepdim=True).clamp_min(1e-6)


def _voiceprints(maps: Tensor, batch: Batch) -> Tensor:
    """Of each span in the bands of each role, `(num_roles, num_spans, size)`. Detection adds the context."""
    places = (batch.scenes[:, None] == batch.scenes).tril(-1).sum(1)
    weights = torch.zeros(len(maps), int(places.max()) + 1, maps.shape[1])
    weights[batch.scenes, places] = _shares(batch.spans, maps.shape[1])
    means = (weights @ maps.flatten(2))[batch.scenes, places].unflatten(1, maps.shape[2:])
    return F.normalize(torch.einsum("rg,sgd->rsd", batch.bands, means), dim=-1)


def pairs(batch: Batch, clarity: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The spans that can be made out, and for each, whether each span is to be like it and whether unlike it."""
    shares = _shares(batch.spans, NUM_COLUMNS)
    columns = batch.spans.diff()[:, 0] / COLUMN_LENGTH
    is_audible = (clarity[batch.scenes, batch.tracks] * shares).sum(1) * columns**0.25 > _AUDIBLE
    anchors = ((batch.roles != NO_ROLE) & is_audible).nonzero()[:, 0]
    roles = batch.roles[anchors, None]
    sounding = ((clarity[batch.scenes] > _SOUNDING) * shares[:, None]).sum(2)
    shared = (sounding * (batch.cast[batch.scenes] == roles[..., None])).sum(2)
    is_like = (batch.roles == roles) & (batch.scenes != batch.scenes[anchors, None]) & is_audible
    return anchors, is_like, (batch.roles != roles) & (shared < _MOST_SHARED)


def contrastive_loss(maps: Tensor, batch: Batch, clarity: Tensor) -> Tensor:
    anchors, is_like, is_unlike = pairs(batch, clarity)
    roles = batch.roles[anchors]
    prints = _voiceprints(maps, batch)
    logits = torch.einsum("ad,rsd->ars", prints[roles, anchors], prints)[range(len(roles)), roles] / _TEMPERATURE
    rivals = logits.masked_fill(~is_unlike, -1e4).logsumexp(1, keepdim=True)
    losses = (F.softplus(rivals - logits) * is_like).sum(1) / is_like.sum(1).clamp_min(1)
    weights = is_like.any(1) / (roles[:, None] == roles).sum(1).sqrt()  # or voices with many notes would rule
    return losses @ weights / weights.sum().clamp_min(1e-6)


def train(
    network: VoiceNetwork, bank: Bank, seconds: float, seed: int = 0, precision: torch.dtype | None = None
) -> int:
    """Train for `seconds` of wall time, on the CPU. Returns the number of scenes."""
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    planner, mixer = VoicePlanner(bank), Mixer(bank.levels, torch.device("cpu"))
    network.to(memory_format=torch.channels_last).train()  # type: ignore[call-overload]
    matrices = [each.weight for each in network.modules() if isinstance(each, torch.nn.Conv2d)][1:]
    others = [weight for weight in network.parameters() if weight not in set(matrices)]
    optimizer = Optimizer(
        [{"params": matrices, "weight_decay": 0.03, "muon": True}, {"params": others, "weight_decay": 0, "muon": False}]
    )
    began = time.monotonic()
    losses: list[float] = []
    while (progress := (time.monotonic() - began) / seconds) < 1:
        batch = planner.batch(rng, _SCENES, _ROLES)
        power, clarity = mixer(batch.mix, batch.shifts)
        with torch.autocast("cpu", precision, enabled=precision is not None):
            maps = network(power)
        (loss := contrastive_loss(maps, batch, clarity)).backward()
        losses.append(loss.item())
        for group in optimizer.param_groups:
            group["lr"] = _LEARNING_RATE * min(len(losses) / 30, 1, 0.02 + (1 - progress) / 0.7)
            torch.nn.utils.clip_grad_norm_(group["params"], 1.0)
        optimizer.step()
        optimizer.zero_grad()
        if len(losses) % 500 == 0:
            logger.info("%3.0f%%, step %d: loss %.3f", 100 * progress, len(losses), np.mean(losses[-500:]))
    network.to(memory_format=torch.contiguous_format).eval()  # type: ignore[call-overload]
    return len(losses) * _SCENES
