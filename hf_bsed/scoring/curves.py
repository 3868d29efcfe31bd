"""PSDS tallies of frame scores, whose events change with the threshold, through `sed_scores_eval`."""

import functools
import importlib
import importlib.util
import sys
import types
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..extras import require
from .psds import Criteria, Tally
from .timeline import Floats

_LABELS_AT_ONCE = 20
_GAP = 1e-8  # seconds; keeps touching events apart


class Curves(NamedTuple):
    """One recording's scores, `(num_frames, num_labels)`, between `num_frames + 1` times."""

    scores: NDArray[Any]
    edges: Floats
    labels: Sequence[str]


@functools.cache
def library() -> Any:
    """`sed_scores_eval`. One of its dependencies imports `pkg_resources`, which setuptools has dropped, unused."""
    require("train", "sed_scores_eval")
    missing = "pkg_resources" not in sys.modules and importlib.util.find_spec("pkg_resources") is None
    if missing:
        sys.modules["pkg_resources"] = types.ModuleType("pkg_resources")
    try:
        return importlib.import_module("sed_scores_eval")
    finally:
        if missing:
            del sys.modules["pkg_resources"]


@functools.cache
def _table_class() -> Any:
    import pandas as pd

    class WritableTable(pd.DataFrame):
        """pandas 3 hands out read-only arrays, which the compiled parts of `sed_scores_eval` refuse."""

        @property
        def _constructor(self) -> type:
            return WritableTable

        def to_numpy(self, *args: Any, **kwargs: Any) -> Any:
            return super().to_numpy(*args, **kwargs).copy()

    return WritableTable


def score_table(scores: NDArray[Any], edges: Floats, labels: Sequence[str]) -> Any:
    """Frame scores in the form that `sed_scores_eval` takes."""
    return _table_class()(np.column_stack([edges[:-1], edges[1:], scores]), columns=["onset", "offset", *labels])


def curves_of_events(rows: Floats, labels: Sequence[str]) -> Curves:
    """Scored events as curves: the highest score inside events, and -1 outside them."""
    ends = rows[:, 2] - _GAP
    edges = np.unique(np.concatenate([[0.0, ends.max(initial=0) + 1], rows[:, 1], ends]))
    scores = np.full((len(edges) - 1, len(labels)), -1.0)
    for label, first, stop, score in zip(rows[:, 0], edges.searchsorted(rows[:, 1]), edges.searchsorted(ends), rows[:, 3], strict=True):
        inside = scores[first:stop, int(label)]
        np.maximum(inside, score, out=inside)
    return Curves(scores, edges, labels)


def curve_tallies(
    curves: Curves, true: Floats, labels: Sequence[str], criteria: Criteria, cross: Floats, file: int, floor: float
) -> list[Tally]:
    """One recording's tally for each of `labels`, at thresholds down to `floor`. `true` holds its reference rows."""
    columns = {label: index for index, label in enumerate(curves.labels)}
    step = _LABELS_AT_ONCE if criteria.cttc is None else len(labels)
    tallies = []
    for first in range(0, len(labels), step):
        ids = range(first, min(first + step, len(labels)))
        absent = np.full(len(curves.scores), -np.float64(1))
        scores = np.column_stack([curves.scores[:, columns[labels[i]]] if labels[i] in columns else absent for i in ids])
        deltas = library().intersection_based.intermediate_statistics_deltas(
            {"": score_table(np.where(scores < floor, floor - 1, scores), curves.edges, [str(i) for i in ids])},
            {"": [(start, end, str(int(label))) for label, start, end, _ in true.tolist() if int(label) in ids]},
            dtc_threshold=criteria.dtc,
            gtc_threshold=criteria.gtc,
            cttc_threshold=criteria.cttc,
        )[""]
        for i in ids:
            score, counts = deltas[str(i)]
            crossed = np.zeros(len(score))
            for other, count in counts["cts"].items() if criteria.cttc is not None else ():
                crossed += cross[int(other)] * count
            kept = score >= floor if labels[i] in columns else np.zeros(len(score), dtype=bool)
            tallies.append(Tally(score[kept], counts["tps"][kept], counts["fps"][kept], crossed[kept], np.full(kept.sum(), file)))
    return tallies
