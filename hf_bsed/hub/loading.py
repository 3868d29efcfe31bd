"""Resolving a model's name, folder, file or Hub id. Torch is imported only for a model that needs it."""

import filecmp
import importlib.util
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.bundled import DEFAULT_GRAPH, DEFAULT_MODEL, FINDER, FINDER_GRAPH
from ..core.errors import BsedError, unknown_name
from ..core.files import PathLike
from ..core.settings import FORMAT_VERSION, ClassifierName, SecondStage, Settings
from ..inference.backends.onnx import OnnxBackend
from ..inference.backends.protocol import Backend
from ..inference.detector import Detector
from ..inference.options import Options
from .releases import RELEASES

if TYPE_CHECKING:
    from ..model.modeling import BsedForSoundEventDetection

HUB_OPTIONS = ("revision", "token", "cache_dir", "local_files_only")
#: Patterns of the files that make up a saved model, without its card.
MODEL_FILES = ("config.json", "preprocessor_config.json", "modeling_bsed.py", "model*.safetensors*")
_BUNDLED = {"default": DEFAULT_MODEL, "calls": FINDER, "birdnet": FINDER}
_WITH_BIRDNET = SecondStage(classifier=ClassifierName(name="birdnet"))
#: What a graph is made from, besides the weights.
_IN_GRAPH = ("encoder", "encoder_options", "sampling_rate", "window_length", "frame_length", "proposal_floor")


def is_onnx(name: object) -> bool:
    return isinstance(name, str | os.PathLike) and os.fspath(name).lower().endswith(".onnx")


def _bundled_name(name: object) -> str | None:
    """The short name, if `name` is that of a bundled model and not of a folder with a model in it."""
    name = name or "default"
    return name if isinstance(name, str) and name in _BUNDLED and not Path(name, "config.json").exists() else None


def model_files(name: PathLike | None) -> list[Path]:
    """The local files of a model, which no output may replace."""
    path = _BUNDLED[short] if (short := _bundled_name(name)) else Path(name or "")
    files = [file for pattern in (*MODEL_FILES, "README.md") for file in path.glob(pattern)] if path.is_dir() else []
    return [path, DEFAULT_GRAPH, FINDER_GRAPH, *files]


def locate(name: PathLike | None) -> str:
    """The folder or Hub id of a model. One with a short name is fetched and converted if need be."""
    if short := _bundled_name(name):
        return str(_BUNDLED[short])
    source = os.fspath(name or "")
    if Path(source, "config.json").exists():
        return source
    if source in RELEASES:
        from .named import converted_folder

        return str(converted_folder(source))
    if Path(source).is_file():
        advice = "An ONNX file only runs." if is_onnx(source) else "Run `hf-bsed convert` on a checkpoint first."
        raise BsedError(f"{source}: expected a model's folder, not a file. {advice}")
    if Path(source).is_dir():
        raise BsedError(f"{source}: this folder holds no model (config.json is missing).")
    if source.count("/") != 1 or source.startswith((".", "/")):
        raise BsedError(f"There is no folder {source}. {unknown_name('model', source, [*_BUNDLED, *RELEASES])}")
    return source


def read_config(name: PathLike | None, **hub_options: Any) -> dict[str, Any]:
    """The `config.json` of any transformers model, or of one of our ONNX files. No weights are fetched."""
    if is_onnx(name):
        return OnnxBackend(name or "").config
    source = locate(name)
    try:
        path = Path(source, "config.json")
        if not path.exists():
            from huggingface_hub import hf_hub_download

            path = Path(hf_hub_download(source, "config.json", **hub_options))
        config = {**json.loads(path.read_bytes())}
    except Exception as error:  # the Hub client and JSON each raise their own kinds
        raise BsedError(f"{source}: cannot load the model's config.json: {error}") from error
    if _bundled_name(name) == "birdnet":
        config |= {"second_stage": _WITH_BIRDNET.model_dump(), "format_version": FORMAT_VERSION}
    return config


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
    source = locate(name)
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
    if _bundled_name(name) == "birdnet":
        model.config.set_second_stage(_WITH_BIRDNET)
    return model


def _bundled_graph(name: PathLike | None) -> Path | None:
    """The graph that comes with the package, for a bundled model or a folder with the very network of one."""
    if short := _bundled_name(name):
        return _BUNDLED[short] / DEFAULT_GRAPH.name
    weights = Path(name or "", "model.safetensors")
    for folder in (FINDER, DEFAULT_MODEL) if weights.is_file() else ():
        if filecmp.cmp(weights, folder / weights.name, shallow=False):
            ours, theirs = map(read_config, (folder, name))
            return folder / DEFAULT_GRAPH.name if all(ours[key] == theirs.get(key) for key in _IN_GRAPH) else None
    return None


def load_backend(model: Any, device: Any = None) -> Backend:
    """The quickest way to run a model: onnxruntime for ONNX files, and for bundled networks unless a GPU is named."""
    if is_onnx(model):
        return OnnxBackend(model, device)
    is_name = model is None or isinstance(model, str | os.PathLike)
    may_use_graph = is_name and device in (None, "cpu") and importlib.util.find_spec("onnxruntime")
    if may_use_graph and (graph := _bundled_graph(model)):
        read_settings(model)
        return OnnxBackend(graph, config=read_config(model))
    from ..inference.backends.pytorch import TorchBackend, choose_device

    if device is not None:
        choose_device(device, "")  # a slip shows before the model is fetched
    model = load_model(model) if is_name else model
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
    checked = Options().updated(**options)
    return Detector(load_backend(model_or_finder(model, checked.classifier), device), checked)
