"""Scoring another system's event table or folder of frame scores against reference labels."""

import functools
import itertools
import logging
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..audio.folders import audio_files, files_below
from ..audio.sources import measure
from ..classifiers.names import Names, other_spellings
from ..classifiers.results import ResultTables
from ..core.errors import LabelError, some
from ..core.events import Event, widen_points
from ..core.paths import PathLike
from ..core.settings import Settings
from ..datasets import audioset
from ..datasets.loading import load_dataset
from ..datasets.recordings import recordings_of
from ..detection.decoding import median
from ..detection.decoding.decoder import Decoder
from ..labels.analysed import OTHERS, Analysed, read_analysed
from ..labels.collected import is_region
from ..labels.filenames import NameIndex, default_audio_dir
from ..labels.reading import parse_file, read_durations, read_labels
from ..labels.scores import read_scores
from ..labels.units import check_units
from .mapping import LabelMap, Renaming
from .metrics.comparison import Output
from .metrics.report import Report, score
from .metrics.tags import score_tags
from .spelling import in_words_of, labels_of, respelled

logger = logging.getLogger(__name__)

_SCIENTIFIC_COLUMN = re.compile(r"(scientific|latin)[ _.]?name", re.IGNORECASE)


def evaluate_files(
    labels: PathLike,
    predictions: PathLike | None,
    scores: PathLike | None,
    audio_dir: PathLike | None = None,
    durations: PathLike | None = None,
    decoder: str | None = None,
    threshold: float | None = None,
    by_label: Mapping[str, float] | None = None,
    only: Collection[str] | None = None,
    collar: float = 0.2,
    bootstrap: int = 0,
    min_score: float | None = None,
    label_map: LabelMap | None = None,
    errors: bool = False,
    **reading: Any,
) -> Report:
    """Score another system's event table (`predictions`) or folder of `scores`; no audio is needed with `durations`."""
    reference, is_tags = _read_reference(Path(labels), min_score, audio_dir, **reading)
    names = NameIndex(reference)
    folder = Path(scores or "")
    analysed = None
    if predictions is not None:
        if Path(predictions).is_dir() and not audioset.find_table(Path(predictions), "test"):
            table = ResultTables(predictions).match({name: name for name in reference}).logged().events
        else:
            table = _read_events(Path(predictions), audio_dir, further=True)
        analysed = read_analysed(predictions, table)
        sought = analysed.sought if analysed else []
        found = _by_reference(_as_scored(table, reference).items(), names, f"{predictions}", labels)
        found = respelled(found, other_spellings(labels_of(found), sought))
        known = labels_of(found) | set(sought)
    else:
        paths = _score_tables(folder, names, reference, labels)
        known = {label for path in list(paths.values())[:1] for label in read_scores(path).labels}
    if label_map is not None:
        renaming = Renaming(label_map, labels_of(reference), known)
        reference = {name: renaming.events(events) for name, events in reference.items()}
    reference = in_words_of(reference, known)
    present = labels_of(reference)
    if only is not None:
        only = set(Names(sorted(present)).resolve(only))
        reference = {name: [e for e in events if e["label"] in only] for name, events in reference.items()}
    usual = 0.5 if threshold is None else threshold
    thresholds = dict.fromkeys(present | known, usual)
    if analysed and threshold is None:
        thresholds |= _thresholds_of(analysed, found, thresholds)
    every = Names(sorted(thresholds))
    thresholds |= {label: value for name, value in (by_label or {}).items() for label in every.resolve([name])}
    failed = []
    notes = []
    if predictions is not None:
        if analysed:
            lengths = _analysed_lengths(analysed, names)
            failed = [name for name in reference if name not in lengths]
            reference = {name: events for name, events in reference.items() if name in lengths}
            found = {name: events for name, events in found.items() if name in lengths}
            if not reference:
                raise LabelError(f"{predictions}: no recording of {labels} was analysed for it.")
        else:
            audio = Path(audio_dir or (labels if Path(labels).is_dir() else default_audio_dir(Path(labels))))
            lengths = _durations(reference, found, durations, audio, quiet=is_tags)
        for source, events in ((labels, reference), (predictions, found)):
            check_units(source, events, lengths)
        if only is not None:
            found = {name: [e for e in events if e["label"] in only] for name, events in found.items()}
        notes = _notes_on_rows([event for events in found.values() for event in events], thresholds)
        if analysed and OTHERS not in analysed.thresholds and (unsought := labels_of(reference) - known):
            notes.append(
                f"detect did not look for these, which score 0 unless --label leaves them out: {some(sorted(unsought))}"
            )
        outputs: Iterable[Output] = (Output(lengths[name], found.get(name, [])) for name in reference)
    else:
        given = _durations(reference, {}, durations, folder) if durations else {}
        outputs = _score_outputs(paths, given, decoder, thresholds, usual)
        if only is not None:
            outputs = (output._replace(events=[e for e in output.events if e["label"] in only]) for output in outputs)
    if is_tags:
        report = score_tags(
            [{e["label"] for e in true_events} for true_events in reference.values()], outputs, thresholds, errors
        )
    else:
        truth = [widen_points(events) for events in reference.values()]
        report = score(truth, outputs, thresholds, collar, bootstrap, names=list(reference), errors=errors)
    if errors:
        report["errors"] = {
            name: mistakes for name, mistakes in zip(reference, report["errors"], strict=True) if mistakes
        }
    report["settings"]["decoder"] = decoder
    report["notes"] = [*notes, *report.get("notes", [])]
    report["failed"] = failed
    return report


