"""The method as plain torch pieces, for use in any frame-wise model.

Tensors are `(batch_size, num_frames, num_labels)` unless stated; times are seconds.
"""

from ..detection.decoding.selection import select_events
from .losses import boundary_loss, iou_loss, presence_loss
from .proposals import PerClassProposalNetwork, SharedProposalNetwork, SingleProposalNetwork
from .recurrence import RedOutput, red
from .targets import Targets, encode_targets

__all__ = [
    "PerClassProposalNetwork",
    "RedOutput",
    "SharedProposalNetwork",
    "SingleProposalNetwork",
    "Targets",
    "boundary_loss",
    "encode_targets",
    "iou_loss",
    "presence_loss",
    "red",
    "select_events",
]
