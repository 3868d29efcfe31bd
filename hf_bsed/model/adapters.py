"""Folders of PEFT adapters that load as whole models.

An adapter alone lacks the model's labels and thresholds, the new heads that it does not train, and the batch norms'
running statistics. So the config and the weights under the adapter are saved beside it.
"""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import wrapt
from safetensors.torch import load_file, save_file
from torch import Tensor
from transformers.utils import cached_file

from ..core.errors import BsedError
from ..core.paths import PathLike
from ..storage.atomic import staged_files
from .configuration import BsedConfig

#: Not `model.safetensors`, from which `Trainer` would resume in place of the adapter.
_BASE_WEIGHTS = "base_model.safetensors"
_WRAPPERS = ("base_model.model.", "base_layer.", "original_module.")
_HUB_OPTIONS = ("cache_dir", "force_download", "local_files_only", "revision", "subfolder", "token")


def save_base(model: Any, folder: PathLike, state_dict: dict[str, Tensor] | None = None) -> None:
    """Save all of `model` but its adapters."""
    if any(getattr(module, "merged", False) for module in model.modules()):
        raise BsedError("The adapter is merged. Call unmerge_adapter() before saving, or save merge_and_unload().")
    weights = {}
    for name, tensor in (state_dict or model.state_dict()).items():
        if model.peft_config.keys().isdisjoint(name.split(".")):
            for wrapper in _WRAPPERS:
                name = name.replace(wrapper, "")
            weights[name] = tensor.contiguous()
    model.drop_outdated_facts()
    with staged_files(folder) as scratch:
        model.config.save_pretrained(scratch)
        model.feature_extractor().save_pretrained(scratch)
        save_file(weights, scratch / _BASE_WEIGHTS)
        shutil.copymode(scratch / "config.json", scratch / _BASE_WEIGHTS)


def load_merged(load: Callable[..., Any], source: Any, options: dict[str, Any]) -> Any:
    """What `load`, a `from_pretrained`, gives for the model that `save_base` wrote, with its adapter merged in.

    `None` if `source` is anything else.
    """
    options = dict(options)
    adapter_options = options.pop("adapter_kwargs", None) or {}
    hub = {name: options.pop(name) for name in _HUB_OPTIONS if name in options}
    adapter = adapter_options.get("_adapter_model_path") or source
    if adapter != source:  # for a Hub id, the Auto classes have gone on to the base model and its config
        options.pop("config", None)
        hub["revision"] = adapter_options.get("revision")
    quiet = {f"_raise_exceptions_for_{kind}": False for kind in ("missing_entries", "connection_errors", "gated_repo")}
    is_folder_or_id = adapter and (Path(adapter).is_dir() or "/" in str(adapter))  # the Hub knows no short names
    weights = is_folder_or_id and cached_file(adapter, _BASE_WEIGHTS, **hub, **quiet)
    if not weights:
        return None
    import peft

    config, dtype = options.pop("config", None), options.pop("dtype", None)
    if config is None:
        config, options = BsedConfig.from_pretrained(adapter, return_unused_kwargs=True, **hub, **options)
    model, info = load(None, config=config, dtype=dtype, state_dict=load_file(weights), **options)
    settings = peft.PeftConfig.from_pretrained(adapter, **hub)
    if isinstance(settings, peft.LoraConfig):
        settings.init_lora_weights = True  # PiSSA and its like would change the saved weights a second time
    trainable = {name for name, weight in model.named_parameters() if weight.requires_grad}
    model = peft.PeftModel.from_pretrained(model, adapter, config=settings, **hub).merge_and_unload()
    for name, weight in model.named_parameters():
        weight.requires_grad_(name in trainable)
    return model, info


def _save_with_base(save: Callable[..., None], wrapped: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
    save(*args, **kwargs)
    model = wrapped.get_base_model()
    if isinstance(getattr(model, "config", None), BsedConfig) and kwargs.get("is_main_process", True):
        folder = Path(args[0] if args else kwargs["save_directory"])
        for name in kwargs.get("selected_adapters") or wrapped.peft_config:
            save_base(model, folder if name == "default" else folder / name, kwargs.get("state_dict"))


@wrapt.when_imported("peft.peft_model")
def _extend_saving(module: Any) -> None:
    """PEFT asks nothing of the model that it wraps when it saves, so its method is wrapped in turn."""
    wrapt.wrap_function_wrapper(module, "PeftModel.save_pretrained", _save_with_base)