def _analysed_lengths(analysed: Analysed, names: NameIndex) -> dict[str, float]:
    """The seconds that were analysed of each recording of the reference."""
    lengths = {}
    for name, outcome in analysed.recordings.items():
        if outcome.duration and (match := names.find(name)):
            lengths[match] = outcome.duration
    return lengths


def _notes_on_rows(events: list[Event], thresholds: Mapping[str, float]) -> list[str]:
    scored = [event for event in events if "score" in event]
    if weak := sum(event["score"] < thresholds[event["label"]] for event in scored):
        return [
            f"{weak} of the {len(events)} rows are under their thresholds. They count for PSDS and average precision, "
            "and are left out of F1, precision, recall and the errors."
        ]
    if scored:
        return ["No row is under its threshold. PSDS and average precision need the weak events too: --threshold 0."]
    return []


def _thresholds_of(analysed: Analysed, found: Mapping[str, list[Event]], labels: Iterable[str]) -> dict[str, float]:
    """Those of the run, lowered as far as it takes for the rows to count that a person gave another label."""
    thresholds = {label: analysed.thresholds.get(label, analysed.thresholds.get(OTHERS, 0.5)) for label in labels}
    for event in filter(analysed.counts, itertools.chain.from_iterable(found.values())):
        thresholds[event["label"]] = min(thresholds[event["label"]], event.get("score", 1))
    return thresholds


def _as_scored(table: Mapping[str, list[Event]], reference: Mapping[str, list[Event]]) -> dict[str, list[Event]]:
    """Without the rows that were checked and wrong, and by scientific name where the reference knows only that."""
    names = Names(sorted(labels_of(reference)))
    is_known = functools.cache(lambda name: bool(names.find(name)))

    def label(event: Event) -> str:
        others = [str(name) for column, name in event.items() if _SCIENTIFIC_COLUMN.fullmatch(column)]
        return next(filter(is_known, [event["label"], *others]), event["label"]) if others else event["label"]

    return {
        name: [{**event, "label": label(event)} for event in events if event.get("verdict") != "wrong"]
        for name, events in table.items()
    }


def _read_events(path: Path, audio_dir: PathLike | None, **reading: Any) -> dict[str, list[Event]]:
    table = audioset.find_table(path, "test")
    by_name = audioset.read_table(table) if table else read_labels(path, audio_dir=audio_dir, **reading)
    if any(is_region(event) for events in by_name.values() for event in events):
        raise LabelError(f"{path}: partly labelled recordings can be scored only with a model.")
    return by_name


def _read_reference(
    path: Path, min_score: float | None, audio_dir: PathLike | None, **reading: Any
) -> tuple[dict[str, list[Event]], bool]:
    """The events by recording, and whether they stand for tags."""
    if path.is_dir() and not audioset.find_table(path, "test"):
        recordings = recordings_of(load_dataset(path, audio_dir, "test", min_score=min_score, **reading))
        if any(recording.region or not recording.is_complete for recording in recordings):
            raise LabelError(f"{path}: a folder with partly labelled recordings can be scored only with a model.")
        return {recording.name: recording.events for recording in recordings}, False
    try:
        by_name = _read_events(path, audio_dir, **reading)
    except LabelError:
        if not (path.is_file() and (tags := parse_file(path, **reading).tags)):
            raise
        return {
            name: [{"label": tag, "start": 0.0, "end": 0.0} for tag in file_tags] for name, file_tags in tags.items()
        }, True
    least = -np.inf if min_score is None else min_score
    return {name: [e for e in events if e.get("score", 1) >= least] for name, events in by_name.items()}, False


def _score_tables(folder: Path, names: NameIndex, reference: Collection[str], labels: PathLike) -> dict[str, Path]:
    """Each recording's table of frame scores."""
    tables = ((p.relative_to(folder).with_suffix("").as_posix(), [p]) for p in files_below(folder, {".tsv", ".csv"}))
    paths = _by_reference(tables, names, str(folder), labels)
    if missing := [name for name in reference if name not in paths]:
        raise LabelError(
            f"{folder}: there are no scores for {len(missing)} recordings of {labels}, such as {missing[0]}."
        )
    return {name: paths[name][0] for name in reference}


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
    reference: Mapping[str, list[Event]],
    found: Mapping[str, list[Event]],
    table: PathLike | None,
    folder: Path,
    quiet: bool = False,
) -> dict[str, float]:
    """Each recording's length: from a table, else from its audio, else from its last event."""
    given = read_durations(table) if table else {}
    known = NameIndex(given if table else (path.relative_to(folder).as_posix() for path in audio_files(folder)))
    lengths = {}
    guessed = 0
    for name, events in reference.items():
        if match := known.find(name):
            lengths[name] = given[match] if table else measure(folder / match)
        elif table:
            raise LabelError(f"{table}: it gives no duration for {name}.")
        else:
            lengths[name] = max([1.0, *(event["end"] for event in [*events, *found.get(name, [])])])
            guessed = guessed + 1
    if guessed and not quiet:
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
        curves = read_scores(path)
        duration = durations.get(recording, curves.edges[-1])
        frame_length = float(np.median(np.diff(curves.edges)))
        settings = Settings(id2label=dict(enumerate(curves.labels)), median_length=median.DEFAULT_FRAMES * frame_length)
        decoder = Decoder(settings, name or "median", threshold=0)
        if name == "csebb":
            yield Output(duration, decoder.report(decoder.bounding_boxes(curves.scores, curves.edges, decoder.wanted)))
            continue
        if name == "median":
            curves = curves._replace(scores=median.median_filter(curves.scores, decoder.median_lengths, frame_length))
        limits = np.array([thresholds.get(label, usual) for label in curves.labels])
        yield Output(duration, decoder.report(median.runs_above(curves.scores, curves.edges, limits)), curves)
