"""All scores of a comparison, with the settings behind them."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.errors import BsedError
from ..core.events import Event
from . import matching, psds
from .comparison import MAX_LABELS_FOR_CURVE_PSDS2, Comparison, Output, merged_reference
from .curves import NO_FLOOR
from .timeline import Floats

logger = logging.getLogger(__name__)

Report = dict[str, Any]


def score(
    reference: Sequence[Sequence[Event]],
    outputs: Iterable[Output],
    thresholds: Mapping[str, float] | None = None,
    collar: float = 0.2,
    bootstrap: int = 0,
    floor: float = NO_FLOOR,
) -> Report:
    """Score one output for each recording of `reference`. `docs/evaluate.md` describes the fields."""
    if not collar >= 0 or bootstrap < 0:
        raise BsedError(f"The collar ({collar}) and the number of bootstrap samples ({bootstrap}) cannot be negative.")
    comparison = Comparison(merged_reference(reference), outputs, thresholds, (psds.PSDS1, psds.PSDS2), floor)
    strict = comparison.rocs()
    loose = comparison.rocs(psds.PSDS2) if psds.PSDS2 in comparison.criteria else None
    if loose is None:
        logger.warning(
            "PSDS2 is left out: on frame scores it is limited to %d labels. Decode them into events (csebb) to get it.",
            MAX_LABELS_FOR_CURVE_PSDS2,
        )
    pairs = list(zip(comparison.reported, comparison.true, strict=True))
    hits = [matching.collar_hits(found, true, collar) for found, true in pairs]
    errors = [matching.boundary_errors(found, true) for found, true in pairs]
    per_class: dict[str, dict[str, Any]] = {
        label: {
            "psds1": strict[i].area(),
            "psds2": loose[i].area() if loose else None,
            "collar_f1": float(matching.f1(hits[i].sum(), len(found.start), len(true.start))),
            "precision": float(hits[i].sum() / max(len(found.start), 1)),
            "recall": float(hits[i].sum() / len(true.start)),
            "segment_f1": matching.segment_f1(found, true),
            **_median_errors(errors[i]),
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
            for name in ("collar_f1", "precision", "recall", "segment_f1")
        },
        **_median_errors(np.concatenate(errors, axis=1)),
        "intervals": _intervals(comparison, hits, bootstrap) if bootstrap else None,
        "per_class": per_class,
        "psd_roc": {
            "false_per_hour": rates.tolist(),
            "recall": {
                label: curve.at(rates).round(4).tolist() for label, curve in zip(comparison.labels, strict, strict=True)
            },
        },
        "settings": {
            "recordings": len(comparison.hours),
            "hours": float(comparison.hours.sum()),
            "psds1": {**psds.PSDS1._asdict(), "alpha_st": 0.0},
            "psds1_dcase": {**psds.PSDS1._asdict(), "alpha_st": 1.0},
            "psds2": {**psds.PSDS2._asdict(), "alpha_st": 1.0},
            "max_false_per_hour": psds.MAX_FALSE_PER_HOUR,
            "collar": collar,
            "offset_collar_share": matching.OFFSET_COLLAR_SHARE,
            "segment_length": 1.0,
            "score_floor": floor if floor > 0 else None,
            "bootstrap": bootstrap,
        },
    }


def _median_errors(errors: Floats) -> dict[str, float | None]:
    medians = (1000 * np.median(errors, axis=1)).tolist() if errors.size else [None, None]
    return {"onset_error_ms": medians[0], "offset_error_ms": medians[1]}


def _intervals(comparison: Comparison, hits: Sequence[np.ndarray], count: int) -> dict[str, list[float]]:
    """95% intervals from resampling the recordings. Labels that a sample lacks are left out of its mean."""
    size, rng = len(comparison.hours), np.random.default_rng(0)
    classes = list(zip(comparison.tallies(), comparison.reported, comparison.true, hits, strict=True))
    samples: list[Floats] = []
    while len(samples) < count:
        weights = np.bincount(rng.integers(size, size=size), minlength=size).astype(np.float64)
        hours = float(weights @ comparison.hours)
        rows = [
            (
                psds.roc(tally, num_true, hours, weights).area(),
                float(matching.f1(weights[found.file[hit]].sum(), weights[found.file].sum(), num_true)),
            )
            for tally, found, true, hit in classes
            if (num_true := weights[true.file].sum())
        ]
        if rows:
            samples.append(np.mean(rows, axis=0))
    return dict(zip(("psds1", "collar_f1"), np.percentile(samples, [2.5, 97.5], axis=0).T.tolist(), strict=True))
