"""Runs the jobs, each into its own folder, and gathers their tables."""

import csv
import functools
import json
import logging
import re
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hf_bsed.storage.atomic import atomic_path

from .clip import LONGEST_CLIP, RATE, Clip
from .exclusions import held_out_groups, refusal
from .inputs import Inputs
from .labels import LABELS
from .opus import write_opus
from .processes import in_processes
from .sources import (
    berklee,
    cdda,
    coughs,
    debian,
    freedoom,
    isolated,
    kitchen,
    librispeech,
    mod_sounds,
    soundfx,
    speechocean,
    yellowstone,
)
from .spans import label_spans
from .synthesis import cries, gunfire, knocks, laughs, music, screams, signals, voices

logger = logging.getLogger(__name__)

Row = dict[str, Any]
JOBS: dict[str, Callable[[Inputs], Iterable[Clip]]] = {
    "berklee": berklee.clips,
    "isolated": isolated.clips,
    "coughs": coughs.clips,
    "kitchen": kitchen.clips,
    "speechocean": speechocean.clips,
    "yellowstone": yellowstone.clips,
    "cdda": cdda.clips,
    "soundfx": soundfx.clips,
    "librispeech": librispeech.clips,
    "mod_sounds": mod_sounds.clips,
    "debian": debian.clips,
    "freedoom": freedoom.clips,
    "signals": signals.clips,
    "knocks": knocks.clips,
    "gunfire": gunfire.clips,
    "cries": cries.clips,
    "laughs": laughs.clips,
    "screams": screams.clips,
    "music": music.clips,
    "voices": voices.clips,
}
_MANIFEST = [
    "filename",
    "label",
    "role",
    "group",
    "source_label",
    "source",
    "credit",
    "licence",
    "labelled_by",
    "seconds",
]
_EVENTS = ["filename", "onset", "offset", "event_label"]


def build(inputs: Inputs, output: Path) -> list[Row]:
    """Builds the corpus and returns its manifest. A job that has its record in `jobs/` is skipped."""
    (output / "jobs").mkdir(parents=True, exist_ok=True)
    records = [output / "jobs" / f"{job}.json" for job in JOBS]
    in_processes(functools.partial(_run, inputs, output), [record for record in records if not record.exists()])
    rows = [row for record in records for row in json.loads(record.read_text())]
    (output / "rooms").mkdir(exist_ok=True)
    for room in (inputs.clips / "rooms").iterdir():
        shutil.copyfile(room, output / "rooms" / room.name)
    write_tables(rows, output)
    return rows


def _run(inputs: Inputs, output: Path, record: Path) -> None:
    rows = save_clips(JOBS[record.stem](inputs), output / "audio", record.stem, held_out_groups(inputs))
    with atomic_path(record) as scratch:
        scratch.write_text(json.dumps(rows))


def save_clips(clips: Iterable[Clip], audio_dir: Path, job: str, held_out: set[str]) -> list[Row]:
    """Writes the clips that may be used into `audio_dir / job`, and returns a row with `spans` for each."""
    shutil.rmtree(audio_dir / job, ignore_errors=True)
    rows, refused, began = [], Counter[str](), time.monotonic()
    for clip in clips:
        if reason := refusal(clip, held_out) or _complete(clip):
            refused[reason] += 1
            continue
        filename = f"{job}/{re.sub(r'[^A-Za-z0-9/_.-]', '_', clip.name)}.ogg"
        if (path := audio_dir / filename).exists():
            raise ValueError(f"Two clips are named {filename}.")
        path.parent.mkdir(parents=True, exist_ok=True)
        if clip.encoded:
            shutil.copyfile(clip.encoded, path)
        else:
            write_opus(path, clip.samples)
        about = {key: getattr(clip, key) for key in ("label", "role", "source_label", "labelled_by", "spans")}
        rows.append(
            {"filename": filename, "seconds": round(len(clip.samples) / RATE, 3), **asdict(clip.origin), **about}
        )
    logger.info("%s: %d clips in %.0f s; left out: %s", job, len(rows), time.monotonic() - began, dict(refused))
    return rows


def _complete(clip: Clip) -> str | None:
    """Cuts a clip to length and gives it spans. Returns why it is of no use, if so."""
    longest = LONGEST_CLIP
    if clip.role != "timed" and len(clip.samples) > longest * RATE:
        clip.samples, clip.encoded = clip.samples[: int(longest * RATE)], None
        clip.spans = [(start, min(end, longest)) for start, end in clip.spans if start < longest - 0.1]
    if clip.role != "timed" and (len(clip.samples) < 0.1 * RATE or not clip.samples.any()):
        return "too short or silent"
    if clip.role == "event":
        if clip.label not in LABELS:
            raise ValueError(f"{clip.name} has the unknown label {clip.label!r}.")
        clip.spans = clip.spans or label_spans(clip.samples, clip.label)
        if not clip.spans:
            return "no span"
    return None


def write_tables(rows: list[Row], output: Path) -> None:
    for timed, manifest, events in (False, "clips.tsv", "spans.tsv"), (True, "coughs_manifest.tsv", "coughs.tsv"):
        own = [row for row in rows if (row["role"] == "timed") == timed]
        _write(output / manifest, _MANIFEST, ([row[key] for key in _MANIFEST] for row in own))
        lines = []
        for row in own:
            lines += [[row["filename"], f"{start:.3f}", f"{end:.3f}", row["label"]] for start, end in row["spans"]]
            if timed and not row["spans"]:
                lines.append([row["filename"], "", "", ""])
        _write(output / events, _EVENTS, lines)


def _write(path: Path, header: Sequence[str], lines: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows([header, *lines])
