"""The boundary network as a transformers model."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor
from transformers import PreTrainedConfig
from transformers.utils import ModelOutput

from ..detection.boundaries.features import BLOCK_COLUMNS, FRAME_LENGTH, NUM_BANDS
from ..nn import RedOutput, red
from ..nn.boundaries import NUM_UNITS, BoundaryNetwork
from .arrays import ArrayModel

_GRAPH_FRAMES = 2048  # a graph's RED has a fixed length; this holds a classifier's longest window with its margins


class BoundaryConfig(PreTrainedConfig):
    """Configuration of `BoundaryModel`.

    Args:
        channels: of the trunk's maps.
        width, frame_width: of the head, where it works on blocks of frames and on frames.
        proposal_size: the hidden size of the proposal network.
        num_scenes: how many it has learned from.
    """

    model_type = "bsed-boundaries"

    channels: int = 32
    width: int = 64
    frame_width: int = 40
    proposal_size: int = 16
    num_scenes: int = 0


@dataclass
class BoundaryOutput(ModelOutput):
    """For parts and for wholes: probabilities, `(num_labels, num_frames, 2)`, and with a further axis of 2, the
    seconds from each frame's centre to its event's onset and offset."""

    presence: Tensor | None = None
    durations: Tensor | None = None


class BoundaryModel(ArrayModel):
    """Times the labels that a classifier has heard in one stretch of audio."""

    config: BoundaryConfig
    config_class = BoundaryConfig

    def __init__(self, config: BoundaryConfig) -> None:
        super().__init__(config)
        self.network = BoundaryNetwork(config.channels, config.width, config.frame_width, config.proposal_size)
        self.post_init()

    def forward(self, power: Tensor, windows: Tensor, logits: Tensor) -> BoundaryOutput:
        """The arguments are those of `BoundaryNetwork.transitions`, without the axis of the batch."""
        starts, ends = self.network.transitions(power[None], windows[None], logits[None], FRAME_LENGTH)
        frames = _red_in_graph(starts, ends) if torch.jit.is_tracing() else red(starts, ends)
        return BoundaryOutput(frames.presence, self.network.durations(frames))

    def to_onnx(self) -> bytes:
        example = (torch.ones(20 * BLOCK_COLUMNS, NUM_BANDS), torch.tensor([[0.0, 1.0]] * 5), torch.zeros(3, 5))
        inputs = {"power": {0: "columns"}, "windows": {0: "windows"}, "logits": {0: "labels", 1: "windows"}}
        return self._graph(example, inputs | dict.fromkeys(("presence", "durations"), {0: "labels", 1: "frames"}))


def _red_in_graph(starts: Tensor, ends: Tensor) -> RedOutput:
    """With the labels on the last axis, where onnxruntime slices frames quickest."""
    num_frames = starts.shape[1]
    padded = (F.pad(x.transpose(0, 1).flatten(1), (0, 0, 0, _GRAPH_FRAMES - num_frames))[None] for x in (starts, ends))
    return RedOutput(*(x[0, :num_frames].reshape(num_frames, -1, NUM_UNITS).transpose(0, 1) for x in red(*padded)))
