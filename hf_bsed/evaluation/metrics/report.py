"""All scores of a comparison, with the settings behind them."""

import difflib
import itertools
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...core.errors import check_count, check_number, some
from ...core.events import Event
from . import matching, psds, ranking
from .comparison import MAX_LABELS_FOR_CURVE_PSDS2, Comparison, Output, merged_reference
from .curves import NO_FLOOR
from .mistakes import Mistakes
from .timeline import Floats

logger = logging.getLogger(__name__)

Report = dict[str, Any]
_ENOUGH_HOURS = 1.0  # from which one false positive moves PSDS by at most 0.01
_CELLS = 2_000_000  # of the arrays in which several bootstrap samples are scored at once


def score(
    reference: Sequence[Sequence[Event]],
    outputs: Iterable[Output | None],
    thresholds: Mapping[str, float] | None = None,
    collar: float = 0.2,
    bootstrap: int = 0,
    floor: float = NO_FLOOR,
    names: Sequence[str] | None = None,
    errors: bool = False,
) -> Report:
    """Score one output for each recording of `reference`. `docs/evaluate.md` describes the fields.

    With `errors`, the field of that name lists the mistakes in each recording, in the order of `reference`.
    """
    check_number("The collar", collar)
    check_count("The number of bootstrap samples", bootstrap, 0)
    comparison = Comparison(merged_reference(reference, names), outputs, thresholds, (psds.PSDS1, psds.PSDS2), floor)
    warn_of_missing(comparison.missing, comparison.heard - set(comparison.labels))
    strict = comparison.rocs()
    loose = comparison.rocs(psds.PSDS2) if psds.PSDS2 in comparison.criteria else None
    if loose is None:
        logger.warning(
            "PSDS2 is left out: on frame scores it is limited to %d labels. Decode them into events (csebb) to get it.",
            MAX_LABELS_FOR_CURVE_PSDS2,
        )
    pairs = list(zip(comparison.reported, comparison.true, strict=True))
    hits = [matching.collar_hits(found, true, collar) for found, true in pairs]
    rankings = list(comparison.rankings())
    mistakes = Mistakes(comparison)
    offsets = [matching.boundary_errors(found, true) for found, true in pairs]
    per_class: dict[str, dict[str, Any]] = {
        label: {
            "psds1": strict[i].area(),
            "psds2": loose[i].area() if loose else None,
            **rankings[i],
            "collar_f1": float(matching.f1(hits[i].sum(), len(found.start), len(true.start))),
            "precision": float(hits[i].sum() / max(len(found.start), 1)),
            "recall": float(hits[i].sum() / len(true.start)),
            "segment_f1": matching.segment_f1(found, true),
            **_median_errors(offsets[i]),
            "events": len(true.start),
            "threshold": float(comparison.thresholds[i]),
        }
        for i, (label, (found, true)) in enumerate(zip(comparison.labels, pairs, strict=True))
    }
    rates = np.linspace(0, psds.MAX_FALSE_PER_HOUR, 201)
    return {
        "psds1": psds.mean_roc(strict).area(),
        "psds1_dcase": psds.mean_roc(strict, alpha_st=1).area(),
        "psds2": psds.mean_roc(loose, alpha_st=1).area() if loose else None,
        **{
            name: float(np.mean([row[name] for row in per_class.values()]))
            for name in (*rankings[0], "collar_f1", "precision", "recall", "segment_f1")
        },
        **_median_errors(np.concatenate(offsets, axis=1)),
        "intervals": _intervals(comparison, hits, bootstrap) if bootstrap else None,
        "per_class": per_class,
        "other_labels": dict(comparison.others.most_common()),
        "error_counts": mistakes.counts(),
        "confusions": mistakes.confusions(),
        **({"errors": mistakes.by_recording()} if errors else {}),
        "notes": list(_notes(comparison)),
        "psd_roc": {
            "false_per_hour": rates.tolist(),
            "recall": {
                label: curve.at(rates).round(4).tolist() for label, curve in zip(comparison.labels, strict, strict=True)
            },
        },
        "settings": {
            "recordings": int((comparison.hours > 0).sum()),
            "hours": float(comparison.hours.sum()),
            "psds1": {**psds.PSDS1._asdict(), "alpha_st": 0.0},
            "psds1_dcase": {**psds.PSDS1._asdict(), "alpha_st": 1.0},
            "psds2": {**psds.PSDS2._asdict(), "alpha_st": 1.0},
            "max_false_per_hour": psds.MAX_FALSE_PER_HOUR,
            "collar": collar,
            "offset_collar_share": matching.OFFSET_COLLAR_SHARE,
            "max_false_rate": ranking.MAX_FALSE_RATE,
            "min_iou": matching.MIN_IOU,
            "segment_length": 1.0,
            "score_floor": floor if floor > 0 else None,
            "bootstrap": bootstrap,
        },
    }


