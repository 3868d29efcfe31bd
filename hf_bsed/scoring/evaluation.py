"""Scoring a model, an event table or a folder of frame scores against reference labels."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..audio.folders import audio_files, files_below
from ..audio.sources import measure
from ..core.errors import LabelError
from ..core.events import Event, widen_points
from ..core.files import PathLike
from ..data import audioset
from ..data.loading import load_dataset, split_regions
from ..data.pairing import NameIndex
from ..data.recordings import recordings_of
from ..data.tables import default_audio_dir
from ..decoding import median
from ..decoding.decoder import Decoder
from ..hub.loading import as_pipeline
from ..labels.reading import read_durations, read_labels
from ..labels.rows import split_rows
from ..labels.text import parse_number, read_text
from ..model.configuration import BsedConfig
from .comparison import Output
from .curves import Curves
from .models import run_model, score_outputs
from .report import Report, score

logger = logging.getLogger(__name__)


def evaluate(model: Any, dataset: Any, collar: float = 0.2, bootstrap: int = 0, **options: Any) -> Report:
    """Score a model: `psds1`, `collar_f1`, `per_class` and the other fields of `docs/evaluate.md`.

    Args:
        model: a pipeline, or anything that `load` takes.
        dataset: rows with `audio` and `events`, or anything that `load_dataset` takes.
        collar: how far a boundary may be off, in seconds, for the F1 score.
        bootstrap: resample the recordings this many times for 95% intervals.
        options: the pipeline's. `threshold` affects all scores but PSDS.
    """
    pipe = as_pipeline(model)
    config = pipe.model.config
    dataset = load_dataset(dataset, split="test") if isinstance(dataset, str | os.PathLike) else dataset
    recordings = audioset.select_classes(recordings_of(dataset), (config.card or {}).get("settings", {}).get("classes"))
    channel, batch_size, _ = pipe._resolve(options)
    decoding = {**pipe._postprocess_params, **pipe._sanitize_parameters(**options)[2]}
    frames = run_model(pipe.model, recordings, batch_size, channel)
    return score_outputs(config, [recording.events for recording in recordings], frames, collar, bootstrap, **decoding)


def evaluate_files(
    labels: PathLike,
    predictions: PathLike | None,
    scores: PathLike | None,
    audio_dir: PathLike | None = None,
    durations: PathLike | None = None,
    decoder: str | None = None,
    threshold: float = 0.5,
    collar: float = 0.2,
    bootstrap: int = 0,
    **reading: Any,
) -> Report:
    """Score another system's event table (`predictions`) or folder of `scores`; no audio is needed with `durations`."""
    reference = _read_reference(Path(labels), reading)
    names = NameIndex(reference)
    if predictions is not None:
        found = _by_reference(_read_reference(Path(predictions), {}).items(), names, f"{predictions}", labels)
        lengths = _durations(reference, found, durations, Path(audio_dir or default_audio_dir(Path(labels))))
        outputs: Iterable[Output] = (Output(lengths[name], found.get(name, [])) for name in reference)
    else:
        folder = Path(scores or "")
        tables = (
            (path.relative_to(folder).with_suffix("").as_posix(), [path])
            for path in files_below(folder, {".tsv", ".csv"})
        )
        paths = _by_reference(tables, names, str(folder), labels)
        if missing := [name for name in reference if name not in paths]:
            raise LabelError(
                f"{folder}: there are no scores for {len(missing)} recordings of {labels}, such as {missing[0]}."
            )
        given = _durations(reference, {}, durations, folder) if durations else {}
        outputs = _score_outputs({name: paths[name][0] for name in reference}, given, decoder, threshold)
    thresholds = {event["label"]: threshold for events in reference.values() for event in events}
    report = score([widen_points(events) for events in reference.values()], outputs, thresholds, collar, bootstrap)
    report["settings"]["decoder"] = decoder
    return report


