"""Where a model's files are, by its short name."""

import json
import os
import shutil
from pathlib import Path

from ..core.bundled import DEFAULT_GRAPH, DEFAULT_MODEL, FINDER, FINDER_GRAPH
from ..core.errors import BsedError, unknown_name
from ..core.extras import require_torch
from ..core.paths import PathLike, digest
from ..core.settings import FORMAT_VERSION, ClassifierName, SecondStage
from ..storage.atomic import atomic_path, locked
from ..storage.cache import cache_folder
from .releases import RELEASES

#: Patterns of the files that make up a saved model, without its card.
MODEL_FILES = ("config.json", "preprocessor_config.json", "modeling_bsed.py", "model*.safetensors*")
_BUNDLED = {"default": DEFAULT_MODEL, "calls": FINDER, "birdnet": FINDER}
SHORT_NAMES = (*_BUNDLED, *RELEASES)


def is_onnx(name: object) -> bool:
    return isinstance(name, str | os.PathLike) and os.fspath(name).lower().endswith(".onnx")


def bundled_network(name: object) -> Path | None:
    """Its folder in the package, if `name` is that of a bundled model and not of a folder with a model in it."""
    name = name or "default"
    if isinstance(name, str) and name in _BUNDLED and not Path(name, "config.json").exists():
        return _BUNDLED[name]
    return None


def model_files(name: PathLike | None) -> list[Path]:
    """The local files of a model, which no output may replace."""
    path = bundled_network(name) or Path(name or "")
    files = [file for pattern in (*MODEL_FILES, "README.md") for file in path.glob(pattern)] if path.is_dir() else []
    return [path, DEFAULT_GRAPH, FINDER_GRAPH, *files]


def model_folder(name: PathLike | None = None) -> str:
    """The local folder of a short name, for `pipeline(model=...)` and the Auto classes.

    The model is fetched and converted if need be. A folder or a Hub id comes back as it is.
    """
    if bundled := bundled_network(name):
        return str(_finder_with_birdnet() if name == "birdnet" else bundled)
    source = os.fspath(name or "")
    if Path(source, "config.json").exists():
        return source
    if source in RELEASES:
        require_torch(source)
        from .named import converted_folder

        return str(converted_folder(source))
    if Path(source).is_file():
        advice = "An ONNX file only runs." if is_onnx(source) else "Run `hf-bsed convert` on a checkpoint first."
        raise BsedError(f"{source}: expected a model's folder, not a file. {advice}")
    if Path(source).is_dir():
        raise BsedError(f"{source}: this folder holds no model (config.json is missing).")
    if source.count("/") != 1 or source.startswith((".", "/")):
        raise BsedError(f"There is no folder {source}. {unknown_name('model', source, SHORT_NAMES)}")
    return source


def _finder_with_birdnet() -> Path:
    """A cached copy of the finder whose config names BirdNET. Another finder gets another copy."""
    stage = SecondStage(classifier=ClassifierName(name="birdnet"))
    config = json.loads((FINDER / "config.json").read_bytes())
    config |= {"second_stage": stage.model_dump(), "format_version": FORMAT_VERSION}
    version = digest(config, (FINDER / "model.safetensors").read_bytes())
    folder = cache_folder() / f"birdnet-{version[:12]}"
    if (folder / "config.json").exists():
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with locked(folder.with_suffix(".lock")):
        if not (folder / "config.json").exists():
            with atomic_path(folder) as scratch:
                scratch.mkdir()
                for file in (file for pattern in MODEL_FILES for file in FINDER.glob(pattern)):
                    shutil.copyfile(file, scratch / file.name)
                (scratch / "config.json").write_text(json.dumps(config, indent=2), encoding="utf-8")
    return folder
