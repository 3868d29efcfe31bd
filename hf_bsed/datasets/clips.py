"""Isolated clips as a dataset."""

import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..audio.folders import audio_files
from ..audio.samples import Samples
from ..audio.sources import read_audio
from ..core.errors import AudioError, LabelError, check_names
from ..core.events import Span, merge_spans
from ..core.paths import PathLike
from ..labels.filenames import default_audio_dir
from ..labels.reading import read_labels
from ..labels.rows import meanings, read_records
from ..labels.text import first_line
from .building import make_dataset

logger = logging.getLogger(__name__)

ROLES = ("event", "background", "other")
_BACKGROUND_FOLDERS = ("background", "backgrounds", "background_noise", "noise", "silence")
_OTHER_FOLDERS = ("other", "others", "negative", "negatives", "nocall")
_RATE = 16_000
_HOP = 160


def sounding_spans(samples: Samples) -> list[Span]:
    """Where a clip at 16 kHz is within 25 dB of its peak and clear of its own noise; gaps under 0.2 s are bridged."""
    hops = np.pad(samples, (0, -len(samples) % _HOP)).reshape(-1, _HOP)
    level = 10 * np.log10(hops.var(1) + 1e-12)
    peak = level.max()
    floor = np.percentile(level, 10)
    threshold = max(peak - 25, floor + 6 if peak - floor > 15 else -np.inf, -100)
    edges = np.flatnonzero(np.diff(level > threshold, prepend=False, append=False)).reshape(-1, 2) * _HOP
    return merge_spans(((start, end) for start, end in (edges.clip(0, len(samples)) / _RATE).tolist()), 0.2)


def is_clip_table(path: Path) -> bool:
    """Whether `path` is a table that gives clips a `role` and no times."""
    header = re.findall(r"\w+", first_line(path).lower())
    return "role" in header and "start" not in meanings(header)


def _role_of_folder(name: str) -> str:
    """BirdNET's names count too: it has `Noise` and `Silence`, and a minus before a class for its false alarms."""
    word = name.lower().strip("_ ")
    if word in _BACKGROUND_FOLDERS:
        return "background"
    return "other" if word in _OTHER_FOLDERS or name.startswith("-") else "event"


def load_clips(source: PathLike, audio_dir: PathLike | Sequence[PathLike] | None = None) -> Any:
    """Isolated clips as a `datasets.Dataset` with `audio`, `events`, `role`, `group` and `source_label`.

    Args:
        source: a folder with a subfolder for each class (`background` and `other` hold those roles), or a
            table with `filename`, `label` and optionally `role`, `group` and `source_label`.
        audio_dir: where a table's files are; by default `audio/` beside it, else its own folder.

    Event times come from `spans.tsv` beside the table if it lists the clip, else from the clip's energy.
    """
    path = Path(source)
    spans = {}
    if path.is_dir():
        folders = [path]
        records = []
        for file in (file.relative_to(path) for file in audio_files(path)):
            if len(file.parts) == 1:
                logger.warning("Skipped %s: it is in no class's folder.", path / file)
                continue
            label = file.parts[0]
            role = _role_of_folder(label)
            records.append(
                {"filename": file.as_posix(), "label": label, "role": role, "source_label": file.parent.name}
            )
        if negatives := sorted({r["label"] for r in records if r["role"] not in ("event", r["label"].lower())}):
            logger.warning("These folders are taken as negatives; rename any that is a class: %s", ", ".join(negatives))
    else:
        given = [audio_dir] if isinstance(audio_dir, str | os.PathLike) else audio_dir
        folders = [Path(folder) for folder in given or [default_audio_dir(path)]]
        records = read_records(path, ("filename", "label"))
        spans = read_labels(path.with_name("spans.tsv")) if path.with_name("spans.tsv").exists() else {}
    rows = []
    for record in records:
        name = record["filename"]
        role = record.get("role", "").lower() or "event"
        folder = next((folder for folder in folders if os.path.isfile(folder / name)), folders[0])
        check_names(f"role in {path}:", [role], ROLES)
        events = spans.get(name, []) if role == "event" else []
        if role == "event" and not events:
            if not record["label"]:
                raise LabelError(f"{path}: the event clip {name} has no label.")
            try:
                found = sounding_spans(read_audio(folder / name, _RATE))
                if not found:
                    raise AudioError(f"{folder / name}: it is silent.")
            except AudioError as error:
                logger.warning("Skipped %s", error)
                continue
            events = [{"label": record["label"], "start": start, "end": end} for start, end in found]
        about = {"role": role, "group": record.get("group") or name, "source_label": record.get("source_label", "")}
        rows.append({"audio": folder / name, "filename": name, "events": events, **about})
    if not rows:
        raise LabelError(f"{path}: there are no usable clips here.")
    return make_dataset(rows)