def _read_reference(path: Path, reading: Mapping[str, Any]) -> dict[str, list[Event]]:
    table = audioset.find_table(path, "test")
    by_name = audioset.read_table(table) if table else read_labels(path, **reading)
    if any(split_regions(events)["regions"] for events in by_name.values()):
        raise LabelError(f"{path}: partly labelled recordings can be scored only with a model.")
    return by_name


def _by_reference(
    items: Iterable[tuple[str, list[Any]]], names: NameIndex, source: str, labels: PathLike
) -> dict[str, list[Any]]:
    matched: dict[str, list[Any]] = {}
    for name, values in items:
        known = names.find(name)
        if known is None:
            raise LabelError(
                f"{source}: {name} is not in {labels}. List a recording without events there with empty cells."
            )
        matched.setdefault(known, []).extend(values)
    return matched


def _durations(
    reference: Mapping[str, list[Event]], found: Mapping[str, list[Event]], table: PathLike | None, folder: Path
) -> dict[str, float]:
    """Each recording's length: from a table, else from its audio, else from its last event."""
    given = read_durations(table) if table else {}
    known = NameIndex(given if table else (path.relative_to(folder).as_posix() for path in audio_files(folder)))
    lengths, guessed = {}, 0
    for name, events in reference.items():
        if match := known.find(name):
            lengths[name] = given[match] if table else measure(folder / match)
        elif table:
            raise LabelError(f"{table}: it gives no duration for {name}.")
        else:
            lengths[name], guessed = (
                max([1.0, *(event["end"] for event in [*events, *found.get(name, [])])]),
                guessed + 1,
            )
    if guessed:
        logger.warning(
            "%d recordings have no audio in %s and are taken to end with their last event, which can only lower PSDS. "
            "Give --durations or --audio-dir.",
            *(guessed, folder),
        )
    return lengths


def read_curves(path: Path) -> Curves:
    """A table of frame scores as `sed_scores_eval` lays it out: onset, offset, then a column for each label."""
    rows, _ = split_rows(read_text(path), path)
    if len(rows) < 2 or [cell.lower() for cell in rows[0].cells[:2]] != ["onset", "offset"] or len(rows[0].cells) < 3:
        raise LabelError(f"{path}: expected rows under the header onset, offset, and a column for each label.")
    values = np.full((len(rows) - 1, len(rows[0].cells)), np.nan)
    for target, row in zip(values, rows[1:], strict=True):
        if len(row.cells) == len(target):
            target[:] = np.array([parse_number(cell) for cell in row.cells], dtype=np.float64)
        if not np.isfinite(target).all():
            raise LabelError(f"{path}, {row.place}: expected {len(target)} numbers.")
    edges = np.append(values[:, 0], values[-1, 1])
    if (wrong := np.flatnonzero((np.diff(edges) <= 0) | (np.abs(edges[1:] - values[:, 1]) > 1e-4))).size:
        raise LabelError(f"{path}, {rows[wrong[0] + 1].place}: each frame must end where the next begins.")
    return Curves(values[:, 2:], edges, rows[0].cells[2:])


def _score_outputs(
    paths: Mapping[str, Path], durations: Mapping[str, float], name: str | None, threshold: float
) -> Iterator[Output]:
    for recording, path in paths.items():
        curves = read_curves(path)
        duration, frame_length = durations.get(recording, curves.edges[-1]), float(np.median(np.diff(curves.edges)))
        config = BsedConfig(
            id2label=dict(enumerate(curves.labels)), head="frame", median_length=median.DEFAULT_FRAMES * frame_length
        )
        decoder = Decoder(config, name or "median", threshold=0)
        if name == "csebb":
            yield Output(duration, decoder.report(decoder.bounding_boxes(curves.scores, curves.edges, decoder.wanted)))
            continue
        if name == "median":
            curves = curves._replace(scores=median.median_filter(curves.scores, decoder.median_lengths, frame_length))
        yield Output(duration, decoder.report(median.runs_above(curves.scores, curves.edges, threshold)), curves)
