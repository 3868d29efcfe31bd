"""What a model's name means: a short name, a folder, an ONNX file or a Hub id. No torch is needed to tell."""

import functools
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.bundled import DEFAULT_MODEL, FINDER, GRAPH
from ..core.errors import BsedError, unknown_name
from ..core.extras import require_torch
from ..core.formats import migrated
from ..core.paths import PathLike, digest
from ..core.settings import ClassifierName, Settings
from ..storage.atomic import atomic_path, locked
from ..storage.downloads import Downloads
from ..storage.ledger import content_of
from .graphs import open_graph
from .releases import RELEASES

_ADAPTER_FILES = ("adapter_config.json", "adapter_model.safetensors", "base_model.safetensors")
#: Patterns of the files that make up a saved model, without its card.
MODEL_FILES = ("config.json", "preprocessor_config.json", "modeling_bsed.py", "model*.safetensors*", *_ADAPTER_FILES)
_BUNDLED = {"default": DEFAULT_MODEL, "calls": FINDER}
#: Classifiers whose names stand for a model too.
_CLASSIFIERS = ("birdnet", "yamnet")
SHORT_NAMES = (*_BUNDLED, *_CLASSIFIERS, *RELEASES)


@dataclass(frozen=True)
class ResolvedModel:
    """`source` is a folder, an ONNX file or a Hub id."""

    source: str
    downloads: Downloads

    @functools.cached_property
    def config(self) -> dict[str, Any]:
        """The `config.json`, also of another library's model. No weights are fetched."""
        if is_onnx(self.source):
            return open_graph(self.source)[1]
        try:
            path = Path(self.source, "config.json")
            if not path.exists():
                from huggingface_hub import hf_hub_download

                path = Path(hf_hub_download(self.source, "config.json", **self.downloads.hub_options))
            return {**json.loads(path.read_bytes())}
        except Exception as error:  # the Hub client and JSON each raise their own kinds
            raise BsedError(f"{self.source}: cannot load the model's config.json: {error}") from error

    @functools.cached_property
    def settings(self) -> Settings:
        config = self.config
        try:
            if config.get("model_type") != "bsed":
                raise BsedError(f"it is a model of type {config.get('model_type')!r}, not one of hf-bsed's.")
            return Settings.of(config)
        except BsedError as error:
            raise BsedError(f"{self.source}: cannot load the model's config.json: {error}") from error

    @property
    def bundled_graph(self) -> Path | None:
        """The graph that comes with the package, if the model has that network, as one with a probe on it does."""
        if Path(self.source) in _BUNDLED.values():
            return Path(self.source, GRAPH)
        weights = Path(self.source, "model.safetensors")
        for folder in _BUNDLED.values() if weights.is_file() else ():
            is_alike = self.settings.of_graph == ResolvedModel(str(folder), self.downloads).settings.of_graph
            if is_alike and content_of(weights) == content_of(folder / weights.name):
                return folder / GRAPH
        return None

    def load(self, dtype: Any = "float32") -> Any:
        """The torch model."""
        if is_onnx(self.source):
            raise BsedError(f"{self.source}: expected a model's folder, not a file. An ONNX file only runs.")
        require_torch(self.source)
        _ = self.settings  # their faults are told more clearly than transformers would
        from transformers import AutoModel

        try:
            model, info = AutoModel.from_pretrained(
                self.source,
                dtype=dtype,
                output_loading_info=True,
                trust_remote_code=False,
                **self.downloads.hub_options,
            )
        except Exception as error:  # the Hub client and safetensors each raise their own kinds
            raise BsedError(f"{self.source}: cannot load the model: {error}") from error
        if missing := info["missing_keys"]:
            raise BsedError(f"{self.source}: the weights lack {len(missing)} tensors that the config calls for.")
        return model

    def config_text(self, settings: Settings) -> str:
        """Its `config.json` with other settings."""
        return (
            json.dumps({**migrated(self.config), **settings.model_dump(mode="json")}, indent=2, sort_keys=True) + "\n"
        )

    def copy_to(self, folder: Path, settings: Settings) -> None:
        """Write the same network with other settings, such as thresholds or a probe."""
        source = Path(self.source)
        if not source.is_dir():
            from huggingface_hub import snapshot_download

            source = Path(
                snapshot_download(self.source, allow_patterns=list(MODEL_FILES), **self.downloads.hub_options)
            )
        for file in _files_in(source):
            shutil.copyfile(file, folder / file.name)
        (folder / "config.json").write_text(self.config_text(settings), encoding="utf-8")


