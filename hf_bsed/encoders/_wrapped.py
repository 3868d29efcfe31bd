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
from ..core.timing import Timing
from ._contract import Encoder, parameters_of

_UNUSED = ("_name_or_path", "architectures", "id2label", "label2id", "auto_map", "transformers_version", "dtype")


def fetch(source: str) -> Any:
    """The model, without any task's head, in a folder or on the Hub."""
    try:
        return AutoModel.from_pretrained(source, dtype=torch.float32, trust_remote_code=False)
    except (OSError, ValueError) as error:
        raise BsedError(f"{source}: cannot load the model ({error}).") from error


class WrappedEncoder(Encoder):
    """Keeps a whole transformers model as `wrapped`, and takes its `config` as an option."""

    fixed_timing = True
    learning_rate = 5e-5

    def __init__(self, timing: Timing, config: Mapping[str, Any]) -> None:
        super().__init__(timing)
        self.wrapped = AutoModel.from_config(AutoConfig.for_model(**config), trust_remote_code=False)
        self.width = self.wrapped.config.hidden_size

    @classmethod
    def pretrained(cls, source: str) -> tuple[dict[str, Any], Mapping[str, Tensor]]:
        model = fetch(source)
        config = {
            name: value for name, value in json.loads(model.config.to_json_string()).items() if name not in _UNUSED
        }
        return {"config": config}, {f"wrapped.{name}": value for name, value in model.state_dict().items()}

    def layer_groups(self) -> list[list[nn.Parameter]]:
        """One group for each transformer layer. All other parameters join the lowest."""
        count = self.wrapped.config.num_hidden_layers
        lists = [module for module in self.modules() if isinstance(module, nn.ModuleList) and len(module) == count]
        groups = list(map(parameters_of, lists[-1]))
        grouped = {id(parameter) for group in groups for parameter in group}
        groups[0] += [parameter for parameter in self.parameters() if id(parameter) not in grouped]
        return groups
