"""The boundary network as a transformers model."""

import io
import warnings
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from transformers import PreTrainedConfig, PreTrainedModel
from transformers.utils import ModelOutput

from ..detection.boundaries.features import BLOCK_COLUMNS, FRAME_LENGTH, NUM_BANDS
from ..detection.boundaries.network import INPUTS, OUTPUTS, Array
from ..nn import RedOutput, red
from ..nn.boundaries import NUM_UNITS, BoundaryNetwork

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


class BoundaryModel(PreTrainedModel):
    """Times the labels that a classifier has heard in one stretch of audio."""

    config: BoundaryConfig
    config_class = BoundaryConfig
    main_input_name = "power"

    def __init__(self, config: BoundaryConfig) -> None:
        super().__init__(config)
        self.network = BoundaryNetwork(config.channels, config.width, config.frame_width, config.proposal_size)
        self.post_init()

    def _init_weights(self, module: nn.Module) -> None:
        if reset := getattr(module, "reset_parameters", None):
            reset()

    def forward(self, power: Tensor, windows: Tensor, logits: Tensor) -> BoundaryOutput:
        """The arguments are those of `BoundaryNetwork.transitions`, without the axis of the batch."""
        starts, ends = self.network.transitions(power[None], windows[None], logits[None], FRAME_LENGTH)
        frames = _red_in_graph(starts, ends) if torch.jit.is_tracing() else red(starts, ends)
        return BoundaryOutput(frames.presence, self.network.durations(frames))

    @torch.inference_mode()
    def run(self, *inputs: Array) -> tuple[Array, Array]:
        """From arrays to arrays, as detection takes its network."""
        presence, durations = self(*(torch.tensor(array, device=self.device) for array in inputs)).to_tuple()
        return presence.cpu().numpy(), durations.cpu().numpy()

    def to_onnx(self) -> bytes:
        """By the TorchScript exporter: the newer one fails on a GRU's free batch."""
        example = (torch.ones(20 * BLOCK_COLUMNS, NUM_BANDS), torch.tensor([[0.0, 1.0]] * 5), torch.zeros(3, 5))
        axes = [{0: "columns"}, {0: "windows"}, {0: "labels", 1: "windows"}, *[{0: "labels", 1: "frames"}] * 2]
        file = io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern sizes that are constant by design
            torch.onnx.export(
                self.eval(),
                example,
                file,  # type: ignore[arg-type]
                input_names=INPUTS,
                output_names=OUTPUTS,
                dynamic_axes=dict(zip(INPUTS + OUTPUTS, axes, strict=True)),
                opset_version=17,
                dynamo=False,
            )
        return file.getvalue()


def _red_in_graph(starts: Tensor, ends: Tensor) -> RedOutput:
    """With the labels on the last axis, where onnxruntime slices frames quickest."""
    num_frames = starts.shape[1]
    padded = (F.pad(x.transpose(0, 1).flatten(1), (0, 0, 0, _GRAPH_FRAMES - num_frames))[None] for x in (starts, ends))
    return RedOutput(*(x[0, :num_frames].reshape(num_frames, -1, NUM_UNITS).transpose(0, 1) for x in red(*padded)))
