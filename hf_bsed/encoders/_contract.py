"""What the model asks of an encoder."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..errors import BsedError


@dataclass(frozen=True)
class Timing:
    """An encoder's sampling rate in Hz, and its window and frame lengths in seconds."""

    sampling_rate: int = 16_000
    window_length: float = 10.0
    frame_length: float = 0.04

    def __post_init__(self) -> None:
        if not (1000 <= self.sampling_rate <= 768_000 and 0 < 8 * self.frame_length <= self.window_length <= 600):
            raise BsedError(f"{self} needs a rate of 1 to 768 kHz and a window of 8 frames to 600 s.")
        if not math.isclose(self.frame_samples, self.sampling_rate * self.frame_length):
            raise BsedError(
                f"A frame of {self.frame_length} s is no whole number of samples at {self.sampling_rate} Hz."
            )
        if not math.isclose(self.num_frames, self.window_length / self.frame_length):
            raise BsedError(f"A window of {self.window_length} s is no whole number of {self.frame_length} s frames.")

    @property
    def frame_samples(self) -> int:
        return round(self.sampling_rate * self.frame_length)

    @property
    def num_frames(self) -> int:
        return round(self.window_length / self.frame_length)

    @property
    def window_samples(self) -> int:
        return self.num_frames * self.frame_samples

    def hop_samples(self, hops_per_frame: int) -> int:
        """The spectrogram hop that puts `hops_per_frame` columns in a frame."""
        if self.frame_samples % hops_per_frame:
            raise BsedError(
                f"This encoder needs a frame of a multiple of {hops_per_frame} samples; "
                f"{self.frame_length} s at {self.sampling_rate} Hz is {self.frame_samples}."
            )
        return self.frame_samples // hops_per_frame


class Encoder(nn.Module):
    """One window of audio in, one embedding for each frame out.

    A subclass takes a `Timing` and its own keyword options (`config.encoder_options`), sets `width`, and
    implements `front_end`, `trunk` and `layer_groups`. In evaluation mode, windows in a batch must
    not affect each other.
    """

    default_timing: ClassVar[Timing] = Timing()
    #: Whether pretrained weights tie the encoder to `default_timing`.
    fixed_timing: ClassVar[bool] = False
    #: The size of a frame's embedding.
    width: int

    def __init__(self, timing: Timing) -> None:
        super().__init__()
        self.timing = timing

    @classmethod
    def pretrained(cls, source: str) -> tuple[dict[str, Any], Mapping[str, Tensor]]:
        """Options and weights from another library's model, for encoders that wrap one."""
        raise BsedError(f"{source}: this encoder cannot start from another library's model.")

    def front_end(self, waveforms: Tensor) -> Tensor:
        """`(batch_size, window_samples)` to features, `(batch_size, num_bands, num_hops)`, in float32."""
        raise NotImplementedError

    def trunk(self, features: Tensor) -> Tensor:
        """Features to embeddings, `(batch_size, num_frames, width)`."""
        raise NotImplementedError

    def layer_groups(self) -> list[list[nn.Parameter]]:
        """All parameters, grouped from the input upwards, for layer-wise learning rate decay."""
        raise NotImplementedError

    def apply_gain(self, features: Tensor, decibels: Tensor) -> Tensor:
        """FilterAugment's gain for each band. As in the paper's pipeline, it scales the normalised features."""
        return features * 10 ** (decibels / 20)

    def _to_frames(self, tokens: Tensor) -> Tensor:
        """Average or stretch `(batch_size, num_tokens, width)` to the window's frames."""
        count, num_frames = int(tokens.shape[1]), self.timing.num_frames
        if count == num_frames:
            return tokens
        if count < num_frames:
            return F.interpolate(tokens.transpose(1, 2), size=num_frames, mode="linear").transpose(1, 2)
        # Adaptive average pooling, as a matrix because ONNX and MPS lack it for uneven ratios.
        frames, places = torch.arange(num_frames)[:, None], torch.arange(count)
        inside = ((places + 1) * num_frames > frames * count) & (places * num_frames < (frames + 1) * count)
        return (inside / inside.sum(1, keepdim=True)).to(tokens) @ tokens


def parameters_of(*modules: nn.Module) -> list[nn.Parameter]:
    """The parameters of several modules, as one layer group."""
    return [parameter for module in modules for parameter in module.parameters()]
