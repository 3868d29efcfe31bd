"""One ONNX file from waveform to presence and durations."""

import copy
import importlib.util
import io
import json
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from transformers import PreTrainedConfig, PreTrainedModel

from ..core.errors import BsedError
from ..core.extras import require
from ..core.runtimes import import_onnxruntime, onnx_session
from ..core.thresholds import ThresholdTable

_TOLERANCE = 1e-3


class _Graph(nn.Module):
    def __init__(self, model: PreTrainedModel) -> None:
        super().__init__()
        self.model = model

    def forward(self, waveform: Tensor) -> tuple[Tensor, ...]:
        output = self.model(waveform, return_dict=True)
        return (output.presence, *([] if output.durations is None else [output.durations]), output.onset, output.offset)


def facts(config: PreTrainedConfig) -> dict[str, Any]:
    """What a program needs to turn the graph's outputs into events. It is the graph's metadata too."""
    table = ThresholdTable(config.settings, config.decoder, config.labels)
    whole = json.loads(config.to_json_string(use_diff=False))
    return {
        "labels": config.labels,
        "thresholds": table.raw.tolist(),
        "score_pivots": table.pivots.tolist(),
        "sampling_rate": config.sampling_rate,
        "frame_length": config.frame_length,
        "window_length": config.window_length,
        "notice": config.notice or "",
        "config": {**whole, "_name_or_path": ""},  # a local path is nobody else's business
    }


def export(model: PreTrainedModel, int8: bool = False) -> tuple[bytes, float | None]:
    """The file's contents, and how far its presence is from torch's on a test signal; `None` without onnxruntime."""
    require("onnx", "onnx")
    import onnx

    model.drop_outdated_facts()
    config = model.config
    if config.head == "hsm3":
        raise BsedError("The HSM3 baseline cannot be exported; models with a red or frame head can.")
    model = copy.deepcopy(model).float().cpu().eval().requires_grad_(False)
    names = ["presence", "durations", "onset", "offset"] if config.proposes_events else ["presence", "onset", "offset"]
    graph = onnx.load_from_string(_trace(model, names))
    graph = _quantise(graph) if int8 else graph
    metadata = {name: value if isinstance(value, str) else json.dumps(value) for name, value in facts(config).items()}
    onnx.helper.set_model_props(graph, metadata)
    for node in graph.graph.node:
        node.doc_string = ""  # the tracer's stack, with local paths
    data = graph.SerializeToString()
    if importlib.util.find_spec("onnxruntime") is None:
        return data, None
    noise = np.random.default_rng(0).normal(0, 0.1, (2, config.timing.window_samples // 3))
    signal = (noise * np.sin(np.linspace(0, 9, noise.shape[1])) ** 4).astype(np.float32)
    (presence,) = onnx_session(data).run(["presence"], {"waveform": signal})
    difference = float(np.abs(presence - model(torch.from_numpy(signal), return_dict=True).presence.numpy()).max())
    if not difference <= (1 if int8 else _TOLERANCE):
        raise BsedError(f"The exported model differs from the original by {difference:.2g}, so it was not written.")
    return data, difference


def _trace(model: PreTrainedModel, names: list[str]) -> bytes:
    """The graph with the outputs `names`, by the TorchScript exporter: the newer one fails on a GRU's free batch."""
    buffer = io.BytesIO()
    axes = {"waveform": {0: "batch", 1: "samples"}, **{name: {0: "batch", 1: "frames"} for name in names}}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern sizes that are constant by design
            torch.onnx.export(
                _Graph(model).eval(),
                (torch.zeros(1, model.config.timing.window_samples),),
                buffer,  # type: ignore[arg-type]
                input_names=["waveform"],
                output_names=names,
                dynamic_axes=axes,
                opset_version=17,
                dynamo=False,
            )
    except Exception as error:  # that exporter is deprecated, and there is no telling how its removal will show
        raise BsedError(
            f"torch {torch.__version__} could not export the model ({error}). Exporting needs its TorchScript "
            'exporter, which torch 2.7 to 2.13 have: pip install "torch<2.14"'
        ) from error
    return buffer.getvalue()


def _quantise(graph: Any) -> Any:
    """Store and multiply the encoder's dense weights in 8 bits. The front end's range needs floats."""
    import_onnxruntime()
    import onnx
    from onnxruntime.quantization import QuantType, quantize_dynamic

    weights = {tensor.name: tensor for tensor in graph.graph.initializer}
    dense = [
        node.name
        for node in graph.graph.node
        if node.op_type in ("MatMul", "Gemm") and node.input[1] in weights and min(weights[node.input[1]].dims) >= 64
    ]
    # Without this mark, the quantiser logs advice that is of no use here.
    onnx.helper.set_model_props(graph, {"onnx.quant.pre_process": "onnxruntime.quant"})
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "int8.onnx")
        # Seven-bit weights keep sums from saturating on processors without VNNI.
        quantize_dynamic(
            graph,
            target,
            op_types_to_quantize=["MatMul"],
            nodes_to_quantize=dense + [f"{name}_MatMul" for name in dense],
            per_channel=True,
            reduce_range=True,
            weight_type=QuantType.QInt8,
        )
        return onnx.load(target)