def resolve(
    name: PathLike | None = None, classifier: object = None, downloads: Downloads = Downloads()
) -> ResolvedModel:
    """The model that a user means. A short name's checkpoint is fetched and converted if need be.

    Without a name it is the bundled model, or the finder if there is a `classifier`. A folder wins over a short name.
    """
    if not name:
        return ResolvedModel(str(FINDER if classifier else DEFAULT_MODEL), downloads)
    source = os.fspath(name)
    if is_onnx(source) or Path(source, "config.json").exists():
        return ResolvedModel(source, downloads)
    if source in _BUNDLED:
        return ResolvedModel(str(_BUNDLED[source]), downloads)
    if source in _CLASSIFIERS:
        return ResolvedModel(str(_finder_with(source, downloads)), downloads)
    if source in RELEASES:
        require_torch(source)
        from .checkpoints import converted_folder

        return ResolvedModel(str(converted_folder(source, downloads)), downloads)
    if Path(source).is_file():
        raise BsedError(
            f"{source}: expected a model's folder, not a file. Run `hf-bsed convert` on a checkpoint first."
        )
    if Path(source).is_dir():
        raise BsedError(f"{source}: this folder holds no model (config.json is missing).")
    if source.count("/") != 1 or source.startswith((".", "/")):
        raise BsedError(f"There is no folder {source}. {unknown_name('model', source, SHORT_NAMES)}")
    return ResolvedModel(source, downloads)


def model_folder(name: PathLike | None = None, **options: Any) -> str:
    """The local folder of a short name, for `pipeline(model=...)` and the Auto classes.

    The model is fetched and converted if need be, as `cache_dir` and `local_files_only` say. A folder or a Hub id comes
    back as it is.
    """
    return resolve(name, downloads=Downloads(**options)).source


def is_onnx(name: object) -> bool:
    return isinstance(name, str | os.PathLike) and os.fspath(name).lower().endswith(".onnx")


def model_files(name: PathLike | None) -> list[Path]:
    """The local files of a model and of the bundled ones, which no output may replace."""
    paths = [Path(name or DEFAULT_MODEL), *_BUNDLED.values()]
    in_folders = [[*_files_in(path), path / "README.md"] for path in paths if (path / "config.json").exists()]
    return [
        *paths,
        *(folder / GRAPH for folder in _BUNDLED.values()),
        *(file for files in in_folders for file in files),
    ]


def _files_in(folder: Path) -> list[Path]:
    return [file for pattern in MODEL_FILES for file in folder.glob(pattern)]


def _finder_with(classifier: str, downloads: Downloads) -> Path:
    """A cached copy of the finder whose config names a classifier. Another finder gets another copy."""
    finder = ResolvedModel(str(FINDER), downloads)
    settings = finder.settings.with_classifier(ClassifierName(name=classifier))
    version = digest(settings.model_dump(), content_of(FINDER / "model.safetensors"))
    folder = downloads.folder / f"{classifier}-{version[:12]}"
    if not (folder / "config.json").exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with locked(folder.with_suffix(".lock")):
            if not (folder / "config.json").exists():
                with atomic_path(folder) as scratch:
                    scratch.mkdir()
                    finder.copy_to(scratch, settings)
    return folder
