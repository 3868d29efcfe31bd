"""The three terms of the training loss (Schmid et al., equations 3 to 5). Padded frames count in none."""

import torch
from torch import Tensor

from .recurrence import RedOutput, previous
from .targets import Targets

_SHORTEST = 0.005  # seconds; bounds the weight of an event that a window's edge cut to a sliver


def _mean(values: Tensor, valid: Tensor) -> Tensor:
    return (values.mean(-1) * valid).sum() / valid.sum().clamp_min(1)


def _log(probability: Tensor) -> Tensor:
    return probability.clamp_min(torch.finfo(probability.dtype).tiny).log()


def presence_loss(output: RedOutput, targets: Targets) -> Tensor:
    """Binary cross-entropy of the presence probabilities."""
    return _mean(-_log(torch.where(targets.presence, output.presence, output.absence)), targets.valid)


def boundary_loss(output: RedOutput, targets: Targets, exponent: float = 2.0) -> Tensor:
    """The onset/offset loss: the sum of the focal losses of the onset and the offset probabilities."""
    # These forms of 1 - onset and 1 - offset stay accurate where the plain difference rounds to zero.
    no_onset = previous(output.presence, 0.0) + output.absence - output.offset
    no_offset = previous(output.absence, 1.0) + output.presence - output.onset

    def focal(yes: Tensor, no: Tensor, truth: Tensor) -> Tensor:
        return -torch.where(truth, no, yes).pow(exponent) * _log(torch.where(truth, yes, no))

    total = focal(output.onset, no_onset, targets.onset) + focal(output.offset, no_offset, targets.offset)
    return _mean(total, targets.valid)


def iou_loss(durations: Tensor, targets: Targets) -> Tensor:
    """Mean over active frames of (1 - IoU) / event length; 0 if no frame is active.

    `durations` is `(batch_size, num_frames, num_labels, 2)`, in seconds.
    """
    found, true = durations[targets.presence], targets.durations[targets.presence]
    iou = torch.minimum(found, true).sum(-1) / torch.maximum(found, true).sum(-1).clamp_min(1e-8)
    return ((1 - iou) / true.sum(-1).clamp_min(_SHORTEST)).sum() / max(len(true), 1)
