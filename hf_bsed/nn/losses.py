"""The three terms of the training loss (Schmid et al., equations 3 to 5).

Padded frames count in none. Each takes `known`, booleans `(batch_size, num_frames, num_labels)`: where it is false,
nothing is known of that label in that frame, and it counts in no loss either.
"""

import torch
from torch import Tensor

from .recurrence import RedOutput, previous
from .targets import Targets

_SHORTEST = 0.005  # seconds; bounds the weight of an event that a window's edge cut to a sliver


def _mean(values: Tensor, valid: Tensor, known: Tensor | None) -> Tensor:
    if known is None:
        return (values.mean(-1) * valid).sum() / valid.sum().clamp_min(1)
    counted = known & valid[..., None]
    return (values * counted).sum() / counted.sum().clamp_min(1)


def _log(probability: Tensor) -> Tensor:
    return probability.clamp_min(torch.finfo(probability.dtype).tiny).log()


def presence_loss(output: RedOutput, targets: Targets, known: Tensor | None = None) -> Tensor:
    """Binary cross-entropy of the presence probabilities."""
    return _mean(-_log(torch.where(targets.presence, output.presence, output.absence)), targets.valid, known)


def boundary_loss(output: RedOutput, targets: Targets, exponent: float = 2.0, known: Tensor | None = None) -> Tensor:
    """The onset/offset loss: the sum of the focal losses of the onset and the offset probabilities."""
    # These forms of 1 - onset and 1 - offset stay accurate where the plain difference rounds to zero.
    no_onset = previous(output.presence, 0.0) + output.absence - output.offset
    no_offset = previous(output.absence, 1.0) + output.presence - output.onset

    def focal(yes: Tensor, no: Tensor, truth: Tensor) -> Tensor:
        return -torch.where(truth, no, yes).pow(exponent) * _log(torch.where(truth, yes, no))

    total = focal(output.onset, no_onset, targets.onset) + focal(output.offset, no_offset, targets.offset)
    if known is not None:  # a boundary lies between a frame and the one before it
        known = known & previous(known, True)
    return _mean(total, targets.valid, known)


def iou_loss(durations: Tensor, targets: Targets, known: Tensor | None = None) -> Tensor:
    """Mean over active frames of (1 - IoU) / event length; 0 if no frame is active.

    `durations` is `(batch_size, num_frames, num_labels, 2)`, in seconds.
    """
    active = targets.presence if known is None else targets.presence & known
    found = durations[active]
    true = targets.durations[active]
    iou = torch.minimum(found, true).sum(-1) / torch.maximum(found, true).sum(-1).clamp_min(1e-8)
    return ((1 - iou) / true.sum(-1).clamp_min(_SHORTEST)).sum() / max(len(true), 1)


def soft_loss(presence: Tensor, scores: Tensor, where: Tensor) -> Tensor:
    """Cross-entropy against a teacher's `scores`, where `where` is true, as a share of all frames and labels."""
    scores = torch.where(where, scores, 0)
    return -((scores * _log(presence) + (1 - scores) * _log(1 - 0.999999 * presence)) * where).mean()


def tag_loss(presence: Tensor, tags: Tensor) -> Tensor:
    """Draws a tagged label's surest frames up, by linear softmax pooling (Wang et al., 2019).

    `tags`, `(batch_size, num_labels)`, weighs each label: 1 if it surely occurs, 0 if nothing says so.
    """
    pooled = presence.square().sum(1) / presence.sum(1).clamp_min(1e-12)
    return -(tags * _log(pooled.clamp_min(1e-12))).mean()
