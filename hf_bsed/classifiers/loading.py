"""Resolving a classifier's name, file or Hub id, and finding again the one that a model was trained with.

The cache holds a folder for each classifier, named by its checksum.
"""

import functools
import hashlib
import json
import logging
import os
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from ..core.errors import BsedError, invalid, unknown_name
from ..core.extras import MissingExtraError, require
from ..core.paths import PathLike, stamp
from ..core.settings import ClassifierName, show_notice
from ..labels.text import read_text
from ..storage.atomic import atomic_path, locked
from ..storage.cache import cache_folder
from ..storage.downloads import Downloads, download
from .onnx import OnnxClassifier
from .protocol import Classifier, Description
from .published import PUBLISHED, recognise
from .tflite import TfliteClassifier

logger = logging.getLogger(__name__)

_FILE_KINDS: dict[str, Callable[[bytes, Description, str], Classifier]] = {
    ".tflite": TfliteClassifier,
    ".onnx": OnnxClassifier,
}


def load_classifier(
    given: PathLike | None, remembered: ClassifierName | None = None, downloads: Downloads = Downloads()
) -> Classifier:
    """The one that a user names, which must be the one that a model remembers; or else that one.

    A revision applies only to one that the user names.
    """
    cache = downloads.folder / "classifiers"
    if given is None and remembered and remembered.checksum and (cache / remembered.checksum).is_dir():
        classifier = _cached(cache / remembered.checksum, remembered.name)
    elif given is not None:
        classifier = _load(os.fspath(given), stamp(given), cache, downloads)
    else:
        assert remembered is not None
        if remembered.name not in PUBLISHED and not _is_hub_id(remembered.name):
            raise BsedError(f"{_needs(remembered)}, which is not on this computer. {_advice(remembered)}")
        classifier = _load(remembered.name, "", cache, downloads.without_revision())
    if remembered and remembered.checksum not in (None, classifier.checksum):
        found = f"{given or remembered.name} has the checksum {classifier.checksum}"
        raise BsedError(f"{_needs(remembered)}, but {found}. {_advice(remembered)}")
    show_notice(classifier.description.terms)
    return classifier


def name_of(classifier: Classifier) -> ClassifierName:
    return ClassifierName(name=classifier.description.name, checksum=classifier.checksum)


def source_of(classifier: Classifier) -> str:
    """What loads it in another process."""
    folder = cache_folder() / "classifiers" / classifier.checksum
    return str(_file_in(folder) or folder) if folder.is_dir() else classifier.description.name


def _file_in(folder: Path) -> Path | None:
    return next((file for kind in _FILE_KINDS if (file := folder / f"classifier{kind}").exists()), None)


def _needs(remembered: ClassifierName) -> str:
    return f"This model was trained with the classifier {remembered.name} (SHA-256 {remembered.checksum})"


def _advice(remembered: ClassifierName) -> str:
    origin = PUBLISHED[remembered.name].url if remembered.name in PUBLISHED else "whoever trained the model"
    return f"Get that one from {origin}, and give it once with --classifier (in Python: classifier=)."


def _is_hub_id(name: str) -> bool:
    return name.count("/") == 1 and not name.startswith((".", "/")) and Path(name).suffix.lower() not in _FILE_KINDS


@functools.lru_cache(maxsize=4)
def _load(source: str, version: str, cache: Path, downloads: Downloads) -> Classifier:
    """`version` only keeps a changed file from being taken for the one that was loaded before."""
    path = Path(source)
    if source.lower() in PUBLISHED and not (path / "config.json").exists():
        return _published(source.lower(), cache, downloads)
    if path.is_file():
        return _from_file(path, cache)
    if path.is_dir():
        return _from_transformers(source, path.resolve().name, cache)
    if _is_hub_id(source):
        return _from_transformers(source, source, None, downloads)
    raise BsedError(f"There is no file or folder {source}. {unknown_name('classifier', source, PUBLISHED)}")


@functools.lru_cache(maxsize=4)
def _cached(folder: Path, name: str) -> Classifier:
    file = _file_in(folder)
    classifier = _from_file(file, None) if file else _from_transformers(str(folder), name, None)
    if classifier.checksum != folder.name:
        raise BsedError(f"{folder}: this copy of the classifier {name} is damaged. Delete the folder, and try again.")
    return classifier


