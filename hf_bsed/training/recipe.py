"""What a user asks of a training run. `docs/recipes.md` describes each setting."""

import contextlib
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from ..core.bundled import RECIPES, recipe_names
from ..core.errors import BsedError, check_names, invalid, unknown_name
from ..core.paths import PathLike
from ..core.typed import MAX_BYTES, guess_types, parse_yaml
from ..labels.text import read_text


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    with contextlib.suppress(ValueError):  # so that 1e3 is a whole number too
        return float(value) if isinstance(value, str) and not value.strip().isdecimal() else value
    return value


Whole = Annotated[int, Field(ge=0, le=10**12), BeforeValidator(_number)]
Count = Annotated[int, Field(gt=0, le=10**12), BeforeValidator(_number)]
Weight = Annotated[float, Field(ge=0, le=1e12), BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0, le=1e12), BeforeValidator(_number)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_number)]
Text = Annotated[str, BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)]


class NetworkSettings(BaseModel):
    """Those that only a network's training has. To give any of them asks for a network."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, defer_build=True)

    # Model
    encoder: str | None = None
    encoder_options: Annotated[dict[str, Any], BeforeValidator(guess_types)] | None = None
    encoder_weights: Text | None = None
    sampling_rate: Count | None = None
    window_length: Positive | None = None
    frame_length: Positive | None = None
    head: Literal["red", "frame", "hsm3"] = "red"
    boundary_loss_weight: Weight | None = None
    proposal_network: Literal["auto", "shared", "per_class", "single"] | None = "auto"
    proposal_hidden_size: Count | None = None
    proposal_fitting: bool = True
    iou_loss_weight: Weight | None = None
    max_events: Count | None = None
    max_event_length: Positive | None = None
    # Data
    balanced: bool = False
    teacher: Text | None = None
    short_labels: list[str] | None = None
    scenes: bool = False
    rooms: Text | None = None
    validation_scenes: Count = 300
    auxiliary_weight: Weight = 0.0
    # Augmentation
    gain_db: Weight = 6.0
    speed_fraction: Share | None = None
    paste_probability: Share | None = None
    mix_probability: Share = 0.0
    roll_probability: Share = 0.0
    mixstyle_probability: Share = 0.0
    filter_probability: Share = 0.8
    mask_probability: Share | None = None
    warp_probability: Share | None = None
    warp_fraction: Share = 0.15
    # Optimisation
    steps: Count | None = None
    epochs: Positive | None = None
    batch_size: Count = 16
    gradient_accumulation: Count = 1
    optimizer: Literal["adamw", "muon"] | None = None
    learning_rate: Positive | None = None
    head_learning_rate: Positive | None = None
    proposal_learning_rate: Positive = 1e-2
    layer_decay: Share = 1.0
    weight_decay: Weight | None = None
    warmup_steps: Whole | None = None
    max_grad_norm: Weight = 1.0
    ema_decay: Share | None = None
    freeze_encoder: bool | None = None
    # Afterwards
    tune_decoders: bool = False


class Recipe(NetworkSettings):
    """A setting left at `None` is taken from the starting model or chosen from the data, in a `Plan`."""

    method: Literal["auto", "probe", "network"] = "auto"
    start_from: Text | None = None
    keep_labels: bool = False
    classifier: Text | None = None
    train_network: bool | None = None
    classes: dict[str, str | list[str]] | None = None
    validation_fraction: Share = 0.15
    minutes: Positive | None = None
    mixed_precision: Literal["no", "fp16", "bf16", "auto"] | None = None
    device: str | None = None
    seed: Whole = 0
    evaluations: Count = 4
    save_steps: Count = 100
    collar: Positive = 0.2
    target_precision: Share | None = None
    num_workers: Whole = 0
    report_to: str | None = None
    push_to_hub: str | None = None
    private: bool = True
    restart: bool = False
    finish: bool = False
    card: dict[str, Any] | None = None
    notice: str | None = None

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, about: Any) -> Any:
        if about.field_name == "mixed_precision" and str(value).lower() in ("false", "no", "off"):
            return "no"
        if about.field_name == "device" and value is not None:
            return str(value)
        return None if isinstance(value, str) and value.lower() == "none" else value

    @field_validator("card")
    @classmethod
    def _can_be_saved(cls, card: dict[str, Any] | None) -> dict[str, Any] | None:
        return card and _Card(**card).model_dump(mode="json", exclude_unset=True)


class _Card(BaseModel):
    """The facts that a user adds to the model card. All must fit in `config.json`."""

    model_config = ConfigDict(extra="allow", defer_build=True)

    limits: Annotated[list[Any], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)] = []
    license: str | None = None
    settings: dict[str, Any] = {}


def load_recipe(recipe: PathLike | None = None, **settings: Any) -> Recipe:
    """A built-in recipe or a YAML file, overridden by `settings`."""
    values = {**(_read(recipe, ()) if recipe else {}), **_checked(settings)}
    for length in ("epochs", "minutes"):  # these replace a recipe's own length
        if settings.get(length) is not None:
            values |= {name: None for name in ("steps", "epochs") if name not in settings}
    result = Recipe(**values)
    if result.keep_labels and not result.start_from:
        raise BsedError("--keep-labels keeps those of the model that --from names, and there is none.")
    return result


def _read(recipe: PathLike, inside: tuple[Path, ...]) -> dict[str, Any]:
    folder = inside[-1].parent if inside else Path()
    path = RECIPES / f"{recipe}.yaml" if recipe in recipe_names() else folder / recipe
    if not path.is_file():
        raise unknown_name("recipe", os.fspath(recipe), recipe_names())
    if path.stat().st_size > MAX_BYTES:
        raise BsedError(f"{path}: it is larger than {MAX_BYTES // 1000} kB, the limit for a recipe.")
    text = read_text(path)
    try:
        if path.resolve() in inside:
            raise BsedError("it extends itself.")
        values = parse_yaml(text) or {}
        if not isinstance(values, dict):
            raise BsedError("a recipe is a list of 'setting: value' lines.")
        parent = values.pop("extends", None)
        values = _checked(values)
    except BsedError as error:
        raise BsedError(f"{path}: {error}") from error
    return {**(_read(str(parent), (*inside, path.resolve())) if parent else {}), **values}


def _checked(values: dict[str, Any]) -> dict[str, Any]:
    check_names("setting", values, Recipe.model_fields)
    try:
        return Recipe(**values).model_dump(exclude_unset=True)
    except ValidationError as error:
        raise invalid(error) from None
