"""Resolving a model's name, folder, file or Hub id."""

import os
from pathlib import Path
from typing import Any

import torch

from ..core.errors import BsedError, unknown_name
from ..core.files import PathLike
from ..model.configuration import BsedConfig
from ..model.modeling import BsedForSoundEventDetection
from ..pipeline.task import TASK, SoundEventDetectionPipeline
from .named import RELEASES, converted_folder

DEFAULT_MODEL = Path(__file__).parent.parent / "default_model"
_HUB_OPTIONS = ("revision", "token", "cache_dir", "local_files_only")


def load_model(name: PathLike | None, dtype: Any = torch.float32, **hub_options: Any) -> BsedForSoundEventDetection:
    """The torch model in a folder or Hub repository, or with a short name."""
    source = os.fspath(name or "default")
    if not Path(source, "config.json").exists():
        if source == "default":
            source = str(DEFAULT_MODEL)
        elif source in RELEASES:
            source = str(converted_folder(source))
        elif Path(source).is_file():
            advice = (
                "An ONNX file only runs."
                if source.endswith(".onnx")
                else "Run `hf-bsed convert` on a checkpoint first."
            )
            raise BsedError(f"{source}: expected a model's folder, not a file. {advice}")
        elif Path(source).is_dir():
            raise BsedError(f"{source}: this folder holds no model (config.json is missing).")
        elif source.count("/") != 1 or source.startswith((".", "/")):
            raise BsedError(f"There is no folder {source}. {unknown_name('model', source, ['default', *RELEASES])}")
    try:
        settings, _ = BsedConfig.get_config_dict(source, **hub_options)
        if settings.get("model_type") != BsedConfig.model_type:
            raise BsedError(f"it is a model of type {settings.get('model_type')!r}, not one of hf-bsed's.")
        model, info = BsedForSoundEventDetection.from_pretrained(
            source, dtype=dtype, output_loading_info=True, **hub_options
        )
    except Exception as error:  # the Hub client, JSON and safetensors each raise their own kinds
        raise BsedError(f"{source}: cannot load the model: {error}") from error
    if info["missing_keys"]:
        raise BsedError(f"{source}: the weights lack {len(info['missing_keys'])} tensors that the config calls for.")
    return model


def load(model: Any = None, **options: Any) -> SoundEventDetectionPipeline:
    """The `sound-event-detection` pipeline for `model`.

    Args:
        model: a folder, a Hub id, a short name such as `audioset-beats`, an `.onnx` file or a model object.
            By default the bundled model.
        options: the pipeline's, and `device`, `dtype`, `revision`, `token`, `cache_dir` and `local_files_only`.
    """
    loading = {name: options.pop(name) for name in (*_HUB_OPTIONS, "dtype") if name in options}
    if isinstance(model, str | os.PathLike) and os.fspath(model).lower().endswith(".onnx"):
        from ..onnx.runtime import OnnxModel

        model, options = OnnxModel(model, options.get("device")), {**options, "device": "cpu"}
    elif model is None or isinstance(model, str | os.PathLike):
        model = load_model(model, **loading)
    return SoundEventDetectionPipeline(model, task=TASK, **options)


def as_pipeline(model: Any) -> SoundEventDetectionPipeline:
    """`model` itself if it is a pipeline, else the pipeline for it."""
    return model if isinstance(model, SoundEventDetectionPipeline) else load(model)
