"""Fetching one split of a dataset from the Hub, once its layout is known to be usable."""

import contextlib
import json
import logging
import os
import posixpath
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from ..audio.containers import SUFFIXES
from ..audio.folders import files_below
from ..core.errors import BsedError, LabelError, some
from ..core.paths import digest
from ..labels.filenames import is_audio_name
from ..storage.atomic import atomic_path, write_text
from ..storage.cache import cache_folder
from .layouts import adapt, find_layout

logger = logging.getLogger(__name__)

_SPLITS = {"train": ["train", "balanced_train", "unbalanced_train"], "test": ["test", "eval"]}
_METADATA = ("metadata.csv", "metadata.jsonl", "metadata.parquet")


def split_names(available: Collection[str], split: str, source: str) -> list[str]:
    """The splits of someone else's dataset that make up ours."""
    if names := [name for name in _SPLITS.get(split, [split]) if name in available]:
        return names
    raise LabelError(f"{source}: there is no {split} split, only {[str(name) for name in available]}.")


def from_hub(source: str, split: str, label_column: str | None = None) -> Any:
    """One split of the dataset `owner/name` or `owner/name:configuration`, in our layout."""
    import datasets

    record = cache_folder() / "datasets" / digest(source, split)
    if datasets.config.HF_HUB_OFFLINE and (kept := _kept(record)) is not None:
        return adapt(kept, source, label_column=label_column)
    try:
        dataset = _fetch(source, split, label_column)
    except BsedError:
        raise
    except Exception as error:  # `datasets`, the Hub client and its HTTP library have no base in common
        if (kept := _kept(record)) is not None:
            logger.warning("%s could not be fetched (%s), so the copy from an earlier run is used.", source, error)
            return adapt(kept, source, label_column=label_column)
        if isinstance(error, FileNotFoundError):
            raise LabelError(
                f"{source}: neither a file or folder here, nor a dataset that the Hub serves ({error})."
            ) from error
        raise LabelError(f"{source}: the dataset cannot be loaded ({error.__cause__ or error}).") from error
    with contextlib.suppress(OSError):
        _keep(dataset, record)
    return adapt(dataset, source, label_column=label_column)


def _fetch(source: str, split: str, label_column: str | None) -> Any:
    import datasets

    name, _, given = source.partition(":")
    configuration = given or None
    try:
        builder = datasets.load_dataset_builder(name, configuration)
    except ValueError:
        known = datasets.get_dataset_config_names(name)
        if len(known) < 2 and configuration is None:
            raise
        raise LabelError(
            f"{source}: name one of its configurations, as in {name}:{known[0]}. It has: {some(known, 30)}"
        ) from None
    available = builder.config.data_files or builder.info.splits or {}  # offline, only what is cached is known
    names = split_names(available, split, source)
    if not builder.config.data_files:
        return datasets.load_dataset(name, configuration, split="+".join(names))
    if builder.name == "audiofolder":
        return _audio_folder([str(file) for part in names for file in available[part]], source, label_column)
    features = builder.info.features
    if columns := features or datasets.load_dataset(name, configuration, split=names[0], streaming=True).features:
        find_layout(columns, source, label_column)
    # Asked for one split, `datasets` would still fetch the files of all.
    files = {part: list(available[part]) for part in names} if len(names) < len(available) else None
    return datasets.load_dataset(
        name, configuration, data_files=files, split="+".join(names), features=features, verification_mode="no_checks"
    )


def _keep(dataset: Any, record: Path) -> None:
    """Note where a fetched split lies. Offline, `datasets` cannot find one that was fetched by its files."""
    import datasets
    from datasets.arrow_writer import ArrowWriter

    paths = [file["filename"] for file in dataset.cache_files]
    stored = [datasets.Dataset.from_file(path) for path in paths]
    if sum(map(len, stored)) != len(dataset) or not stored or stored[0].features != dataset.features:
        paths = [str(record.with_suffix(".arrow"))]  # a table of paths that was put together here
        with atomic_path(paths[0]) as scratch, ArrowWriter(features=dataset.features, path=str(scratch)) as writer:
            writer.write_table(dataset.with_format("arrow")[:])
            writer.finalize()
    write_text(record, json.dumps(paths))


def _kept(record: Path) -> Any:
    import datasets

    paths = json.loads(record.read_bytes()) if record.exists() else []
    if not (paths and all(map(os.path.exists, paths))):
        return None
    return datasets.concatenate_datasets([datasets.Dataset.from_file(path) for path in paths])


def _audio_folder(addresses: Sequence[str], name: str, label_column: str | None) -> Any:
    """Audio files with a table of metadata, plain or zipped. `datasets` builds these only with torchcodec."""
    import datasets

    def fetch(wanted: list[str]) -> dict[str, Path]:
        files = {}
        for address, local in zip(wanted, manager.download_and_extract(wanted) if wanted else [], strict=True):
            if not (path := Path(local)).is_dir():
                files[address] = path
                continue
            for file in files_below(path, {*SUFFIXES, *(Path(table_name).suffix for table_name in _METADATA)}):
                files[posixpath.join(posixpath.dirname(address), file.relative_to(path).as_posix())] = file
        return files

    def metadata(files: dict[str, Path]) -> dict[str, Any]:
        kinds = {".csv": "from_csv", ".jsonl": "from_json", ".parquet": "from_parquet"}
        tables = {
            address: getattr(datasets.Dataset, kinds[Path(address).suffix])(str(path))
            for address, path in files.items()
            if posixpath.basename(address) in _METADATA
        }
        for table in tables.values():
            find_layout(table.features, name, label_column)
        return tables

    manager = datasets.DownloadManager(record_checksums=False)
    tables = metadata(fetch([address for address in addresses if posixpath.basename(address) in _METADATA]))
    others = [address for address in addresses if address not in tables]
    files = fetch(others) if tables or not all(map(is_audio_name, others)) else {}
    parts = []
    missing = []
    for address, table in (tables | metadata(files)).items():
        column = next((heading for heading in table.column_names if heading.endswith("file_name")), None)
        if column is None:
            raise LabelError(f"{name}: {posixpath.basename(address)} has no column file_name.")
        names = [str(cell).replace("\\", "/") for cell in table[column]]
        folder = posixpath.dirname(address)
        paths = [files.get(f"{folder}/{posixpath.normpath(file_name)}") for file_name in names]
        missing += [file_name for file_name, path in zip(names, paths, strict=True) if path is None]
        table = table.remove_columns(
            [heading for heading in {column, "audio", "filename"} if heading in table.column_names]
        )
        below = posixpath.relpath(
            folder, posixpath.commonpath([posixpath.dirname(file_address) for file_address in addresses])
        )
        table = table.add_column(
            "filename", [posixpath.normpath(posixpath.join(below, file_name)) for file_name in names]
        )
        table = table.add_column("audio", [str(path) for path in paths]).cast_column(
            "audio", datasets.Audio(decode=False)
        )
        parts.append(table.select([index for index, path in enumerate(paths) if path]))
    if not sum(map(len, parts)):
        raise LabelError(f"{name}: it has no metadata file that gives the events or tags of its audio files.")
    if missing:
        logger.warning(
            "%s: %d labelled recordings are not in it and are left out: %s", name, len(missing), some(missing)
        )
    return datasets.concatenate_datasets(parts)
