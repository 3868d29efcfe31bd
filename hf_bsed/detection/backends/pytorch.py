"""A model in torch, and the device to run it on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from ...audio.samples import Samples
from ...core.errors import BsedError
from ...core.paths import digest
from ...core.settings import Settings
from .protocol import FRAME_OUTPUTS, Arrays, padded

if TYPE_CHECKING:  # importing transformers imports the model, which needs this module
    from transformers import PreTrainedModel


def choose_device(name: Any, encoder: Any) -> torch.device:
    """The device that a user named, if it exists; by default the best one for an `Encoder` or its class."""
    best = torch.accelerator.current_accelerator() if torch.accelerator.is_available() else None
    if name is None:
        return torch.device("cpu") if best is None or (best.type == "mps" and encoder.prefers_cpu_to_mps) else best
    if isinstance(name, int):  # as in transformers: -1, or an accelerator's number if there is one
        name = "cpu" if name < 0 or best is None else f"{best.type}:{name}"
    known = ["cpu"]
    if best is not None:
        known += [best.type, *(f"{best.type}:{index}" for index in range(torch.accelerator.device_count()))]
    if str(name).lower() not in [*known, "cpu:0"]:
        build = " (this torch was built without CUDA)" if torch.version.cuda is None and "mps" not in known else ""
        raise BsedError(f"There is no device {str(name)!r} here{build}. Choose from: {', '.join(known)}.")
    return torch.device(str(name).lower())


class TorchBackend:
    """Runs the model where it is, with the settings that its config has now."""

    def __init__(self, model: "PreTrainedModel") -> None:
        self.model = model
        self.batch_size = model.encoder.cpu_batch_size if model.device.type == "cpu" else 16

    @property
    def settings(self) -> Settings:
        return self.model.config.settings

    @torch.inference_mode()
    def run(self, windows: Sequence[Samples]) -> list[Arrays]:
        lengths = np.array([len(window) for window in windows])
        values = self._tensor(padded(windows))
        mask = None
        if lengths.min() < lengths.max():
            mask = self._tensor(np.arange(lengths.max()) < lengths[:, None])
        output = self.model(values, attention_mask=mask, return_dict=True)
        arrays = {name: output[name].float().cpu().numpy() for name in FRAME_OUTPUTS if name in output}
        return [{name: array[row] for name, array in arrays.items()} for row in range(len(windows))]

    @torch.inference_mode()
    def embed(self, windows: Sequence[Samples]) -> list[Arrays]:
        return [{"embeddings": row} for row in self.model.embed(self._tensor(padded(windows))).float().cpu().numpy()]

    def identity(self) -> str:
        sums = [float(weight.detach().float().sum()) for weight in self.model.parameters()]
        return digest([f"{value:.4g}" for value in sums])

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array).to(self.model.device)
