"""What the model returns, and the events in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from torch import Tensor
from transformers import PreTrainedModel
from transformers.utils import ModelOutput

from ..core.errors import BsedError
from ..core.events import Event
from ..detection.backends.protocol import FRAME_OUTPUTS
from ..detection.backends.pytorch import TorchBackend
from ..detection.detector import Detector
from ..detection.windows import consecutive_parts


@dataclass
class BsedOutput(ModelOutput):
    """Frame-wise outputs, and what they were made from.

    Args:
        loss: the sum of `loss_terms`, if there were labels.
        presence, onset, offset: probabilities, `(batch_size, num_frames, num_labels)`, zero on padding.
        durations: adds an axis of 2: seconds from a frame's centre back to the onset and on to the offset.
        lengths: how many samples of each item are audio.
        input_values: the audio.
        hidden_states: if asked for, a tuple with the encoder's embeddings, `(batch_size, num_frames, width)`.
        loss_terms: each weighted term of the loss, by name.
    """

    loss: Tensor | None = None
    presence: Tensor | None = None
    onset: Tensor | None = None
    offset: Tensor | None = None
    durations: Tensor | None = None
    lengths: Tensor | None = None
    input_values: Tensor | None = None
    hidden_states: tuple[Tensor, ...] | None = None
    loss_terms: dict[str, Tensor] | None = None


def events_in(outputs: BsedOutput, model: PreTrainedModel, **options: Any) -> Iterator[list[Event]]:
    """Each item's events. The pipeline overlaps its windows, and a second stage needs the audio, so those run again."""
    if not isinstance(outputs, BsedOutput) or outputs.lengths is None or outputs.input_values is None:
        raise BsedError("events takes what calling the model returns, without return_dict=False.")
    detector = Detector(TorchBackend(model), **options)
    timing = detector.timing
    for row, length in enumerate(outputs.lengths.tolist()):
        if length > timing.window_samples or detector.has_second_stage or detector.options.measurements:
            audio = {"array": outputs.input_values[row, :length], "sampling_rate": timing.sampling_rate}
            yield detector(audio)
        elif length:
            arrays = {
                name: outputs[name][row].detach().float().cpu().numpy() for name in FRAME_OUTPUTS if name in outputs
            }
            yield detector.decode(consecutive_parts(arrays, length, timing))
        else:
            yield []