def _keep(classifier: Classifier, cache: Path, write: Callable[[Path], None]) -> None:
    folder = cache / classifier.checksum
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with locked(cache / "copying.lock"):
            if not folder.exists():
                with atomic_path(folder) as scratch:
                    scratch.mkdir()
                    write(scratch)
    except OSError as error:
        logger.warning("The classifier cannot be cached (%s), so it must be named each time.", error)


def _from_file(path: Path, cache: Path | None) -> Classifier:
    kind = path.suffix.lower()
    if kind not in _FILE_KINDS:
        raise BsedError(f"{path}: a classifier is a .tflite or .onnx file, or the folder of a transformers model.")
    try:
        data = path.read_bytes()
        checksum = hashlib.sha256(data).hexdigest()
        classifier = _FILE_KINDS[kind](data, _description(path, data, checksum), checksum)
        _try_out(classifier)
    except MissingExtraError:
        raise
    except Exception as error:  # the runtimes' errors have no common base
        raise BsedError(f"{path}: cannot load the classifier: {error}") from error

    def write(folder: Path) -> None:
        (folder / f"classifier{kind}").write_bytes(data)
        (folder / "classifier.json").write_text(classifier.description.model_dump_json(), encoding="utf-8")

    if cache:
        _keep(classifier, cache, write)
    return classifier


def _description(path: Path, data: bytes, checksum: str) -> Description:
    file = path.with_suffix(".json")
    if file.exists():
        try:
            return Description.model_validate({"name": path.name, **json.loads(read_text(file))})
        except ValidationError as error:
            raise BsedError(f"{file.name}: {invalid(error)}") from None
        except (json.JSONDecodeError, TypeError) as error:
            raise BsedError(f"{file.name} is no JSON object: {error}") from None
    if path.suffix.lower() == ".tflite" and (known := recognise(path, data, checksum)):
        return known
    example = '{"sampling_rate": 32000, "labels": ["Frog", "Toad"], "embedding": "NAME OF THAT OUTPUT"}'
    raise BsedError(f"it needs a file {file.name} beside it, such as {example}")


def _try_out(classifier: Classifier) -> None:
    num_scores = classifier.run(np.zeros((1, classifier.num_samples), np.float32)).probabilities.shape[1]
    if num_scores != len(classifier.description.labels):
        raise BsedError(f"it gives {num_scores} scores, and has {len(classifier.description.labels)} labels.")


def _from_transformers(source: str, name: str, cache: Path | None, downloads: Downloads = Downloads()) -> Classifier:
    from .pretrained import PretrainedClassifier

    try:
        classifier = PretrainedClassifier(source, name, downloads)
        _try_out(classifier)
    except Exception as error:  # the Hub client and transformers each raise their own kinds
        raise BsedError(f"{source}: cannot load it as a transformers audio model: {error}") from error
    if cache:
        _keep(classifier, cache, classifier.save)
    return classifier


def _published(name: str, cache: Path, downloads: Downloads) -> Classifier:
    require("birdnet")
    cache.mkdir(parents=True, exist_ok=True)
    with locked(cache / f"{name}.lock"):
        for file in sorted(cache.glob("*/classifier.json")):
            if not file.parent.name.startswith(".") and json.loads(file.read_bytes())["name"] == name:
                return _cached(file.parent, name)
        with tempfile.TemporaryDirectory(dir=cache, prefix=".") as folder:
            return _from_file(_fetch(name, cache, Path(folder), downloads), cache)


def _fetch(name: str, cache: Path, folder: Path, downloads: Downloads) -> Path:
    """The model's file. A download that the user has saved in `cache` is used, and left there."""
    published = PUBLISHED[name]
    by_hand = cache / published.url.rpartition("/")[2]
    file = by_hand if by_hand.exists() else folder / by_hand.name
    if not by_hand.exists():
        logger.info("Downloading %s (%.0f MB) from its makers.", by_hand.name, published.size / 1e6)
        download(published.url, file, by_hand, downloads)
    data = file.read_bytes()
    if len(data) != published.size or published.sha256 not in (None, hashlib.sha256(data).hexdigest()):
        raise BsedError(
            f"{by_hand.name} is not the published file: its size ({len(data):,} bytes) or its checksum differs. "
            f"Fetch {published.url} by hand, save it as {by_hand}, and try again."
        )
    if not published.members:
        return file
    with zipfile.ZipFile(file) as archive:
        archive.extractall(folder, published.members)
    return folder / published.members[0]
