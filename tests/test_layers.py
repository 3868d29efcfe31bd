"""Imports point one way, and the quick commands need no torch."""

import ast
import importlib.util

import pytest
from support import ROOT, python

#: A package may import those of earlier rows only.
LAYERS = [
    {"core"},
    {"audio"},
    {"labels", "saving", "decoding"},
    {"classifiers"},
    {"naming"},
    {"metrics", "inference", "datasets"},
    {"nn"},
    {"encoders"},
    {"model"},
    {"hub"},
    {"evaluation"},
    {"training", "pipeline", "plots"},
    {"serving", "web", "survey"},
    {"cli"},
]
WITH_TORCH = {"nn", "encoders", "model", "hub", "training", "pipeline", "cli"}
NAMED_TUPLE = ("_fields", "_replace", "_asdict")
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
FILES = [path.relative_to(ROOT) for path in sorted(ROOT.glob("hf_bsed/*/**/*.py")) if path.name != "modeling_bsed.py"]


def imports(path):
    """Every dotted name that a module imports, inside functions too. Those for annotations alone do not count."""
    tree = ast.parse((ROOT / path).read_text("utf-8"))
    tree.body = [node for node in tree.body if not ast.unparse(node).startswith("if TYPE_CHECKING:")]
    for node in ast.walk(tree):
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
            if (
                top in ("torch", "transformers")
                and own not in WITH_TORCH
                and path.name not in ("pytorch.py", "pretrained.py")
            ):
                faults.append(f"{path} imports {top}")
            is_foreign = top == "hf_bsed" and package not in (own, "__version__")
            if is_foreign and (RANK.get(package, 99) >= RANK[own] or any(part.startswith("_") for part in rest)):
                faults.append(f"{path} imports {name}")
    assert len(FILES) > 100
    # `from_pretrained` takes short names, for which a checkpoint may have to be converted into a model.
    assert [fault for fault in faults if "remote.py imports hf_bsed.hub.folders." not in fault] == []


def test_no_package_uses_the_private_attributes_of_another():
    defined, used = {}, {}
    for path in FILES:
        for node in ast.walk(ast.parse((ROOT / path).read_text("utf-8"))):
            name = getattr(node, "attr", None) or getattr(node, "name", None) or ""
            if name.startswith("_") and not name.startswith("__") and name not in NAMED_TUPLE:
                is_use = isinstance(getattr(node, "ctx", None), ast.Load)
                (used if is_use else defined).setdefault(name, set()).add(path.parts[1])
    assert not {name: users - defined[name] for name, users in used.items() if users - defined.get(name, users)}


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
print([name for name in ("torch", "transformers", "scipy", "pandas") if name in sys.modules])
"""
    assert python("-c", code, tmp_path, cwd=ROOT).endswith("[]\n")


@pytest.mark.slow
@pytest.mark.parametrize("first", ["import hf_bsed, evaluate, accelerate", "import transformers, hf_bsed"])
def test_the_task_is_registered_in_either_order(first):
    code = f"{first}\nfrom transformers import AutoConfig, pipeline\nprint(AutoConfig.for_model('bsed').encoder)\n"
    assert python("-c", code + "print(pipeline('sound-event-detection').task)") == "light\nsound-event-detection\n"
