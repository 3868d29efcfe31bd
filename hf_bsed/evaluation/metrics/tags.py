"""Scores against tags: which labels occur somewhere in a recording."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...core.errors import LabelError
from ...core.events import Event
from . import matching
from .comparison import Output
from .mistakes import FALSE_ALARM, MISS
from .ranking import average_precision
from .report import Report, warn_of_missing


def top_scores(output: Output) -> dict[str, float]:
    """A recording's score for each label: that of its best event, or the peak of its curve."""
    if output.curves is not None:
        return dict(zip(output.curves.labels, output.curves.scores.max(0).tolist(), strict=True))
    return {event["label"]: event.get("score", 1.0) for event in sorted(output.events, key=lambda e: e.get("score", 1))}


def score_tags(
    reference: Sequence[Collection[str]],
    outputs: Iterable[Output | None],
    thresholds: Mapping[str, float],
    errors: bool = False,
) -> Report:
    """Score one output for each recording's tags. A recording whose output is `None` is left out.

    `errors` is as in `report.score`; each mistake spans its whole recording.
    """
    every = [out and (tags, top_scores(out), out.duration) for tags, out in zip(reference, outputs, strict=True)]
    rows = list(filter(None, every))
    labels = sorted({tag for tags, _, _ in rows for tag in tags})
    heard = {k for _, top, _ in rows for k in top}
    if not labels:
        raise LabelError("The reference holds no tags, so there is nothing to score.")
    warn_of_missing([label for label in labels if label not in heard], heard - set(labels))
    per_class: dict[str, dict[str, Any]] = {}
    for label in labels:
        scores = np.array([top.get(label, -1e9) for _, top, _ in rows])
        true = np.array([label in tags for tags, _, _ in rows])
        threshold = thresholds.get(label, 0.5)
        found = scores >= threshold
        per_class[label] = {
            "tag_average_precision": average_precision(scores, true, true.sum()) if label in heard else 0.0,
            "tag_f1": float(matching.f1((found & true).sum(), found.sum(), true.sum())),
            "precision": float((found & true).sum() / max(found.sum(), 1)),
            "recall": float(found[true].mean()),
            "recordings": int(true.sum()),
            "threshold": threshold,
        }
    names = ("tag_average_precision", "tag_f1", "precision", "recall")
    means = {name: float(np.mean([row[name] for row in per_class.values()])) for name in names}
    settings = {"recordings": len(rows), "hours": sum(duration for _, _, duration in rows) / 3600}
    report: dict[str, Any] = {**means, "per_class": per_class, "settings": settings}
    if errors:
        report["errors"] = [_mistakes(*row, per_class) if row else [] for row in every]
    return report


def _mistakes(
    tags: Collection[str], top: Mapping[str, float], duration: float, per_class: Mapping[str, Any]
) -> list[Event]:
    found = {label for label, score in top.items() if label in per_class and score >= per_class[label]["threshold"]}
    span = {"start": 0.0, "end": float(duration)}
    misses = [{"label": label, **span, "error": MISS} for label in sorted(set(tags) - found)]
    return misses + [
        {"label": label, **span, "score": top[label], "error": FALSE_ALARM} for label in sorted(found - set(tags))
    ]
