"""The file from which a stopped run resumes. It holds only tensors and plain values."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from ..core.bundled import recipe_names
from ..core.errors import BsedError, some
from ..core.paths import PathLike
from ..datasets.recordings import Recording
from ..storage.atomic import atomic_path
from ..storage.places import Place
from .recipe import Recipe

NAME = "checkpoint.pt"
_ADVICE = "Choose another output folder, or pass --restart (restart=True) to set it aside."
FORMAT_VERSION = 3
#: Settings that may differ between a run and its resumption.
FREE_SETTINGS = frozenset(
    {"save_steps", "num_workers", "device", "report_to", "push_to_hub", "private", "restart", "finish"}
    | {"target_precision", "card", "notice", "gradient_accumulation", "method"}
)


def request_of(recipe: PathLike | None, settings: dict[str, Any], loaded: Recipe) -> dict[str, Any]:
    """What the user asked for. Defaults and the insides of built-in recipes are left out, as releases change them."""
    full = loaded.model_dump()
    defaults = {**Recipe().model_dump(), "freeze_encoder": loaded.freeze_encoder and None}
    if recipe is None or recipe in recipe_names():
        return {"recipe": recipe, **{name: full[name] for name in settings}}
    return {name: value for name, value in full.items() if value != defaults[name]}


def fingerprint(recordings: Sequence[Recording]) -> str:
    """Changes when the labels do, but not when the audio moves to another folder."""
    facts = [
        (Path(r.name).name, r.region, r.events, *([] if r.is_complete else [r.absent, r.tags])) for r in recordings
    ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def save(folder: Path, state: dict[str, Any]) -> None:
    """Replace the checkpoint atomically."""
    with atomic_path(folder / NAME, exclusive=True) as scratch, scratch.open("wb") as file:
        torch.save({"format_version": FORMAT_VERSION, **state}, file)


def load(folder: Path, requested: dict[str, Any], data: str) -> dict[str, Any] | None:
    """The state of the run that was stopped in `folder`, if any. Another run's checkpoint is an error."""
    path = folder / NAME
    if not path.exists():
        return None
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
        version = state["format_version"]
    except Exception as error:  # torch raises many kinds for a damaged file
        raise BsedError(f"{path}: not a readable checkpoint. {_ADVICE}") from error
    if version > FORMAT_VERSION:
        raise BsedError(
            f"{path}: it is in format {version}, and this hf-bsed reads up to {FORMAT_VERSION}. Upgrade hf-bsed."
        )
    if version < 3:
        _migrate(state)
    for part in ("weights", "optimizer"):  # runs on scenes may have had a further head
        state[part] = {name: value for name, value in state[part].items() if not name.startswith("auxiliary.")}
    names = sorted((state["requested"].keys() | requested.keys()) - FREE_SETTINGS)
    changed = [name for name in names if state["requested"].get(name, ...) != requested.get(name, ...)]
    if changed or state["data"] != data:
        raise BsedError(f"{path}: it belongs to a run with other {', '.join(changed) or 'data'}. {_ADVICE}")
    return state


def stopped_run(
    folder: Path, place: Place | None, recipe: Recipe, requested: dict[str, Any], data: str
) -> dict[str, Any] | None:
    """The state to resume from, unless the recipe says to set it aside."""
    state = None if recipe.restart else load(folder, requested, data)
    if recipe.finish and not state:
        raise BsedError(f"{folder}: there is no stopped run to finish.")
    if place and recipe.restart and (folder / NAME).exists():
        place.back_up([place.folder / NAME])
    return state


def _migrate(state: dict[str, Any]) -> None:
    """Bring formats 1 and 2 up to date. What else they lack has a default."""
    state["progress"]["first_pass_weights"] = state["progress"].pop("teacher_weights", {})
    state["recipe"]["proposal_fitting"] = False
    if state["recipe"].get("keep_labels"):  # such runs had no decay, whatever their plan said
        state["recipe"]["weight_decay"] = 0.0


def check_audio(folder: Path, state: dict[str, Any], contents: list[list[str]]) -> None:
    """Raise if a recording is no longer the one that the stopped run had."""
    before = {(Path(name).name, digest) for name, digest in state.get("audio", contents)}
    if changed := [Path(name).name for name, digest in contents if (Path(name).name, digest) not in before]:
        raise BsedError(f"{folder / NAME}: it belongs to a run with other audio in {some(changed)}. {_ADVICE}")


def _parameter_names(optimizer: torch.optim.Optimizer) -> list[str]:
    return [name for group in optimizer.param_groups for name in group["param_names"]]


def optimizer_state(optimizer: torch.optim.Optimizer) -> dict[str, dict[str, Any]]:
    """The optimiser's state by parameter name, so that it does not depend on how parameters are grouped."""
    names = _parameter_names(optimizer)
    return {names[index]: state for index, state in optimizer.state_dict()["state"].items()}


def restore_optimizer(optimizer: torch.optim.Optimizer, by_name: dict[str, dict[str, Any]]) -> None:
    """The inverse of `optimizer_state`."""
    names = _parameter_names(optimizer)
    state = {names.index(name): saved for name, saved in by_name.items()}
    optimizer.load_state_dict({**optimizer.state_dict(), "state": state})
