"""Audio encoders. Each public module here defines one `Encoder` subclass and is named in `config.encoder`."""

import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from typing import Any

import torch
from pydantic import ValidationError, create_model

from ..core.errors import BsedError, check_names, invalid, unknown_name
from ..core.timing import Timing
from ._contract import Encoder

__all__ = [
    "Encoder",
    "build_encoder",
    "checked_options",
    "encoder_class",
    "encoder_for",
    "encoder_names",
    "register_encoder",
]

_registered: dict[str, type[Encoder]] = {}


def encoder_names() -> list[str]:
    """The encoders in the package."""
    return sorted(module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_"))


def register_encoder(name: str, cls: type[Encoder]) -> None:
    """Let `encoder=name` mean your subclass of `Encoder`, in this process. A saved model holds only the name."""
    if not (isinstance(cls, type) and issubclass(cls, Encoder)):
        raise BsedError(f"An encoder must be a subclass of hf_bsed.Encoder, and {cls!r} is not.")
    if name in encoder_names():
        raise BsedError(f"{name!r} is an encoder of the package. Give yours another name.")
    _registered[name] = cls


def encoder_class(name: str) -> type[Encoder]:
    """The encoder that was registered as `name`, or is defined in the module `name`."""
    if name in _registered:
        return _registered[name]
    if name not in encoder_names():
        raise BsedError(
            f"{unknown_name('encoder', name, [*encoder_names(), *_registered])} An encoder from outside the package "
            f"must be registered first: hf_bsed.register_encoder({name!r}, ItsClass)"
        )
    module = importlib.import_module(f"{__name__}.{name}")
    return next(
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Encoder) and value.__module__ == module.__name__
    )


def build_encoder(name: str, timing: Timing, options: Mapping[str, Any] | None) -> Encoder:
    """A registered encoder keeps what its constructor made, such as pretrained weights or a spectrogram's window.

    transformers would initialise the former anew, and on loading leave the latter without values.
    """
    options = checked_options(name, options)
    if name not in _registered:
        return encoder_class(name)(timing, **options)
    with torch.device("cpu"):
        encoder = _registered[name](timing, **options)
    for module in encoder.modules():
        setattr(module, "_is_hf_initialized", True)  # noqa: B010
        for buffer_name, buffer in module.named_buffers(recurse=False):
            module.register_buffer(buffer_name, buffer, persistent=True)
    return encoder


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
    options = options or {}
    _, *parameters = inspect.signature(encoder_class(name), eval_str=True).parameters.values()
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
        return dict(options)
    kinds = {p.name: Any if p.annotation is p.empty else p.annotation for p in parameters}
    check_names(f"option of the {name} encoder", options, kinds)
    fields: dict[str, Any] = {option: (kinds[option], None) for option in options}
    try:
        return create_model("Options", **fields)(**options).model_dump()
    except ValidationError as error:
        raise invalid(error) from None
