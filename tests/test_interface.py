"""A program written against a release keeps working. `interface.json` was written by that release."""

import inspect
import json

import pytest
from support import ROOT

import hf_bsed
from hf_bsed.cli.arguments import build_parser
from hf_bsed.core.bundled import recipe_names
from hf_bsed.training.recipe import Recipe

STORED = ROOT / "tests" / "stored" / "format1"
RELEASED = json.loads((STORED / "interface.json").read_text())


@pytest.fixture(scope="module")
def roots():
    pipeline = hf_bsed.load(STORED / "model")
    return {"pipeline": pipeline, "stream": pipeline.stream()}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_signature_only_gains_optional_parameters(name, roots):
    first, *rest = name.split(".")
    target = roots[first] if first in roots else getattr(hf_bsed, first)
    for part in rest:
        target = getattr(target, part)
    parameters = inspect.signature(target).parameters.values()
    now = [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]
    then = RELEASED["signatures"][name]
    named = [parameter for parameter in then if parameter[1] != "VAR_KEYWORD"]
    assert now[: len(named)] == named and all(parameter in now for parameter in then)
    assert all(default is not None for _, kind, default in now[len(named) :] if kind != "VAR_KEYWORD")


def test_flags_settings_and_recipes_stay():
    commands = build_parser()._subparsers._group_actions[0].choices
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= commands[command]._option_string_actions.keys(), command
    defaults = Recipe().model_dump()
    assert all(defaults[name] in (value, None) for name, value in RELEASED["settings"].items())
    assert set(RELEASED["recipes"]) <= set(recipe_names())
    assert all(hasattr(hf_bsed.BsedConfig(), name) for name in RELEASED["config"])


def test_the_bundled_labels_keep_their_ids():
    assert hf_bsed.load().model.config.labels[:24] == RELEASED["labels"]
