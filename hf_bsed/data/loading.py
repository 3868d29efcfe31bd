"""Labelled audio from a label file, a folder, a saved dataset or the Hub."""

import logging
import re
from pathlib import Path
from typing import Any

from ..audio.containers import SUFFIXES
from ..audio.folders import audio_files, files_below
from ..core.errors import BsedError, LabelError
from ..core.events import Event
from ..core.extras import require
from ..core.files import PathLike
from ..labels.collected import UNNAMED, Collected
from ..labels.reading import LABEL_SUFFIXES, parse_file, recording_names
from . import audioset
from .pairing import NameIndex
from .tables import default_audio_dir, make_dataset

logger = logging.getLogger(__name__)

#: Events with these labels mark the regions of a recording that were labelled.
REGION_LABELS = ("[labelled]", "[labeled]")


def load_dataset(
    labels: PathLike,
    audio_dir: PathLike | None = None,
    split: str = "train",
    label_column: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Labelled audio as a `datasets.Dataset` with `audio` and `events` (`label`, `start`, `end`). No audio is read.

    Args:
        labels: a label file; a folder of audio and label files; AudioSet Strong's tables or their folder;
            a dataset saved to disk; or the id of a dataset on the Hub.
        audio_dir: by default `audio/` beside the label file, else its folder.
        split: `train`, `validation` or `test`, where the source has several.
        label_column, encoding: as in `read_labels`.
    """
    require("train", "datasets")
    path = Path(labels)
    if not path.exists() and re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", str(labels)) and not path.parent.exists():
        return _from_hub(str(labels), split)
    if not path.exists():
        raise LabelError(f"{labels}: there is no such file or folder.")
    if (path / "dataset_dict.json").exists() or (path / "state.json").exists():
        import datasets

        return _adapt(datasets.load_from_disk(str(path)), split, str(path))
    if table := audioset.find_table(path, split):
        return make_dataset(audioset.index(table, Path(audio_dir or default_audio_dir(table))))
    folder = Path(audio_dir or (path if path.is_dir() else default_audio_dir(path)))
    if not folder.is_dir():
        raise BsedError(f"{folder}: there is no such folder of audio.")
    if path.is_dir():
        files = _parse_folder(path, split, label_column, encoding)
    else:
        files = [parse_file(path, label_column, encoding)]
    return make_dataset(_pair(files, path, folder))


def _parse_folder(folder: Path, split: str, label_column: str | None, encoding: str | None) -> list[Collected]:
    paths = files_below(folder, LABEL_SUFFIXES)
    by_stem = {path.stem.lower(): path for path in paths if path.parent == folder}
    if "train" in by_stem and split in by_stem and by_stem.keys() & {"test", "eval", "validation", "val"}:
        logger.warning("%s holds tables for several splits; only %s is used.", folder, by_stem[split].name)
        return [parse_file(by_stem[split], label_column, encoding)]
    files = []
    for path in paths:
        if (path.parent / "config.json").exists() and (path.parent / "model.safetensors").exists():
            continue  # a model that was saved inside the folder
        try:
            files.append(parse_file(path, label_column, encoding))
        except LabelError as error:
            logger.warning("Skipped %s", error)
    return files


def _pair(files: list[Collected], source: Path, folder: Path) -> list[dict[str, Any]]:
    """One row for each recording that has labels. What finds no partner is reported."""
    names = [path.relative_to(folder).as_posix() for path in audio_files(folder)]
    index, missing = NameIndex(names), []
    rows: dict[str, dict[str, Any]] = {}
    for file in files:
        near = file.path.parent.relative_to(source).as_posix() if source.is_dir() else ""
        for name, events in file.events.items():
            if name != UNNAMED and len(name) < 250 and (folder / near / name).is_file():
                found: str | None = Path(near, name).as_posix()
            else:
                options = [name] if name != UNNAMED else recording_names(file.path)
                try:
                    found = next(filter(None, (index.find(option, near) for option in options)), None)
                except LabelError as error:
                    raise LabelError(f"{file.path}: {error}") from error
            if found is None:
                missing.append(name or file.path.name)
                continue
            if found in rows:
                logger.warning("%s: %s has labels elsewhere too; all of them are used.", file.path, found)
            row = rows.setdefault(
                found, {"audio": folder / found, "filename": found, "events": [], "group": file.groups.get(name)}
            )
            row["events"] = row["events"] + events
    if not rows:
        wanted = f"none of the labelled recordings, such as {missing[0]}," if missing else "no labelled recording"
        raise LabelError(f"{source}: {wanted} is among the {len(names)} audio files in {folder}. Is --audio-dir right?")
    if missing:
        logger.warning(
            "%d labelled recordings are not in %s and are left out: %s", len(missing), folder, _some(missing)
        )
    if source.is_dir() and (unlabelled := [name for name in names if name not in rows]):
        logger.warning(
            "%d audio files have no label file and are left out (an empty one means 'no events'): %s",
            *(len(unlabelled), _some(unlabelled)),
        )
    return [{**row, **split_regions(row["events"])} for row in rows.values()]


def split_regions(events: list[Event]) -> dict[str, list[Event]]:
    """`events` without the marks of labelled regions, and `regions`."""
    regions = [{"start": e["start"], "end": e["end"]} for e in events if e["label"].lower() in REGION_LABELS]
    return {"events": [event for event in events if event["label"].lower() not in REGION_LABELS], "regions": regions}


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + ", ..." * (len(names) > 5)


def _from_hub(name: str, split: str) -> Any:
    import datasets

    if Path(name).suffix.lower() in LABEL_SUFFIXES | SUFFIXES:
        raise LabelError(f"{name}: there is no such file or folder.")
    try:
        return _adapt(datasets.load_dataset(name), split, name)
    except OSError as error:
        raise LabelError(
            f"{name}: neither a file or folder here, nor a dataset that the Hub serves ({error})."
        ) from error


def _adapt(dataset: Any, split: str, name: str) -> Any:
    """One split of someone else's dataset, PretrainedSED's layout included, with our column names."""
    import datasets

    if isinstance(dataset, datasets.DatasetDict):
        aliases = {"train": ["train", "balanced_train", "unbalanced_train"], "test": ["test", "eval"]}.get(
            split, [split]
        )
        parts = [dataset[alias] for alias in aliases if alias in dataset]
        if not parts:
            raise LabelError(f"{name}: there is no {split} split, only {list(dataset)}.")
        dataset = datasets.concatenate_datasets(parts)
    if "mp3_bytes" in dataset.column_names:
        dataset = dataset.rename_column("mp3_bytes", "audio").add_column(
            "duration", [audioset.CLIP_LENGTH] * len(dataset)
        )
    if not {"audio", "events"} <= set(dataset.column_names):
        raise LabelError(f"{name}: it needs the columns 'audio' and 'events', and has {dataset.column_names}.")
    is_audio = isinstance(dataset.features["audio"], datasets.Audio)
    return dataset.cast_column("audio", datasets.Audio(decode=False)) if is_audio else dataset
