"""Audio encoders. Each public module here defines one `Encoder` subclass and is named in `config.encoder`."""

import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError, create_model

from ..core.errors import BsedError, check_names, invalid
from ._contract import Encoder

__all__ = ["Encoder", "checked_options", "encoder_class", "encoder_for", "encoder_names"]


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


def encoder_for(model_type: object, source: str) -> str:
    """The encoder that wraps a kind of transformers model."""
    names = {kind: name for name in encoder_names() for kind in encoder_class(name).model_types}
    if model_type not in names:
        raise BsedError(
            f"{source}: training cannot start from a model of type {model_type!r}, only from: bsed, {', '.join(names)}."
        )
    return names[str(model_type)]


def checked_options(name: str, options: Mapping[str, Any] | None) -> dict[str, Any]:
    """An encoder's options, as the types that its signature asks for."""
    _, *parameters = inspect.signature(encoder_class(name)).parameters.values()
    fields: dict[str, Any] = {parameter.name: (parameter.annotation, None) for parameter in parameters}
    check_names(f"option of the {name} encoder", options or {}, fields)
    try:
        return create_model("Options", **fields)(**options or {}).model_dump(exclude_unset=True)
    except ValidationError as error:
        raise invalid(error) from None