def _notes(comparison: Comparison) -> Iterator[str]:
    """What would mislead a reader of these scores."""
    if (hours := comparison.hours.sum()) < _ENOUGH_HOURS:
        yield (
            f"{60 * hours:.1f} minutes are too little audio for a steady PSDS: its curve ends at "
            f"{int(hours * psds.MAX_FALSE_PER_HOUR + 1e-9)} false positives of a label, so it can read 0 for a label "
            "that is often found. Go by the average precision, or score an hour or more."
        )
    if comparison.has_curves:
        yield (
            "The event average precision of frame scores ranks only the events at the thresholds. "
            "Use the decoder csebb to rank the weaker ones too."
        )


def warn_of_missing(missing: Sequence[str], others: Iterable[str]) -> None:
    """Name the reference's labels that a system lacks, and those of its `others` that are spelt much the same."""
    spare = {label.casefold(): label for label in others}

    def with_hint(label: str) -> str:
        close = difflib.get_close_matches(label.casefold(), spare, n=1, cutoff=0.8)
        return repr(label) + (f" (it has {spare[close[0]]!r})" if close else "")

    if missing:
        listed = some(map(with_hint, missing[:11]), 10)
        logger.warning("The system lacks %d labels of the reference, which score 0 there: %s", len(missing), listed)


def _median_errors(errors: Floats) -> dict[str, float | None]:
    medians = (1000 * np.median(errors, axis=1)).tolist() if errors.size else [None, None]
    return {"onset_error_ms": medians[0], "offset_error_ms": medians[1]}


def _intervals(comparison: Comparison, hits: Sequence[np.ndarray], count: int) -> dict[str, list[float]]:
    """95% intervals from resampling the recordings. Labels that a sample lacks are left out of its mean."""
    size = len(comparison.hours)
    rng = np.random.default_rng(0)
    has_events = np.bincount(np.concatenate([true.file for true in comparison.true]), minlength=size) > 0
    draws = (np.bincount(rng.integers(size, size=size), minlength=size) for _ in itertools.count())
    samples = np.array(list(itertools.islice((draw for draw in draws if draw[has_events].any()), count)))
    sums = np.zeros((3, count))
    for tally, found, true, hit in zip(comparison.tallies(), comparison.reported, comparison.true, hits, strict=True):
        step = max(1, _CELLS // (len(tally.score) + len(found.score) + len(true.score)))
        for rows in (slice(first, first + step) for first in range(0, count, step)):
            weights = samples[rows]
            num_true, num_found, num_hits = (weights[:, f].sum(1) for f in (true.file, found.file, found.file[hit]))
            area = psds.areas(tally, num_true, weights @ comparison.hours, weights)
            sums[:, rows] += area, matching.f1(num_hits, num_found, num_true), num_true > 0
    bounds = np.percentile(sums[:2] / sums[2], [2.5, 97.5], axis=1).T.tolist()
    return dict(zip(("psds1", "collar_f1"), bounds, strict=True))
