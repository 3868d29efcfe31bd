"""Choosing thresholds, and the baselines' post-processing, on validation data."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..core.events import Event
from ..decoding import median
from ..decoding.csebb import Settings
from ..decoding.decoder import Decoder
from ..inference.windows import Frames
from ..model.configuration import BsedConfig
from ..scoring import matching
from ..scoring.comparison import Comparison, Output
from ..scoring.models import filtered_curves, outputs_of

Reference = Sequence[Sequence[Event]]
THRESHOLDS = np.arange(2, 49) / 50
_PRIOR_EVENTS = 30  # a label with this many validation events trusts its own F1 curve as much as the labels' mean


def psds1(config: BsedConfig, reference: Reference, frames: Sequence[list[Frames]], decoder: str) -> dict[str, float]:
    """Each label's PSDS1 under one decoder."""
    return Comparison(reference, outputs_of(frames, config, decoder=decoder)).psds1()


def median_grid(frame_length: float) -> list[float]:
    """The paper's 0 to 2 s in steps of 0.2 s; for finer frames, the same numbers of frames as well."""
    lengths = [0.2 * step * scale for step in range(11) for scale in (1, frame_length / 0.04)]
    return sorted({round(length, 6) for length in [*lengths, 3 * frame_length]})


def csebb_grid(frame_length: float) -> list[dict[str, Any]]:
    """The grid of Ebbers et al.; for finer frames, steps of 4, 8, 12 and 16 frames as well."""
    steps = {0.32, 0.48, 0.64} | {round(n * frame_length, 6) for n in (4, 8, 12, 16) if frame_length < 0.04}
    limits = [(0.15, None), (0.2, None), (0.3, None), (None, 1.5), (None, 2.0), (None, 3.0)]
    return [Settings(step, *limit)._asdict() for step in sorted(steps) for limit in limits]


def tune_decoder(config: BsedConfig, reference: Reference, frames: Sequence[list[Frames]], decoder: str) -> None:
    """Set each label's median length or cSEBB settings to the grid point with the best PSDS1."""
    field, grid = ("median_length", median_grid) if decoder == "median" else ("csebb", csebb_grid)
    trial, results = copy.deepcopy(config), []
    for value in grid(config.timing.frame_length):
        setattr(trial, field, dict.fromkeys(config.labels, value))
        results.append((value, psds1(trial, reference, frames, decoder)))
    setattr(config, field, {label: max(results, key=lambda r: r[1][label])[0] for label in results[0][1]})


def f1_curves(
    config: BsedConfig, reference: Reference, frames: Sequence[list[Frames]], decoder: str, collar: float
) -> np.ndarray:
    """Smoothed collar F1, `(num_labels, len(THRESHOLDS))`. Labels with few events lean on the mean curve."""
    if decoder == "median":
        comparison, scores = _median_f1(config, reference, frames, collar)
    else:
        comparison = Comparison(reference, outputs_of(frames, config, decoder=decoder))
        rows = []
        for found, true in zip(comparison.found, comparison.true, strict=True):
            above = found.score >= THRESHOLDS[:, None]
            rows.append(
                matching.f1((above & matching.collar_hits(found, true, collar)).sum(1), above.sum(1), len(true.start))
            )
        scores = np.array(rows)
    scores = gaussian_filter1d(scores, 2.5, axis=1, mode="nearest") - 1e-3 * (THRESHOLDS - 0.5) ** 2
    counts = np.array([[len(true.start)] for true in comparison.true])
    blended = (counts * scores + _PRIOR_EVENTS * scores.mean(0)) / (counts + _PRIOR_EVENTS)
    by_label = dict(zip(comparison.labels, blended, strict=True))
    return np.array([by_label.get(label, scores.mean(0)) for label in config.labels])


def tune_thresholds(
    config: BsedConfig, reference: Reference, frames: Sequence[list[Frames]], decoder: str, collar: float
) -> None:
    """Set each label's threshold where its F1 curve peaks."""
    best = THRESHOLDS[f1_curves(config, reference, frames, decoder, collar).argmax(1)]
    config.thresholds = {**(config.thresholds or {}), decoder: dict(zip(config.labels, best.tolist(), strict=True))}


def _median_f1(
    config: BsedConfig, reference: Reference, frames: Sequence[list[Frames]], collar: float
) -> tuple[Comparison, np.ndarray]:
    """Collar F1, `(num_labels, num_thresholds)`, of a decoder whose events change with the threshold."""
    decoder = Decoder(config, "median", threshold=0)
    curves = [filtered_curves(parts, decoder) for parts in frames]
    columns = []
    for threshold in THRESHOLDS:
        outputs = (Output(c.edges[-1], decoder.report(median.runs_above(c.scores, c.edges, threshold))) for c in curves)
        comparison = Comparison(reference, outputs)
        pairs = zip(comparison.found, comparison.true, strict=True)
        columns.append(
            [matching.f1(matching.collar_hits(f, t, collar).sum(), len(f.start), len(t.start)) for f, t in pairs]
        )
    return comparison, np.array(columns).T
