"""Runs the jobs, each into its own folder, and gathers their tables."""

import csv
import json
import logging
import re
import shutil
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .clip import LONGEST_EVENT_CLIP, LONGEST_SCENE, RATE, Clip
from .exclusions import held_out_groups, refusal
from .inputs import Inputs
from .labels import LABELS
from .opus import write_opus
from .sources import coughs, debian, freedoom, isolated, kitchen, librispeech, mod_sounds, urbansound
from .spans import label_spans
from .synthesis import cries, gunfire, knocks, laughs, music, signals, voices

logger = logging.getLogger(__name__)

Row = dict[str, Any]
JOBS: dict[str, Callable[[Inputs], Iterable[Clip]]] = {
    "isolated": isolated.clips,
    "coughs": coughs.clips,
    "kitchen": kitchen.clips,
    "urbansound": urbansound.clips,
    "librispeech": librispeech.clips,
    "mod_sounds": mod_sounds.clips,
    "debian": debian.clips,
    "freedoom": freedoom.clips,
    "signals": signals.clips,
    "knocks": knocks.clips,
    "gunfire": gunfire.clips,
    "cries": cries.clips,
    "laughs": laughs.clips,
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


def build(inputs: Inputs, output: Path, redo: Collection[str] = ()) -> list[Row]:
    """Builds the corpus and returns its manifest. A job that finished before is skipped, unless it is in `redo`."""
    held_out, rows = held_out_groups(inputs), []
    (output / "jobs").mkdir(parents=True, exist_ok=True)
    for job, source in JOBS.items():
        record = output / "jobs" / f"{job}.json"
        if job in redo or not record.exists():
            record.unlink(missing_ok=True)
            partial = record.with_suffix(".partial")
            partial.write_text(json.dumps(save_clips(source(inputs), output / "audio", job, held_out)))
            partial.replace(record)
        rows += json.loads(record.read_text())
    (output / "rooms").mkdir(exist_ok=True)
    for room in (inputs.clips / "rooms").iterdir():
        shutil.copyfile(room, output / "rooms" / room.name)
    write_tables(rows, output)
    return rows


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
    """Cuts a clip to its role's length and gives it spans. Returns why it is of no use, if so."""
    longest = LONGEST_EVENT_CLIP if clip.role == "event" else LONGEST_SCENE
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
