"""Another program's detections, whose windows take the place of a classifier's."""

import copy
import itertools
import logging
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..audio.samples import MAX_RATE, Samples
from ..audio.sources import source_name
from ..classifiers.protocol import Classifier, Description
from ..classifiers.results import Matched, ResultTables
from ..core.errors import AudioError, LabelError, some
from ..core.events import Event, Span, merge_spans, widen_points
from ..core.paths import PathLike, digest, nested_path
from .boundaries.grid import Curves

logger = logging.getLogger(__name__)

#: A label's probability in a window that has no row of it, as a share of the lowest score in the tables.
_UNLISTED = 0.05
_HIGHEST_UNLISTED = 0.005
_WINDOW_LENGTHS = 1.0, 5.0  # seconds, between which the usual length of a row is held
_ROUNDING = 0.02  # seconds


class DetectionTable(Classifier):
    """The classifier that wrote the tables at `path`. Its outputs are known, so it never runs."""

    def __init__(self, path: PathLike) -> None:
        self._tables = tables = ResultTables(path)
        self._rows: dict[str, list[Event]] | None = None
        scores = [row.get("score") for row in tables.rows()]
        if not scores:
            raise LabelError(f"{path}: it holds no detections.")
        if wrong := [score for score in scores if score is None or not 0 <= score <= 1]:
            cause = "a row has none" if wrong[0] is None else f"one is {wrong[0]:g}. Call a column of logits 'logit'"
            raise LabelError(f"{path}: detections need scores from 0 to 1, and {cause}.")
        self.unlisted = min(_UNLISTED * min(filter(None, scores), default=1), _HIGHEST_UNLISTED)
        lengths = statistics.multimode(round(row["end"] - row["start"], 2) for row in tables.rows())
        self.window_length = float(np.clip(min(lengths), *_WINDOW_LENGTHS))
        labels = sorted({row["label"] for row in tables.rows()})
        self.description = self.stated = Description(
            name="detections", sampling_rate=MAX_RATE, labels=labels, embedding="", unit="whole"
        )
        self.checksum = tables.identity.zfill(64)
        self.identity = tables.identity
        self.num_samples = round(self.window_length * MAX_RATE)

    def _outputs(self, windows: Samples) -> list[tuple[np.ndarray, np.ndarray]]:
        raise NotImplementedError

    def among(self, recordings: Mapping[str, PathLike], must_match: bool = True) -> tuple["DetectionTable", Matched]:
        """The table for these recordings, by name, and how it matched them."""
        paths = {name: nested_path(path) for name, path in recordings.items()}
        matched = self._tables.match(paths, must_match)
        if matched.unlisted:
            logger.warning(
                "%d recordings are in no table, and count as silent: %s", len(matched.unlisted), some(matched.unlisted)
            )
        table = copy.copy(self)
        table._rows = {paths[name]: rows for name, rows in matched.with_silent.items()}
        return table, matched

    def for_sources(self, sources: Iterable[Any]) -> tuple["DetectionTable", Iterable[Any]]:
        """Unless it knows its recordings, these are all of them."""
        if self._rows is not None:
            return self, sources
        sources = list(sources)
        names = filter(None, (source_name(source, "") for source in sources))
        return self.among({name: name for name in names}, must_match=False)[0], sources

    def grid(self, source: Any) -> "TableGrid":
        name = source_name(source, "")
        if not name or (rows := (self._rows or {}).get(nested_path(name))) is None:
            raise AudioError(f"{name or 'Audio without a path'}: it has no table in {self._tables.path}.")
        return TableGrid(rows, self.window_length, self.unlisted)


class TableGrid:
    """A recording's rows as windows. Longer rows are divided, and windows without any label fill the gaps."""

    def __init__(self, rows: Sequence[Event], window_length: float, unlisted: float) -> None:
        self.window_length = window_length
        self.labels = sorted({row["label"] for row in rows})
        self.unlisted = unlisted
        self._rows = sorted(widen_points(rows), key=lambda row: row["start"])
        self._starts = np.array([row["start"] for row in self._rows])
        self._reach = np.maximum.accumulate([row["end"] for row in self._rows])

    @property
    def identity(self) -> str:
        rows = [(row["label"], row["start"], row["end"], row["score"]) for row in self._rows]
        return digest(rows, self.window_length, self.unlisted)

    def spans(self, margin: float) -> list[Span]:
        """Where there are rows, with a margin."""
        return merge_spans((row["start"] - margin, row["end"] + margin) for row in self._rows)

    def hear(self, num_plain: int, is_last: bool) -> None:
        pass

    def curves(self, start: float, end: float) -> Curves:
        """A label without any row between `start` and `end` has a probability of 0."""
        near = self._rows[self._reach.searchsorted(start, "right") : self._starts.searchsorted(end)]
        rows = [row for row in near if row["end"] > start]
        listed = {(row["start"], row["end"]) for row in rows}
        edges = [start - self.window_length, *itertools.chain(*merge_spans(listed)), end + self.window_length]
        gaps = [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if b > a]
        windows = sorted({window for span in (*listed, *gaps) for window in self._divided(*span)})
        spans = np.array([(a, b) for a, b in windows if b > start and a < end])
        probabilities = np.zeros((len(self.labels), len(spans)), np.float32)
        for row in rows:
            is_inside = (spans[:, 0] >= row["start"] - _ROUNDING) & (spans[:, 1] <= row["end"] + _ROUNDING)
            curve = probabilities[self.labels.index(row["label"])]
            np.maximum(curve, np.where(is_inside, row["score"], self.unlisted), out=curve)
        return Curves(spans, probabilities, np.ones(len(spans), bool))

    def _divided(self, start: float, end: float) -> Iterable[Span]:
        count = max(round((end - start) / self.window_length), 1)
        return itertools.pairwise(np.linspace(start, end, count + 1).round(6).tolist())
