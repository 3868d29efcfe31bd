"""What runs a network for a `Detector`: torch or onnxruntime."""

import functools
import importlib.util
import os
from pathlib import Path
from typing import Any

from ...core.bundled import BOUNDARY_MODEL, VOICE_MODEL
from ...core.extras import require_torch
from ...loading.resolving import is_onnx, resolve
from ...storage.downloads import Downloads
from ..boundaries.network import Network, onnx_network
from .onnx import OnnxBackend
from .protocol import Backend


def backend_for(
    model: Any,
    classifier: object = None,
    device: Any = None,
    dtype: Any = "float32",
    downloads: Downloads = Downloads(),
) -> Backend:
    """The quickest way to run a model: onnxruntime for ONNX files, and for bundled networks unless a GPU is named."""
    if hasattr(model, "run"):  # it is one already
        return model
    if is_onnx(model):
        return OnnxBackend(model, device)
    is_name = model is None or isinstance(model, str | os.PathLike)
    if is_name and device in (None, "cpu") and importlib.util.find_spec("onnxruntime"):
        resolved = resolve(model, classifier, downloads)
        if graph := resolved.bundled_graph:
            return OnnxBackend(graph, settings=resolved.settings)
    require_torch(model or "default")
    from .pytorch import TorchBackend, choose_device

    if device is not None:
        choose_device(device, None)  # a slip shows before the model is fetched
    network = resolve(model, classifier, downloads).load(dtype) if is_name else model
    return TorchBackend(network.eval().to(choose_device(device, network.encoder)))


def boundary_network() -> Network:
    return _bundled_network(BOUNDARY_MODEL, "The boundary network")


def voice_network() -> Network:
    return _bundled_network(VOICE_MODEL, "The voice network")


@functools.cache
def _bundled_network(folder: Path, name: str) -> Network:
    """On onnxruntime where that exists."""
    if importlib.util.find_spec("onnxruntime"):
        return onnx_network(folder)
    require_torch(name)
    from transformers import AutoModel

    return AutoModel.from_pretrained(folder).run
