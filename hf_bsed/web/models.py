"""The model under review: where new ones go, and saving thresholds with it."""

import itertools
import json
import shutil
from pathlib import Path
from typing import Any

from ..classifiers.loading import name_of
from ..core.bundled import DEFAULT_MODEL, FINDER
from ..core.errors import BsedError, check_names, check_number
from ..core.settings import FORMAT_VERSION, SecondStage
from ..detection.decoding.scale import to_raw
from ..detection.detector import Detector
from ..loading.folders import MODEL_FILES, is_onnx, model_folder
from ..storage.ledger import content_of
from ..storage.places import Outputs
from .catalogue import Thresholds


def new_folder(beside: Path) -> Path:
    """An empty folder, made just now, for a model that belongs with the checks file `beside`."""
    for number in itertools.count(1):
        folder = beside.absolute().parent / "hf-bsed-models" / f"model-{number}"
        folder.parent.mkdir(parents=True, exist_ok=True)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
    raise AssertionError


def _with_thresholds(config: dict[str, Any], detector: Detector, thresholds: Thresholds) -> dict[str, Any]:
    if namer := detector.namer:
        stage = SecondStage(**config.get("second_stage") or {})
        changes = {
            "thresholds": {**stage.thresholds, **thresholds},
            "classifier": namer.classifier and name_of(namer.classifier),
        }
        return {
            **config,
            "format_version": FORMAT_VERSION,
            "second_stage": stage.model_copy(update=changes).model_dump(),
        }
    decoder = detector.decoder
    saved = config.get("thresholds") or {}
    pivots = dict(zip(decoder.labels, decoder.pivots.tolist(), strict=True))
    raw = {label: round(to_raw(value, pivots[label]), 15) for label, value in thresholds.items()}
    return {**config, "thresholds": {**saved, decoder.name: {**saved.get(decoder.name, {}), **raw}}}


def save_thresholds(model: str, detector: Detector, thresholds: Thresholds, beside: Path) -> Path:
    """Save them in the user's own model folder, or in a copy of any other model. Returns the folder."""
    check_names("label", thresholds, detector.labels)
    for value in thresholds.values():
        check_number("A threshold", value, 1)
    if is_onnx(model):
        flags = " ".join(f'--threshold "{label}={value:g}"' for label, value in thresholds.items())
        raise BsedError(f"An ONNX file cannot be changed. Review the model's folder, or detect with {flags}.")
    source = Path(model_folder(model))
    is_users_folder = (
        source == Path(model)
        and source.is_dir()
        and source.resolve() not in (DEFAULT_MODEL.resolve(), FINDER.resolve())
    )
    if not source.is_dir():
        from huggingface_hub import snapshot_download

        source = Path(snapshot_download(model, allow_patterns=[*MODEL_FILES, "README.md"]))
    config = _with_thresholds(json.loads((source / "config.json").read_bytes()), detector, thresholds)
    text = json.dumps(config, indent=2, sort_keys=True) + "\n"
    folder = source if is_users_folder else new_folder(beside)
    with Outputs() as outputs:
        place = outputs.folder(folder)
        if is_users_folder:
            place.write(folder / "config.json", text, content_of(folder / "config.json"))
            return folder
        with place.together() as scratch:
            for file in (file for pattern in (*MODEL_FILES, "README.md") for file in source.glob(pattern)):
                shutil.copyfile(file, scratch / file.name)
            (scratch / "config.json").write_text(text, encoding="utf-8")
    return folder
