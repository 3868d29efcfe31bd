"""Resolving a model's name, folder, file or Hub id. Torch is imported only for a model that needs it."""

import filecmp
import importlib.util
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.bundled import DEFAULT_GRAPH, DEFAULT_MODEL, FINDER
from ..core.errors import BsedError
from ..core.extras import require_torch
from ..core.paths import PathLike
from ..core.settings import Settings
from ..detection.backends.onnx import OnnxBackend
from ..detection.backends.protocol import Backend
from ..detection.detector import Detector
from ..detection.options import Options
from .folders import bundled_network, is_onnx, model_folder

if TYPE_CHECKING:
    from ..model.modeling import BsedForSoundEventDetection

#: Those of `load_model`.
LOADING_OPTIONS = ("dtype", "revision", "token", "cache_dir", "local_files_only")
#: What a graph is made from, besides the weights.
_IN_GRAPH = (
    "encoder",
    "encoder_options",
    "sampling_rate",
    "window_length",
    "frame_length",
    "proposal_floor",
    "floor_after_tagger",
)


def read_config(name: PathLike | None, **hub_options: Any) -> dict[str, Any]:
    """The `config.json` of any transformers model, or of one of our ONNX files. No weights are fetched."""
    if is_onnx(name):
        return OnnxBackend(name or "").config
    source = model_folder(name)
    try:
        path = Path(source, "config.json")
        if not path.exists():
            from huggingface_hub import hf_hub_download

            path = Path(hf_hub_download(source, "config.json", **hub_options))
        return {**json.loads(path.read_bytes())}
    except Exception as error:  # the Hub client and JSON each raise their own kinds
        raise BsedError(f"{source}: cannot load the model's config.json: {error}") from error


def read_settings(name: PathLike | None, **hub_options: Any) -> Settings:
    """The checked settings of one of our models."""
    config = read_config(name, **hub_options)
    try:
        if config.get("model_type") != "bsed":
            raise BsedError(f"it is a model of type {config.get('model_type')!r}, not one of hf-bsed's.")
        return Settings.of({"id2label": {0: "LABEL_0", 1: "LABEL_1"}, **config})
    except BsedError as error:
        raise BsedError(f"{name}: cannot load the model's config.json: {error}") from error


def load_model(name: PathLike | None, dtype: Any = "float32", **hub_options: Any) -> "BsedForSoundEventDetection":
    """The torch model in a folder or Hub repository, or with a short name."""
    require_torch(name or "default")
    source = model_folder(name)
    read_settings(source, **hub_options)
    from ..model.modeling import BsedForSoundEventDetection

    try:
        model, info = BsedForSoundEventDetection.from_pretrained(
            source, dtype=dtype, output_loading_info=True, **hub_options
        )
    except Exception as error:  # the Hub client and safetensors each raise their own kinds
        raise BsedError(f"{source}: cannot load the model: {error}") from error
    if info["missing_keys"]:
        raise BsedError(f"{source}: the weights lack {len(info['missing_keys'])} tensors that the config calls for.")
    return model


def _bundled_graph(name: PathLike | None) -> Path | None:
    """The graph that comes with the package, for a bundled model or a folder with the very network of one."""
    if bundled := bundled_network(name):
        return bundled / DEFAULT_GRAPH.name
    weights = Path(name or "", "model.safetensors")
    for folder in (FINDER, DEFAULT_MODEL) if weights.is_file() else ():
        if filecmp.cmp(weights, folder / weights.name, shallow=False):
            ours, theirs = map(read_config, (folder, name))
            is_same = all((ours.get(key) or None) == (theirs.get(key) or None) for key in _IN_GRAPH)  # absent is off
            return folder / DEFAULT_GRAPH.name if is_same else None
    return None


def load_backend(model: Any, device: Any = None, **loading: Any) -> Backend:
    """The quickest way to run a model: onnxruntime for ONNX files, and for bundled networks unless a GPU is named."""
    if is_onnx(model):
        return OnnxBackend(model, device)
    is_name = model is None or isinstance(model, str | os.PathLike)
    may_use_graph = is_name and device in (None, "cpu") and importlib.util.find_spec("onnxruntime")
    if may_use_graph and (graph := _bundled_graph(model)):
        read_settings(model)
        return OnnxBackend(graph, config=read_config(model))
    require_torch(model or "default")
    from ..detection.backends.pytorch import TorchBackend, choose_device

    if device is not None:
        choose_device(device, "")  # a slip shows before the model is fetched
    model = load_model(model, **loading) if is_name else model
    return TorchBackend(model.eval().to(choose_device(device, model.config.encoder)))


def model_or_finder(model: Any, classifier: PathLike | None) -> Any:
    """With a classifier, the model that users need not name is the finder."""
    return "calls" if model is None and classifier else model


def load_detector(model: Any = None, device: Any = None, **options: Any) -> Detector:
    """The detector of a pipeline, or for anything that `hf_bsed.load` takes, with `options`."""
    if isinstance(model, Detector):
        return model.with_options(**options)
    if hasattr(model, "detector"):
        return model.detector(**options)
    loading = {name: options.pop(name) for name in LOADING_OPTIONS if name in options}
    checked = Options().updated(**options)
    return Detector(load_backend(model_or_finder(model, checked.classifier), device, **loading), checked)
