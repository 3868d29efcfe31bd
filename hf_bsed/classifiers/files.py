"""Opening a classifier's file or folder, with what lies beside it to describe it."""

import contextlib
import functools
import hashlib
import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..core.errors import BsedError, invalid
from ..core.extras import MissingExtraError
from ..core.paths import digest, stamp
from ..labels.text import read_text
from ..storage.downloads import Downloads
from . import birdnet
from .label_lists import read_label_list
from .litert import Graph
from .onnx import OnnxClassifier
from .protocol import Classifier, Description, check_takes_audio
from .published import recognise_yamnet
from .tflite import TfliteClassifier

RUNTIMES = {".tflite": TfliteClassifier, ".onnx": OnnxClassifier}


class UndescribedError(BsedError):
    """A classifier's file that lacks its JSON file or its labels."""


def version(path: Path) -> str:
    """Changes with any of the files from which the classifier at `path` is made."""
    if path.is_dir():
        return digest(*map(stamp, sorted(path.iterdir())))
    files = [path, path.with_suffix(".json"), *birdnet.files_beside(path)]
    with contextlib.suppress(BsedError, KeyError, TypeError):  # unless its JSON names a file of labels
        files.append(path.parent / _read_json(path.with_suffix(".json"))["labels"])
    return digest(*map(stamp, files))


def checksum(file: Path) -> str:
    return _checksum(file, stamp(file))


@functools.lru_cache(maxsize=16)
def _checksum(file: Path, version: str) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def open_local(path: Path, downloads: Downloads, name: str | None = None) -> Classifier:
    """It is opened once in a process, and again when one of its files has changed. `name` is for a folder."""
    if not path.is_dir():
        return _open_file(path, version(path))
    if (path / "saved_model.pb").exists():
        raise BsedError(
            f"{path}: it is a TensorFlow model, as BirdNET-Analyzer saves one for Raven, and hf-bsed cannot run those. "
            f"Give {path.resolve().name}.tflite, which the Analyzer saves in the model format tflite."
        )
    return open_pretrained(str(path), name or path.resolve().name, downloads, version(path))


@functools.lru_cache(maxsize=4)
def open_pretrained(source: str, name: str, downloads: Downloads, version: str = "") -> Classifier:
    """A transformers model in a folder or on the Hub."""
    from .pretrained import PretrainedClassifier

    try:
        return PretrainedClassifier(source, name, downloads)
    except Exception as error:  # the Hub client and transformers each raise their own kinds
        raise BsedError(f"{source}: cannot load it as a transformers audio model: {error}") from error


@functools.lru_cache(maxsize=4)
def _open_file(path: Path, version: str) -> Classifier:
    if path.suffix.lower() not in RUNTIMES:
        raise BsedError(f"{path}: a classifier is a .tflite or .onnx file, or the folder of a transformers model.")
    try:
        data = path.read_bytes()
        return RUNTIMES[path.suffix.lower()](data, _description(path, data), checksum(path))
    except MissingExtraError:
        raise
    except Exception as error:  # the runtimes' errors have no common base
        kind = UndescribedError if isinstance(error, FileNotFoundError) else BsedError
        raise kind(f"{path}: cannot load the classifier: {error}") from error


def _description(path: Path, data: bytes) -> Description:
    """A JSON file holds all of it, or what is to differ from a classifier that is recognised."""
    file = path.with_suffix(".json")
    facts = _read_json(file) if file.exists() else {}
    if isinstance(facts.get("labels"), str):
        columns = facts.pop("label_columns", [])
        facts["labels"] = read_label_list(
            path.parent / facts["labels"], [columns] if isinstance(columns, str) else columns
        )
    if path.suffix.lower() == ".tflite" and not {"sampling_rate", "embedding"} <= facts.keys():
        facts = _recognised(path, data, needs_labels="labels" not in facts) | facts
    if not facts and not file.exists():
        example = '{"sampling_rate": 32000, "labels": ["Frog", "Toad"], "embedding": "NAME OF THAT OUTPUT"}'
        raise FileNotFoundError(f"it needs a file {file.name} beside it, such as {example}")
    try:
        return Description.model_validate({"name": path.name, **facts})
    except ValidationError as error:
        raise BsedError(f"{file.name}: {invalid(error)}") from None


def _read_json(file: Path) -> dict[str, Any]:
    try:
        return {**json.loads(read_text(file))}
    except (json.JSONDecodeError, TypeError) as error:
        raise BsedError(f"{file.name} is no JSON object: {error}") from None


def _recognised(path: Path, data: bytes, needs_labels: bool) -> dict[str, Any]:
    if facts := recognise_yamnet(data, checksum(path)):
        return facts
    graph = Graph(data)
    check_takes_audio(graph.input_size)
    facts = birdnet.recognise(path, graph)
    if facts and needs_labels:
        facts["labels"] = birdnet.read_labels(path, graph.width(facts.get("scores", graph.outputs[0])))
    return facts
