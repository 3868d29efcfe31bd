"""Scoring another system's event table or folder of frame scores against reference labels."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..audio.folders import audio_files, files_below
from ..audio.sources import measure
from ..core.errors import LabelError, check_names
from ..core.events import Event, widen_points
from ..core.files import PathLike
from ..core.settings import Settings
from ..data import audioset
from ..data.pairing import split_regions
from ..decoding import median
from ..decoding.decoder import Decoder
from ..labels.names import NameIndex, default_audio_dir
from ..labels.reading import read_durations, read_labels
from ..labels.scores import read_scores
from ..labels.units import check_units
from ..metrics.comparison import Output
from ..metrics.curves import Curves
from ..metrics.report import Report, score

logger = logging.getLogger(__name__)


def evaluate_files(
    labels: PathLike,
    predictions: PathLike | None,
    scores: PathLike | None,
    audio_dir: PathLike | None = None,
    durations: PathLike | None = None,
    decoder: str | None = None,
    threshold: float = 0.5,
    by_label: Mapping[str, float] | None = None,
    only: Collection[str] | None = None,
    collar: float = 0.2,
    bootstrap: int = 0,
    min_score: float | None = None,
    **reading: Any,
) -> Report:
    """Score another system's event table (`predictions`) or folder of `scores`; no audio is needed with `durations`."""
    reference = _read_reference(Path(labels), min_score, audio_dir=audio_dir, **reading)
    names, present = NameIndex(reference), {event["label"] for events in reference.values() for event in events}
    if only is not None:
        check_names("label", only, present)
        reference = {name: [e for e in events if e["label"] in only] for name, events in reference.items()}
    check_names("label", by_label or {}, present)
    thresholds = {**dict.fromkeys(present, threshold), **(by_label or {})}
    if predictions is not None:
        found = _by_reference(
            _read_reference(Path(predictions), None, audio_dir=audio_dir).items(), names, f"{predictions}", labels
        )
        thresholds = {**{e["label"]: threshold for events in found.values() for e in events}, **thresholds}
        lengths = _durations(reference, found, durations, Path(audio_dir or default_audio_dir(Path(labels))))
        for source, events in ((labels, reference), (predictions, found)):
            check_units(source, events, lengths)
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
        outputs = _score_outputs({name: paths[name][0] for name in reference}, given, decoder, thresholds, threshold)
    truth = [widen_points(events) for events in reference.values()]
    report = score(truth, outputs, thresholds, collar, bootstrap, names=list(reference))
    report["settings"]["decoder"] = decoder
    return report


def _read_reference(path: Path, min_score: float | None, **reading: Any) -> dict[str, list[Event]]:
    table = audioset.find_table(path, "test")
    by_name = audioset.read_table(table) if table else read_labels(path, **reading)
    if any(split_regions(events)["regions"] for events in by_name.values()):
        raise LabelError(f"{path}: partly labelled recordings can be scored only with a model.")
    return {
        name: [e for e in own if min_score is None or e.get("score", 1) >= min_score] for name, own in by_name.items()
    }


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


def _score_outputs(
    paths: Mapping[str, Path],
    durations: Mapping[str, float],
    name: str | None,
    thresholds: Mapping[str, float],
    usual: float,
) -> Iterator[Output]:
    for recording, path in paths.items():
        curves = Curves(*read_scores(path))
        duration, frame_length = durations.get(recording, curves.edges[-1]), float(np.median(np.diff(curves.edges)))
        settings = Settings(id2label=dict(enumerate(curves.labels)), median_length=median.DEFAULT_FRAMES * frame_length)
        decoder = Decoder(settings, name or "median", threshold=0)
        if name == "csebb":
            yield Output(duration, decoder.report(decoder.bounding_boxes(curves.scores, curves.edges, decoder.wanted)))
            continue
        if name == "median":
            curves = curves._replace(scores=median.median_filter(curves.scores, decoder.median_lengths, frame_length))
        limits = np.array([thresholds.get(label, usual) for label in curves.labels])
        yield Output(duration, decoder.report(median.runs_above(curves.scores, curves.edges, limits)), curves)
