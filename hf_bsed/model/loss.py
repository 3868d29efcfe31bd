"""The training loss of a model's prediction."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..nn import RedOutput, Targets, boundary_loss, hsm3, iou_loss, presence_loss
from .configuration import BsedConfig

#: For so many labels a window, on average, the shared proposal network trains. More take longer than the encoder.
_PROPOSED_LABELS = 2


class HeadOutput(NamedTuple):
    """`frames` are the head's, and `scaled` the same after any tagger. `posterior` is the HSM3 head's."""

    frames: RedOutput
    scaled: RedOutput
    durations: Tensor | None
    posterior: hsm3.Posterior | None


def labels_to_propose(config: BsedConfig, targets: Targets) -> Tensor:
    """Those whose durations a training step learns, `(batch_size, num_labels)`."""
    present = targets.presence.any(1)
    most = _PROPOSED_LABELS * len(present)
    if config.proposal_network != "shared" or present.sum() <= most:
        return present
    draws = torch.rand(present.shape, device=present.device) + present
    return draws >= draws.flatten().topk(most).values[-1]


def loss_terms(
    config: BsedConfig, prediction: HeadOutput, targets: Targets, known: Tensor | None, proposed: Tensor | None
) -> dict[str, Tensor]:
    """The weighted terms whose sum is the loss. `known` is as in `head`, and `proposed` from `labels_to_propose`."""
    if prediction.posterior is not None:
        return {"segment": hsm3.segment_loss(prediction.posterior, targets)}
    if known is not None:
        known = known | targets.presence
    terms = {"presence": presence_loss(prediction.scaled, targets, known)}
    if config.boundary_loss_weight:
        terms["boundary"] = config.boundary_loss_weight * boundary_loss(prediction.frames, targets, known=known)
    if prediction.durations is not None:
        counted = None if proposed is None else proposed[:, None]
        terms["iou"] = config.iou_loss_weight * iou_loss(prediction.durations, targets, counted)
    return terms


def total(terms: dict[str, Tensor]) -> Tensor:
    return torch.stack(list(terms.values())).sum()
