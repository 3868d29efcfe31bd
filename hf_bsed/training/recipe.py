"""Training settings, and the small YAML files that hold them. `docs/recipes.md` describes each."""

import os
import re
import types
import typing
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import yaml

from ..core.errors import BsedError, check_names, unknown_name
from ..core.files import PathLike

FOLDER = Path(__file__).parent.parent / "recipes"
_MAY_BE_ZERO = re.compile(r"seed|num_workers|warmup_steps|gain_db|max_grad_norm|.*_(weight|decay|probability|fraction)")


@dataclass(frozen=True)
class Recipe:
    """A setting left at `None` is taken from the starting model or chosen from the data."""

    # Model
    start_from: str | None = None
    encoder: str | None = None
    encoder_options: dict | None = None
    encoder_weights: str | None = None
    sampling_rate: int | None = None
    window_length: float | None = None
    frame_length: float | None = None
    head: str = "red"
    boundary_loss_weight: float | None = None
    proposal_network: str | None = "auto"
    proposal_hidden_size: int | None = None
    iou_loss_weight: float | None = None
    max_events: int | None = None
    max_event_length: float | None = None
    # Data
    classes: dict | None = None
    validation_fraction: float = 0.15
    balanced: bool = False
    scenes: bool = False
    rooms: str | None = None
    validation_scenes: int = 300
    auxiliary_weight: float = 0.0
    # Augmentation
    gain_db: float = 6.0
    speed_fraction: float | None = None
    mix_probability: float = 0.0
    roll_probability: float = 0.0
    mixstyle_probability: float = 0.0
    filter_probability: float = 0.8
    mask_probability: float | None = None
    warp_probability: float | None = None
    warp_fraction: float = 0.15
    # Optimisation
    steps: int | None = None
    epochs: float | None = None
    batch_size: int = 16
    gradient_accumulation: int = 1
    optimizer: str | None = None
    learning_rate: float | None = None
    head_learning_rate: float | None = None
    proposal_learning_rate: float = 1e-2
    layer_decay: float = 1.0
    weight_decay: float | None = None
    warmup_steps: int | None = None
    max_grad_norm: float = 1.0
    ema_decay: float | None = None
    freeze_encoder: bool = False
    mixed_precision: str | None = None
    # The run
    seed: int = 0
    evaluations: int = 4
    save_steps: int = 100
    collar: float = 0.2
    tune_decoders: bool = False
    num_workers: int = 0
    report_to: str | None = None
    push_to_hub: str | None = None
    private: bool = True
    restart: bool = False
    card: dict | None = None
    notice: str | None = None


def recipe_names() -> list[str]:
    """The built-in recipes."""
    return sorted(path.stem for path in FOLDER.glob("*.yaml"))


def load_recipe(recipe: PathLike | None = None, **settings: Any) -> Recipe:
    """A built-in recipe or a YAML file, overridden by `settings`."""
    values = {**(_read(recipe, ()) if recipe else {}), **_checked(settings)}
    if settings.get("epochs") is not None and "steps" not in settings:
        values["steps"] = None
    result = Recipe(**values)
    check_names("optimizer", [result.optimizer or "adamw"], ["adamw", "muon"])
    check_names("mixed_precision", [result.mixed_precision or "no"], ["no", "fp16", "bf16", "auto"])
    return result


def _read(recipe: PathLike, inside: tuple[Path, ...]) -> dict[str, Any]:
    path = FOLDER / f"{recipe}.yaml" if recipe in recipe_names() else (inside[-1].parent if inside else Path()) / recipe
    if not path.is_file():
        raise unknown_name("recipe", os.fspath(recipe), recipe_names())
    try:
        if path.resolve() in inside:
            raise BsedError("it extends itself.")
        values = yaml.safe_load(path.read_bytes()) or {}
        if not isinstance(values, dict):
            raise BsedError("a recipe is a list of 'setting: value' lines.")
        parent = values.pop("extends", None)
        values = _checked(values)
    except (yaml.YAMLError, BsedError) as error:
        raise BsedError(f"{path}: {error}") from error
    return {**(_read(str(parent), (*inside, path.resolve())) if parent else {}), **values}


def _checked(values: dict[str, Any]) -> dict[str, Any]:
    kinds = {field.name: field.type for field in fields(Recipe)}
    check_names("setting", values, kinds)
    return {name: _convert(name, value, kinds[name]) for name, value in values.items()}


def _convert(name: str, value: Any, annotation: Any) -> Any:
    kind, *optional = typing.get_args(annotation) or (annotation,)
    if value in (None, "none") and types.NoneType in optional:
        return None
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if name == "mixed_precision" and value is False:  # YAML reads a bare `no` so
        value = "no"
    if kind is float and (type(value) is int or (isinstance(value, str) and re.fullmatch(r"\d*\.?\d+e-?\d+", value))):
        value = float(value)  # YAML reads 1e-3 as text
    if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
        raise BsedError(f"The setting {name} takes {kind.__name__} values, not {value!r}.")
    if kind in (int, float):
        highest = 1 if re.search("probability|fraction|layer_decay|ema_decay", name) else 1e12
        if not (0 < value <= highest or (value == 0 and _MAY_BE_ZERO.fullmatch(name))):
            raise BsedError(f"The setting {name} cannot be {value}.")
    return value
