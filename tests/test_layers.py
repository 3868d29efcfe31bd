"""Imports point one way, and the quick commands need no torch."""

import ast
import importlib.util

import pytest
from support import ROOT, python

#: A package may import those before it only.
LAYERS = [
    *("core", "audio", "storage", "labels", "classifiers", "datasets", "loading", "detection"),
    *("nn", "encoders", "model", "evaluation", "fitting", "training", "archive", "plots", "survey", "web", "cli"),
]
NAMED_TUPLE = ("_fields", "_replace", "_asdict")
FILES = [path.relative_to(ROOT) for path in sorted(ROOT.glob("hf_bsed/*/**/*.py")) if path.name != "modeling_bsed.py"]


def nodes(path):
    return ast.walk(ast.parse((ROOT / path).read_text("utf-8")))


def imports(path):
    """Every dotted name that a module imports, inside functions and for annotations too."""
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), ".".join(path.parts[:-1]))
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way_and_spare_private_names():
    faults = []
    for path in FILES:
        own = path.parts[1]
        for name in imports(path):
            top, package, *rest = [*name.split("."), ""]
            is_foreign = top == "hf_bsed" and package not in (own, "__version__")
            if is_foreign and (package not in LAYERS[: LAYERS.index(own)] or any(p.startswith("_") for p in rest)):
                faults.append(f"{path} imports {name}")
    assert len(FILES) > 100
    assert faults == []


def test_no_package_uses_the_private_attributes_of_another():
    defined, used = {}, {}
    for path in FILES:
        for node in nodes(path):
            name = getattr(node, "attr", None) or getattr(node, "name", None) or ""
            if name.startswith("_") and not name.startswith("__") and name not in NAMED_TUPLE:
                is_use = isinstance(getattr(node, "ctx", None), ast.Load)
                (used if is_use else defined).setdefault(name, set()).add(path.parts[1])
    assert not {name: users - defined[name] for name, users in used.items() if users - defined.get(name, users)}


def test_no_two_classes_share_a_name():
    names = [node.name for path in FILES for node in nodes(path) if isinstance(node, ast.ClassDef)]
    assert not {name for name in names if not name.startswith("_") and names.count(name) > 1}


@pytest.mark.slow
def test_quick_commands_import_neither_torch_nor_transformers(tmp_path):
    pytest.importorskip("onnxruntime")
    (tmp_path / "a.txt").write_text("1\t2\tx\n")
    code = """
import sys
from hf_bsed.cli import main
folder = sys.argv[1]
commands = ["detect --example --scores " + folder, "detect --example --model calls", "info", f"labels {folder}/a.txt"]
for command in commands:
    assert main(command.split()) == 0
assert main(["detect", "--example", "--model", "tests/stored/format1/model.onnx"]) == 0
print([name for name in ("torch", "transformers", "scipy", "pandas", "fsspec") if name in sys.modules])
"""
    assert python("-c", code, tmp_path, cwd=ROOT).endswith("[]\n")


@pytest.mark.slow
@pytest.mark.parametrize("first", ["import hf_bsed, evaluate, accelerate", "import transformers, hf_bsed"])
def test_the_task_is_registered_in_either_order(first):
    code = f"{first}\nfrom transformers import AutoConfig, pipeline\nprint(AutoConfig.for_model('bsed').encoder)\n"
    assert python("-c", code + "print(pipeline('sound-event-detection').task)") == "light\nsound-event-detection\n"
