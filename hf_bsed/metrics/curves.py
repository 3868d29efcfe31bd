"""PSDS tallies of frame scores, whose events change with the threshold, through `sed_scores_eval`."""

import functools
import importlib
import importlib.util
import sys
import types
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.extras import require
from .psds import Criteria, Tally, join
from .timeline import Floats

#: A floor below every real score, logits included.
NO_FLOOR = -1e9
_LABELS_AT_ONCE = 20
_CROSS_KEY = "cts\\"  # the library puts this before a label's name to count cross-triggers on it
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
    """Scored events as curves: the highest score inside events, and `2 * NO_FLOOR` outside them."""
    ends = rows[:, 2] - _GAP
    edges = np.unique(np.concatenate([[0.0, ends.max(initial=0) + 1], rows[:, 1], ends]))
    scores = np.full((len(edges) - 1, len(labels)), 2 * NO_FLOOR)
    for label, first, stop, score in zip(
        rows[:, 0], edges.searchsorted(rows[:, 1]), edges.searchsorted(ends), rows[:, 3], strict=True
    ):
        inside = scores[first:stop, int(label)]
        np.maximum(inside, score, out=inside)
    return Curves(scores, edges, labels)


def segment_peaks(curves: Curves, ids: Mapping[str, int], floor: float) -> Floats:
    """Rows of label id, start, end and highest score, for each one-second segment in which that reaches `floor`."""
    edges, columns = curves.edges.round(6), [i for i, label in enumerate(curves.labels) if label in ids]
    starts = np.arange(np.floor(edges[0]), edges[-1])
    first, stop = (edges.searchsorted(starts, "right") - 1).clip(0), edges[:-1].searchsorted(starts + 1)
    scores = curves.scores[:, columns]
    peaks = np.maximum(np.maximum.reduceat(scores, first), scores[stop - 1])  # a frame may lie in two segments
    segment, column = np.nonzero(peaks >= floor)
    label = np.array([ids[curves.labels[i]] for i in columns], float)[column]
    return np.column_stack([label, starts[segment], starts[segment] + 1, peaks[segment, column]])


class Scored(NamedTuple):
    """One recording's number, curves and reference rows. Scores below `floor` count as never detected."""

    file: int
    curves: Curves
    true: Floats
    floor: float

    def table(self, labels: Sequence[str], names: Sequence[str]) -> Any:
        scores = np.full((len(self.curves.scores), len(labels)), self.floor - 1)
        columns = {label: index for index, label in enumerate(self.curves.labels)}
        for index, label in enumerate(labels):
            if label in columns:
                own = self.curves.scores[:, columns[label]]
                np.copyto(scores[:, index], own, where=own >= self.floor)
        return score_table(scores, self.curves.edges, names)


def curve_tallies(
    recordings: Sequence[Scored], labels: Sequence[str], criteria: Criteria, cross: Floats
) -> list[Tally]:
    """The tally of each of `labels` over some recordings. `cross` weighs a cross-trigger on each label."""
    cttc = criteria.cttc if len(labels) > 1 else None
    step = _LABELS_AT_ONCE if cttc is None else len(labels)
    tallies = []
    for first in range(0, len(labels), step):
        ids = range(first, min(first + step, len(labels)))
        names = [str(i) for i in ids]
        tables = {str(r.file): r.table(labels[first : first + step], names) for r in recordings}
        truth = {
            str(r.file): [(a, b, str(int(i))) for i, a, b, _ in r.true.tolist() if int(i) in ids] for r in recordings
        }
        # The library wants an event of every label in each call. This recording supplies them and is not counted.
        tables["filler"] = score_table(np.zeros((1, len(ids))), np.array([0.0, 1.0]), names)
        truth["filler"] = [(0.0, 1.0, name) for name in names]
        deltas = library().intersection_based.intermediate_statistics_deltas(
            tables, truth, dtc_threshold=criteria.dtc, gtc_threshold=criteria.gtc, cttc_threshold=cttc
        )
        tallies += [join([_tally(r, deltas[str(r.file)][name], cross) for r in recordings]) for name in names]
    return tallies


def _tally(recording: Scored, deltas: tuple[Floats, dict[str, Any]], cross: Floats) -> Tally:
    score, counts = deltas
    crossed = np.zeros(len(score))
    for key, count in counts.items():
        if key.startswith(_CROSS_KEY):
            crossed += cross[int(key.removeprefix(_CROSS_KEY))] * count
    kept = score >= recording.floor
    return Tally(
        score[kept], counts["tps"][kept], counts["fps"][kept], crossed[kept], np.full(kept.sum(), recording.file)
    )
