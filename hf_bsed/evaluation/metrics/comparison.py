"""A system's output held against the reference labels: the core of every score."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...core.errors import LabelError, some
from ...core.events import Event, merge_events
from ...labels.scores import FrameScores
from . import matching, psds, ranking
from .curves import NO_FLOOR, Scored, curve_tallies, curves_of_events, segment_peaks
from .timeline import Floats, as_rows, concatenate, lay_out, origins_of

logger = logging.getLogger(__name__)

MAX_LABELS_FOR_CURVE_PSDS2 = 30  # cross-triggers of frame scores take time and memory in the square of the labels
_RECORDINGS_AT_ONCE = 50


class Output(NamedTuple):
    """What a system says of one recording. With `curves`, PSDS comes from them and `events` serve the other scores."""

    duration: float
    events: Sequence[Event]
    curves: FrameScores | None = None


def merged_reference(reference: Sequence[Sequence[Event]], names: Sequence[str] | None = None) -> list[list[Event]]:
    """The reference with events of one label that overlap or touch joined, which is reported."""
    merged = [merge_events(events) for events in reference]
    if joined := sum(map(len, reference)) - sum(map(len, merged)):
        changed = (i for i, events in enumerate(reference) if len(events) != len(merged[i]))
        where = some(names[i] if names else f"recording {i}" for i in changed)
        logger.warning("%d reference events overlap or touch another of their label and were merged: %s", joined, where)
    return merged


def _overlap_each_other(rows: Floats) -> bool:
    label, start, end, _ = rows[np.lexsort((rows[:, 1], rows[:, 0]))].T
    return bool(((label[1:] == label[:-1]) & (start[1:] < end[:-1])).any())


class Comparison:
    """Reads `outputs` once, a recording at a time, and keeps only compact arrays.

    Only labels that occur in the reference are scored. `true` holds their `Spans`, `found` all scored events,
    and `reported` those that reach `thresholds` (0.5 for a label without one). Frame scores below `floor`
    count as never detected. A recording whose output is `None` is left out. `others` counts the reported events of
    labels that are not scored, and `unscored` holds them. `missing` holds the scored labels of which the system
    says nothing, or lacks curves in some recording. `origins` places each recording on the timeline of all `Spans`.
    """

    def __init__(
        self,
        reference: Sequence[Sequence[Event]],
        outputs: Iterable[Output | None],
        thresholds: Mapping[str, float] | None = None,
        criteria: Sequence[psds.Criteria] = (psds.PSDS1,),
        floor: float = NO_FLOOR,
    ) -> None:
        self.labels = sorted({event["label"] for events in reference for event in events})
        if not self.labels:
            raise LabelError("The reference holds no events, so there is nothing to score.")
        ids = {label: index for index, label in enumerate(self.labels)}
        self.thresholds = np.array([(thresholds or {}).get(label, 0.5) for label in self.labels])
        true = [as_rows(merge_events(events), ids) for events in reference]
        everything = np.concatenate(true)
        self._seconds: np.ndarray = np.bincount(everything[:, 0].astype(int), everything[:, 2] - everything[:, 1])
        self.criteria = list(criteria)
        self._from_curves: dict[tuple[psds.Criteria, int], list[psds.Tally]] = defaultdict(list)

        durations = []
        found = []
        reported = []
        candidates = []
        grades = []
        unscored = []
        nothing = np.zeros((0, 4))
        other_ids: dict[str, int] = {}
        self.others: Counter[str] = Counter()
        self.heard: set[str] = set()
        self.recordings = len(reference)
        self.has_curves = False
        lacking: set[str] = set()
        waiting: list[Scored] = []
        for file, (true_rows, output) in enumerate(zip(true, outputs, strict=True)):
            if output is None:
                true[file] = true_rows[:0]
                output = Output(0.0, [])
                self.recordings = self.recordings - 1
            self.heard.update(output.curves.labels if output.curves else (e["label"] for e in output.events))
            lacking.update(ids.keys() - output.curves.labels if output.curves else ())
            strays = [
                e
                for e in output.events
                if e["label"] not in ids and e.get("score", 1) >= (thresholds or {}).get(e["label"], 0.5)
            ]
            for event in strays:
                self.others[event["label"]] += 1
                other_ids.setdefault(event["label"], len(other_ids))
            rows = as_rows(output.events, ids)
            rows = rows[rows[:, 2] > rows[:, 1]]
            above = rows[rows[:, 3] >= self.thresholds[rows[:, 0].astype(int)]]
            ranked = graded = nothing  # stand in for `rows` where those cannot serve PSDS
            if output.curves is not None:
                waiting.append(Scored(file, output.curves, true_rows, floor))
                self.has_curves = True
                rows, ranked, graded = nothing, rows, segment_peaks(output.curves, ids, floor)
            elif _overlap_each_other(rows):  # such events fuse as the threshold falls, like frame scores
                waiting.append(Scored(file, curves_of_events(rows, self.labels), true_rows, NO_FLOOR))
                rows, ranked, graded, above = nothing, rows, rows, _fuse(above)
            durations.append(output.duration)
            found.append(rows)
            reported.append(above)
            candidates.append(ranked)
            grades.append(graded)
            unscored.append(as_rows(strays, other_ids) if strays else nothing)
            if waiting and (len(waiting) == _RECORDINGS_AT_ONCE or file + 1 == len(true)):
                self._add_curves(waiting)
                waiting = []
        self.hours = np.array(durations) / 3600
        self._segments = np.ceil(np.round(durations, 6)).astype(np.intp)
        self.origins = origins_of(true, found, candidates, grades, unscored)
        spans = lay_out(len(ids), self.origins, true, found, reported, candidates, grades)
        self._ids = [index for index, true_spans in enumerate(spans[0]) if len(true_spans.start)]
        if not self._ids:
            raise LabelError("No recording with events could be read, so there is nothing to score.")
        self.unscored = dict(zip(other_ids, lay_out(len(other_ids), self.origins, unscored)[0], strict=False))
        self.unscored |= {
            self.labels[i]: label_spans for i, label_spans in enumerate(spans[2]) if not len(spans[0][i].start)
        }
        self.true, self.found, self.reported, self._ranked, self._graded = (
            [by_label[i] for i in self._ids] for by_label in spans
        )
        self.labels = [self.labels[index] for index in self._ids]
        self.thresholds = self.thresholds[self._ids]
        self.missing = [label for label in self.labels if label in lacking or label not in self.heard]

    def _add_curves(self, recordings: list[Scored]) -> None:
        if len(self.labels) > MAX_LABELS_FOR_CURVE_PSDS2:
            self.criteria = [criteria for criteria in self.criteria if criteria.cttc is None]
        for criteria in self.criteria:
            cross = psds.cross_weights(self._seconds, criteria)
            for label, tally in enumerate(curve_tallies(recordings, self.labels, criteria, cross)):
                self._from_curves[criteria, label].append(tally)

    def tallies(self, criteria: psds.Criteria = psds.PSDS1) -> list[psds.Tally]:
        """Each label's ordered tally."""
        everything = concatenate(self.true)
        owners = np.repeat(np.arange(len(self.true)), [len(true.start) for true in self.true])
        weights = psds.cross_weights(np.bincount(owners, everything.end - everything.start).astype(float), criteria)
        result = []
        for label, (found, true) in enumerate(zip(self.found, self.true, strict=True)):
            others = psds.Others(everything, owners, np.where(np.arange(len(weights)) == label, 0, weights))
            from_curves = self._from_curves[criteria, self._ids[label]]
            result.append(psds.join([psds.event_tally(found, true, criteria, others), *from_curves]))
        return result

    def rocs(self, criteria: psds.Criteria = psds.PSDS1) -> list[psds.Roc]:
        """Each label's PSD-ROC."""
        pairs = zip(self.tallies(criteria), self.true, strict=True)
        return [psds.roc(tally, len(true.start), self.hours.sum()) for tally, true in pairs]

    def psds1(self) -> dict[str, float]:
        """Each label's PSDS1."""
        return {label: curve.area() for label, curve in zip(self.labels, self.rocs(), strict=True)}

    def rankings(self) -> Iterator[dict[str, float]]:
        """For each label, how well the scores rank events, recordings and one-second segments."""
        ends = self.origins.astype(np.intp) + self._segments
        num_segments = int(self._segments.sum())
        for index, (true, found) in enumerate(zip(self.true, self.found, strict=True)):
            ranked, graded = (concatenate([found, by_label[index]]) for by_label in (self._ranked, self._graded))
            hits = matching.iou_matches(ranked, true) >= 0
            by_tag = ranking.recording_average_precision(graded, true, self.recordings)
            yield {
                "average_precision": ranking.average_precision(ranked.score, hits, len(true.score)),
                "tag_average_precision": by_tag if self.labels[index] in self.heard else 0.0,
                "mpauc": ranking.segment_auc(graded, true, ends, num_segments),
            }


def _fuse(rows: Floats) -> Floats:
    events = ({"label": label, "start": a, "end": b - 1e-8, "score": score} for label, a, b, score in rows.tolist())
    return np.array([(e["label"], e["start"], e["end"], e["score"]) for e in merge_events(events)]).reshape(-1, 4)
