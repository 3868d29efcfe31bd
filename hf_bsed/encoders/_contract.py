"""What the model asks of an encoder."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.errors import BsedError
from ..core.timing import Timing


class Encoder(nn.Module):
    """One window of audio in, one embedding for each frame out.

    A subclass takes a `Timing` and its own keyword options (`config.encoder_options`), sets `width`, and
    implements `front_end` and `trunk`. In evaluation mode, windows in a batch must not affect each other.
    """

    default_timing: ClassVar[Timing] = Timing()
    #: Whether pretrained weights tie the encoder to `default_timing`.
    fixed_timing: ClassVar[bool] = False
    #: Unless the recipe gives one. Pretrained transformers need about 5e-5.
    learning_rate: ClassVar[float] = 1e-3
    #: Unless the recipe gives one.
    optimizer: ClassVar[Literal["adamw", "muon"]] = "adamw"
    #: Whether training from scratch adds masks, changes of speed, more weight decay and averaged weights.
    needs_regularisation: ClassVar[bool] = False
    #: Whether it takes the option `branches`: further trunks, in which labels that are added to a model learn.
    has_branches: ClassVar[bool] = False
    #: Windows in one pass on a CPU. Larger batches usually fall out of its cache.
    cpu_batch_size: ClassVar[int] = 4
    #: True if most of its time goes to GRUs, which run several times slower on Apple's GPUs than on its CPUs.
    prefers_cpu_to_mps: ClassVar[bool] = False
    #: Whether the features are a spectrogram, which can be augmented.
    has_bands: ClassVar[bool] = True
    #: The `model_type`s of the transformers models that `pretrained` takes.
    model_types: ClassVar[tuple[str, ...]] = ()
    #: The size of a frame's embedding.
    width: int

    def __init__(self, timing: Timing) -> None:
        super().__init__()
        self.timing = timing

    @classmethod
    def pretrained(cls, source: str) -> tuple[dict[str, Any], Mapping[str, Tensor]]:
        """Options and weights from another library's model, for encoders that wrap one."""
        raise BsedError(f"{source}: this encoder cannot start from another library's model.")

    @classmethod
    def options_from_scratch(cls, timing: Timing, has_long_events: bool) -> dict[str, Any]:
        """The options that suit a new model for such recordings, unless the recipe gives others."""
        return {}

    def needed_samples(self, num_samples: Any) -> Any:
        """How much of a padded window `front_end` must get, if only its first `num_samples` are audio."""
        return self.timing.window_samples

    def front_end(self, waveforms: Tensor) -> Tensor:
        """`(batch_size, window_samples)` to features, `(batch_size, num_bands, num_hops)`, in float32."""
        raise NotImplementedError

    def trunk(self, features: Tensor) -> Tensor:
        """Features to embeddings, `(batch_size, num_frames, width)`."""
        raise NotImplementedError

    def layer_groups(self) -> list[list[nn.Parameter]]:
        """All parameters, grouped from the input upwards, for layer-wise learning rate decay."""
        return [list(self.parameters())]

    def apply_gain(self, features: Tensor, decibels: Tensor) -> Tensor:
        """FilterAugment's gain for each band. As in the paper's pipeline, it scales the normalised features."""
        return features * 10 ** (decibels / 20)

    def to_frames(self, tokens: Tensor) -> Tensor:
        """Average or stretch `(batch_size, num_tokens, width)` to the window's frames."""
        count = int(tokens.shape[1])
        num_frames = self.timing.num_frames
        if count == num_frames:
            return tokens
        if count < num_frames:
            return F.interpolate(tokens.transpose(1, 2), size=num_frames, mode="linear").transpose(1, 2)
        # Adaptive average pooling, as a matrix because ONNX and MPS lack it for uneven ratios.
        frames = torch.arange(num_frames)[:, None]
        places = torch.arange(count)
        inside = ((places + 1) * num_frames > frames * count) & (places * num_frames < (frames + 1) * count)
        return (inside / inside.sum(1, keepdim=True)).to(tokens) @ tokens


def parameters_of(*modules: nn.Module) -> list[nn.Parameter]:
    """The parameters of several modules, as one layer group."""
    return [parameter for module in modules for parameter in module.parameters()]
