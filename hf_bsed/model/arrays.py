"""What the bundled networks share that detection runs from arrays to arrays, with torch or as ONNX graphs."""

import io
import warnings
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn
from transformers import PreTrainedModel

from ..detection.boundaries.network import Array


class ArrayModel(PreTrainedModel):
    main_input_name = "power"

    def _init_weights(self, module: nn.Module) -> None:
        if reset := getattr(module, "reset_parameters", None):
            reset()

    @torch.inference_mode()
    def run(self, *inputs: Array) -> list[Array]:
        outputs = self(*(torch.tensor(array, device=self.device) for array in inputs))
        return [tensor.cpu().numpy() for tensor in outputs.to_tuple()]

    def _graph(self, example: Sequence[Tensor], axes: Mapping[str, Mapping[int, str]]) -> bytes:
        """`axes` are the free ones of each input and then of each output.

        The exporter is TorchScript's: the newer one fails on a GRU's free batch.
        """
        file = io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern sizes that are constant by design
            torch.onnx.export(
                self.eval(),
                tuple(example),
                file,  # type: ignore[arg-type]
                input_names=list(axes)[: len(example)],
                output_names=list(axes)[len(example) :],
                dynamic_axes=axes,
                opset_version=17,
                dynamo=False,
            )
        return file.getvalue()
