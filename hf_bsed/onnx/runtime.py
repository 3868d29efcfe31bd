"""An exported model that the pipeline runs in place of the torch one."""

import json
from typing import Any

import torch
from torch import Tensor

from ..core.errors import BsedError
from ..core.extras import require
from ..core.files import PathLike
from ..model.configuration import BsedConfig
from ..model.modeling import show_notice


class OnnxModel:
    """Has the parts of a model that inference uses. It runs on as many threads as torch is set to."""

    device = torch.device("cpu")
    dtype = torch.float32
    input_modalities = "audio"

    def __init__(self, path: PathLike, device: Any = None) -> None:
        require("onnx")
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = torch.get_num_threads()
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # a stream idles between steps
        providers = ["CUDAExecutionProvider"] * str(device).startswith("cuda") + ["CPUExecutionProvider"]
        try:
            self._session = onnxruntime.InferenceSession(str(path), options, providers=providers)
        except Exception as error:  # onnxruntime's errors have no common base
            raise BsedError(f"{path}: cannot load the ONNX model: {error}") from error
        metadata = self._session.get_modelmeta().custom_metadata_map
        if "config" not in metadata:
            raise BsedError(f"{path}: this ONNX file was not written by `hf-bsed export`.")
        self.config = BsedConfig(**json.loads(metadata["config"]))
        self._names = [output.name for output in self._session.get_outputs()]
        show_notice(self.config.notice)

    def eval(self) -> "OnnxModel":
        return self

    def can_generate(self) -> bool:
        return False

    def __call__(self, input_values: Tensor, attention_mask: Tensor | None = None) -> dict[str, Tensor]:
        if attention_mask is None:
            arrays = self._session.run(None, {"waveform": input_values.numpy()})
            return {name: torch.from_numpy(array) for name, array in zip(self._names, arrays, strict=True)}
        rows = [self(row[mask.bool()][None]) for row, mask in zip(input_values, attention_mask, strict=True)]
        return {
            name: torch.nn.utils.rnn.pad_sequence([row[name][0] for row in rows], batch_first=True)
            for name in self._names
        }
