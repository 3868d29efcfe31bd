"""What the encoders that wrap a transformers model share.

The wrapped model is built from a config kept in the options, so a saved detector needs nothing else.
"""

import json
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn
from transformers import AutoConfig, AutoModel

from ..core.errors import BsedError
from ._contract import parameters_of


def fetch(source: str) -> Any:
    """The model, without any task's head, in a folder or on the Hub."""
    try:
        return AutoModel.from_pretrained(source, dtype=torch.float32, trust_remote_code=False)
    except (OSError, ValueError) as error:
        raise BsedError(f"{source}: cannot load the model ({error}).") from error


def options_and_weights(model: Any) -> tuple[dict[str, Any], Mapping[str, Tensor]]:
    """For an encoder that keeps the model as `wrapped` and takes its `config`."""
    unused = ("_name_or_path", "architectures", "id2label", "label2id", "auto_map", "transformers_version", "dtype")
    config = {name: value for name, value in json.loads(model.config.to_json_string()).items() if name not in unused}
    return {"config": config}, {f"wrapped.{name}": value for name, value in model.state_dict().items()}


def build(config: Mapping[str, Any], **fixed: Any) -> Any:
    return AutoModel.from_config(AutoConfig.for_model(**{**config, **fixed}), trust_remote_code=False)


def groups_of(encoder: nn.Module, count: int) -> list[list[nn.Parameter]]:
    """One group for each of the `count` transformer layers. All other parameters join the lowest."""
    lists = (module for module in encoder.modules() if isinstance(module, nn.ModuleList) and len(module) == count)
    groups = list(map(parameters_of, list(lists)[-1]))
    grouped = {id(parameter) for group in groups for parameter in group}
    groups[0] += [parameter for parameter in encoder.parameters() if id(parameter) not in grouped]
    return groups
