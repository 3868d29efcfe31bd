"""An ONNX file as a pipeline's `model`."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ..core.files import PathLike
from ..inference.backends.onnx import OnnxBackend
from ..model.configuration import BsedConfig


class OnnxModel:
    """Has the parts of a model that transformers looks at, and can be called like one."""

    device = torch.device("cpu")
    dtype = torch.float32
    input_modalities = "audio"

    def __init__(self, path: PathLike, device: Any = None) -> None:
        self.backend = OnnxBackend(path, device)
        self.config = BsedConfig(**self.backend.config)

    def eval(self) -> "OnnxModel":
        return self

    def can_generate(self) -> bool:
        return False

    def __call__(self, input_values: Tensor, attention_mask: Tensor | None = None) -> dict[str, Tensor]:
        masks = torch.ones_like(input_values) if attention_mask is None else attention_mask
        rows = self.backend.run([row[mask.bool()].numpy() for row, mask in zip(input_values, masks, strict=True)])
        return {name: pad_sequence([torch.from_numpy(row[name]) for row in rows], batch_first=True) for name in rows[0]}
