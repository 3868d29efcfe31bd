"""Audio encoders. Each public module here defines one `Encoder` subclass and is named in `config.encoder`."""

import importlib
import pkgutil

from ..core.errors import check_names
from ._contract import Encoder

__all__ = ["Encoder", "encoder_class", "encoder_names"]


def encoder_names() -> list[str]:
    """The encoders that a config can name."""
    return sorted(module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_"))


def encoder_class(name: str) -> type[Encoder]:
    """The encoder defined in the module `name`."""
    check_names("encoder", [name], encoder_names())
    module = importlib.import_module(f"{__name__}.{name}")
    return next(
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Encoder) and value.__module__ == module.__name__
    )
