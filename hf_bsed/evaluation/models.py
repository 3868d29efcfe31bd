"""Scoring a model on labelled recordings."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from ..core.errors import AudioError, LabelError, some
from ..core.events import Event
from ..core.extras import require
from ..core.scale import to_reported
from ..core.settings import Settings
from ..datasets import audioset
from ..datasets.classes import class_of_label, in_terms_of, select_classes
from ..datasets.loading import load_dataset
from ..datasets.recordings import Recording, excerpts, recordings_of
from ..detection.decoding import median
from ..detection.detector import Detector
from ..detection.windows import Part, join
from ..labels.scores import FrameScores
from ..loading.cards import METRICS
from .mapping import LabelMap, Renaming
from .metrics.comparison import Output
from .metrics.curves import NO_FLOOR
from .metrics.report import Report, score
from .metrics.tags import score_tags

logger = logging.getLogger(__name__)

Outcome = Output | AudioError

_MANY_CURVES = 1_000_000  # recordings times labels, beyond which near-zero scores are dropped to bound memory
_FLOOR = 1e-3


def evaluate(
    model: Any,
    dataset: Any,
    collar: float = 0.2,
    bootstrap: int = 0,
    *,
    label_map: LabelMap | None = None,
    errors: bool = False,
    **options: Any,
) -> Report:
    """Score a model: `psds1`, `collar_f1`, `per_class` and the other fields of `docs/evaluate.md`.

    Args:
        model: a pipeline, or anything that `load` takes.
        dataset: rows with `audio` and `events` (or `tags`), or anything that `load_dataset` takes.
        collar: how far a boundary may be off, in seconds, for the F1 score.
        bootstrap: resample the recordings this many times for 95% intervals.
        label_map: what the reference's labels count as: a dict, a file of two columns, or `"audioset"`.
        errors: add `errors`, every mistake as an event, by recording; `write_labels` takes it.
        options: the pipeline's. `threshold` affects all scores but PSDS; `labels` limits the reference too.

    Recordings that cannot be read are left out, logged, and listed in `failed`.
    """
    detector = Detector(model, **options)
    dataset = load_dataset(dataset, split="test") if isinstance(dataset, str | os.PathLike) else dataset
    return score_recordings(detector, reference_for(detector, dataset, label_map), collar, bootstrap, errors)


def reference_for(detector: Detector, dataset: Any, label_map: LabelMap | None = None) -> list[Recording]:
    """The dataset's recordings, with the labels that the detector uses."""
    recordings = recordings_of(dataset)
    if label_map is None:
        recordings = _in_model_terms(recordings, detector.settings)
    else:
        names = Renaming(label_map, {label for r in recordings for label in r.labels}, set(detector.labels))
        recordings = [replace(r, events=names.events(r.events), tags=r.tags and names.tags(r.tags)) for r in recordings]
    recordings = in_terms_of(detector.labels, recordings)
    if partial := [recording.name for recording in recordings if recording.supervision in ("checks", "nothing")]:
        raise LabelError(f"Scoring needs all events or all tags of a recording, and these lack them: {some(partial)}")
    return recordings


def outcomes_of(detector: Detector, everything: Sequence[Recording], share: Sequence[Recording]) -> Iterator[Outcome]:
    """Analyse a `share` of the recordings that are scored."""
    sources = excerpts(share, detector.highest_rate, detector.options.channel)
    if detector.has_second_stage:
        scored = {label for recording in everything for label in recording.labels} & set(detector.labels)
        thresholds = detector.thresholds | dict.fromkeys(scored, 0)
        for result in detector.with_options(threshold=thresholds).detect(sources):
            yield result if isinstance(result, AudioError) else Output(result.duration, result.logged().events)
        return
    decode = _decoding(detector, _floor(detector, everything))
    for parts in detector.analyse(sources):
        yield parts if isinstance(parts, AudioError) else decode(parts)


def score_recordings(
    detector: Detector,
    recordings: Sequence[Recording],
    collar: float,
    bootstrap: int = 0,
    errors: bool = False,
    outcomes: Iterable[Outcome] | None = None,
) -> Report:
    """`outcomes` are given where several processes have shared the analysis."""
    if outcomes is None:
        outcomes = outcomes_of(detector, recordings, recordings)
    failed = []

    def readable() -> Iterator[Output | None]:
        bar = tqdm(recordings, desc="Analysing", unit="file", leave=False, disable=None)
        for recording, outcome in zip(bar, outcomes, strict=True):
            if isinstance(outcome, AudioError):
                logger.error("%s", outcome)
                failed.append(recording.name)
            yield None if isinstance(outcome, AudioError) else outcome

    report = score_outputs(detector, recordings, readable(), collar, bootstrap, errors)
    return {**report, "failed": failed}


def _floor(detector: Detector, recordings: Sequence[Recording]) -> float:
    is_large = not detector.has_second_stage and len(recordings) * len(detector.labels) > _MANY_CURVES
    return _FLOOR if is_large else NO_FLOOR


