"""Labelled audio from a label file, a folder, a saved dataset or the Hub."""

import logging
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..audio.containers import SUFFIXES
from ..audio.folders import files_below
from ..core.errors import BsedError, LabelError, some
from ..core.extras import require
from ..core.paths import PathLike
from ..labels import analysed
from ..labels.collected import Collected, is_region
from ..labels.filenames import default_audio_dir
from ..labels.reading import LABEL_SUFFIXES, parse_file
from ..labels.text import first_line
from . import audioset
from .building import make_dataset
from .hub import from_hub, split_names
from .layouts import adapt
from .pairing import InSeveralFolders, pair

logger = logging.getLogger(__name__)

_DOUBTFUL_SCORE = 0.5


def load_dataset(
    labels: PathLike,
    audio_dir: PathLike | Sequence[PathLike] | None = None,
    split: str = "train",
    label_column: str | None = None,
    encoding: str | None = None,
    min_score: float | None = None,
) -> Any:
    """Labelled audio as a `datasets.Dataset` with `audio` and `events` (`label`, `start`, `end`).

    A table without times gives `tags` instead of `events`. One with a column `verdict` also gives `absent`, its wrong
    rows, and `checked`. Of the audio only headers are read, to check the unit of the times.

    Args:
        labels: a label file; a folder of audio and label files; AudioSet Strong's tables or their folder;
            a dataset saved to disk; or the id of a dataset on the Hub, with `:configuration` if it has several.
        audio_dir: one folder or several; by default `audio/` beside the label file, else its folder.
        split: `train`, `validation` or `test`, where the source has several.
        label_column, encoding: as in `read_labels`.
        min_score: rows of label files with a lower score are dropped.
    """
    require("train", "datasets")
    if min_score is not None and not math.isfinite(min_score):
        raise BsedError(f"The least score must be a number, not {min_score}.")
    path = Path(labels)
    is_id = (
        re.fullmatch(r"\w[\w.-]*/\w[\w.-]*(:[^/\\]+)?", str(labels))
        and path.suffix.lower() not in LABEL_SUFFIXES | SUFFIXES
    )
    if is_id and not path.parent.exists():
        return from_hub(str(labels), split, label_column)
    if not path.exists():
        raise LabelError(f"{labels}: there is no such file or folder.")
    given = [audio_dir] if isinstance(audio_dir, str | os.PathLike) else audio_dir or []
    folders = [Path(folder) for folder in given]
    if (path / "dataset_dict.json").exists() or (path / "state.json").exists():
        return _from_disk(path, split, _one_folder(path, folders), label_column)
    if table := audioset.find_table(path, split):
        return make_dataset(audioset.index(table, _one_folder(table, folders)))
    folders = folders or [path if path.is_dir() else default_audio_dir(path)]
    for folder in folders:
        if not folder.is_dir():
            raise BsedError(f"{folder}: there is no such folder of audio.")
    if path.is_dir():
        files = _parse_folder(path, split, label_column, encoding)
    else:
        files = [parse_file(path, label_column, encoding)]
    _apply_scores(files, min_score)
    return make_dataset(pair(files, path, folders))


def _one_folder(source: Path, folders: list[Path]) -> Path:
    if len(folders) > 1:
        raise InSeveralFolders(f"{source}: its audio must be below one folder, and {len(folders)} are given.")
    return folders[0] if folders else default_audio_dir(source)


def _from_disk(path: Path, split: str, folder: Path, label_column: str | None) -> Any:
    import datasets

    dataset = datasets.load_from_disk(str(path))
    if isinstance(dataset, datasets.DatasetDict):
        dataset = datasets.concatenate_datasets([dataset[name] for name in split_names(dataset, split, str(path))])
    return adapt(dataset, str(path), folder, label_column)


def _parse_folder(folder: Path, split: str, label_column: str | None, encoding: str | None) -> list[Collected]:
    paths = [path for path in files_below(folder, LABEL_SUFFIXES) if not path.name.endswith(analysed.ENDING)]
    by_stem = {path.stem.lower(): path for path in paths if path.parent == folder}
    if "train" in by_stem and split in by_stem and by_stem.keys() & {"test", "eval", "validation", "val"}:
        logger.warning("%s holds tables for several splits; only %s is used.", folder, by_stem[split].name)
        return [parse_file(by_stem[split], label_column, encoding)]
    files = []
    errors = []
    for path in paths:
        if (path.parent / "config.json").exists() and (path.parent / "model.safetensors").exists():
            continue  # a model that was saved inside the folder
        if "confused_with" in first_line(path):
            logger.warning("Skipped %s: it lists a model's errors, not labels.", path)
            continue
        try:
            files.append(parse_file(path, label_column, encoding))
        except LabelError as error:
            errors.append(error)
    for skipped in errors[0 if files else 1 :]:
        logger.warning("Skipped %s", skipped)
    if not files:
        raise errors[0] if errors else LabelError(f"{folder}: it holds no label files.")
    return files


def _apply_scores(files: list[Collected], min_score: float | None) -> None:
    """Drop the rows below `min_score`; without one, report those that may not be events."""
    limit = _DOUBTFUL_SCORE if min_score is None else min_score
    counts = {}
    for file in files:
        if min_score is None and not file.checked and (run := analysed.read_analysed(file.path, file.events)):
            _keep_reported(file, run)
            continue
        kept = {
            name: [event for event in events if event.get("score", limit) >= limit or is_region(event)]
            for name, events in file.events.items()
        }
        count = sum(len(events) - len(kept[name]) for name, events in file.events.items())
        if count and (min_score is not None or not file.checked):
            counts[str(file.path)] = count
        if min_score is not None:
            file.events = kept
    total = sum(counts.values())
    names = some(list(counts))
    if counts and min_score is None:
        logger.warning("%s: %d rows scored under %g count as events. --min-score drops such rows.", names, total, limit)
    elif counts:
        logger.info("%s: %d rows scored under %g are left out.", names, total, limit)


def _keep_reported(file: Collected, run: analysed.Analysed) -> None:
    """Of a table from `detect`, only the rows at their thresholds are events."""
    if weak := sum(not run.counts(event) for events in file.events.values() for event in events):
        logger.info("%s: %d rows under their thresholds are left out.", file.path, weak)
    file.events = {name: list(filter(run.counts, events)) for name, events in file.events.items()}