def load_metric(**options: Any) -> Any:
    """PSDS and F1 as an `evaluate.Metric`, whose `compute` takes `predictions`, `references` and `durations`."""
    require("train", "evaluate", "datasets")
    from .metric import SoundEventDetection

    return SoundEventDetection(**options)


def _in_model_terms(recordings: list[Recording], settings: Settings) -> list[Recording]:
    """Apply the `classes` of the model's recipe, if this is the kind of data that it was trained on."""
    card = settings.card or {}
    classes = card.get("settings", {}).get("classes")
    source = set(card.get("source_labels", ()))
    if not classes:
        return recordings
    names = class_of_label(classes)
    present = {label for r in recordings for label in r.labels}
    if all(recording.duration == audioset.CLIP_LENGTH for recording in recordings) and present & names.keys():
        logger.warning("As in its recipe, the model is scored on the AudioSet clips that hold one of its classes.")
        return select_classes(recordings, classes)
    if source:
        is_training_kind = present <= source and 2 * len(present) >= len(source) and bool(present & names.keys())
    else:  # older cards do not say what the labels were
        is_training_kind = bool(present & names.keys() - set(settings.labels)) and names.keys() <= present
    if not is_training_kind or present <= set(settings.labels):
        return recordings
    logger.warning(
        "These are the labels that the model was trained on, so its recipe's classes apply: %s. Others are left out.",
        some(f"{label} counts as {name}" for label, name in names.items()),
    )
    return [recording.renamed(names) for recording in recordings]


def filtered_curves(parts: Sequence[Part], detector: Detector) -> FrameScores:
    """A recording's presence after the decoder's median filter, on the scale of its events' scores."""
    decoder = detector.decoder
    presence = join(parts, decoder.frame_length)
    filtered = median.median_filter(presence, decoder.median_lengths, decoder.frame_length)
    reported = to_reported(filtered.astype(np.float64), decoder.thresholds.pivots)
    return FrameScores(reported, decoder.edges(len(presence), parts[-1].end), decoder.labels)


def _decoding(detector: Detector, floor: float) -> Callable[[Sequence[Part]], Output]:
    """What decodes a recording for scoring: into every scored event, or the median decoder's curves."""
    if detector.decoder.name == "median":
        return lambda parts: Output(parts[-1].end, detector.decode(parts), filtered_curves(parts, detector))
    generous = detector.with_options(threshold=max(floor, 0))
    return lambda parts: Output(parts[-1].end, generous.decode(parts))


def outputs_of(detector: Detector, outputs: Iterable[Sequence[Part]], floor: float = 0.0) -> Iterator[Output]:
    """Decode each recording's outputs for scoring."""
    return map(_decoding(detector, floor), outputs)


def score_parts(
    detector: Detector, recordings: Sequence[Recording], outputs: Iterable[Sequence[Part]], collar: float = 0.2
) -> Report:
    """Score the network's outputs for each recording."""
    decoded = outputs_of(detector, outputs, _floor(detector, recordings))
    return score_outputs(detector, recordings, decoded, collar)


def score_outputs(
    detector: Detector,
    recordings: Sequence[Recording],
    decoded: Iterable[Output | None],
    collar: float = 0.2,
    bootstrap: int = 0,
    errors: bool = False,
) -> Report:
    """Against events if all recordings have them, else against tags."""
    if detector.options.labels is not None:
        wanted = {label: label for label in detector.wanted}
        recordings = [recording.renamed(wanted) for recording in recordings]
    thresholds = detector.thresholds
    if any(recording.supervision == "tags" for recording in recordings):
        report = score_tags([recording.labels for recording in recordings], decoded, thresholds, errors)
    else:
        reference = [r.events for r in recordings]
        names = [r.name for r in recordings]
        report = score(reference, decoded, thresholds, collar, bootstrap, _floor(detector, recordings), names, errors)
    if errors:
        by_name: dict[str, list[Event]] = {}
        for recording, mistakes in zip(recordings, report["errors"], strict=True):
            origin = recording.region[0] if recording.region else 0.0
            for event in mistakes:
                span = {key: round(origin + event[key], 6) for key in ("start", "end")}
                by_name.setdefault(recording.name, []).append(event | span)
        report["errors"] = by_name
    report["settings"]["decoder"] = detector.decoder.name
    return report


def result_facts(report: Report, dataset: str) -> dict[str, Any]:
    """The part of a report that a card shows."""

    def main(scores: dict[str, Any]) -> dict[str, float]:
        return {name: round(scores[name], 4) for name in METRICS if name in scores}

    settings = {name: report["settings"].get(name) for name in ("recordings", "collar", "decoder")}
    per_class = {
        label: {**main(row), "events": row.get("events") or row["recordings"]}
        for label, row in report["per_class"].items()
    }
    return {"dataset": dataset, **main(report), **settings, "per_class": per_class}
