"""What went wrong, event by event: misses, false alarms, confusions, splits and merges."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.events import Event, sort_events
from . import matching
from .comparison import Comparison
from .timeline import Indices, Spans, concatenate, expand, intersections

KINDS = MISS, FALSE_ALARM, CONFUSION, SPLIT, MERGE = "miss", "false alarm", "confusion", "split", "merge"
_PIECE = 0.5  # of the shorter of two events, which they must share for one to be a piece of the other
_NEIGHBOURS = 32  # missed events on each side of a false one's start, among which a confusion is sought


class _Part(NamedTuple):
    """Mistakes of one kind. `label` and `other` are ids; a score is NaN, and `other` -1, where there is none."""

    kind: str
    spans: Spans
    label: Indices
    other: Indices


def _part(kind: str, several: Sequence[Spans]) -> _Part:
    """From the spans of each label id."""
    label = np.repeat(np.arange(len(several)), [len(spans.start) for spans in several])
    return _Part(kind, concatenate(several), label, np.full(len(label), -1))


def _where(part: _Part, keep: NDArray[Any]) -> _Part:
    return _Part(part.kind, part.spans.where(keep), part.label[keep], part.other[keep])


def _within_label(found: Spans, true: Spans) -> tuple[Spans, Spans, Spans, Spans]:
    """The missed, false, split and merging events of one label."""
    i, j, common = intersections(found, true)
    is_piece = common >= _PIECE * np.minimum((found.end - found.start)[i], (true.end - true.start)[j]) - 1e-6
    i = i[is_piece]
    j = j[is_piece]
    merging = np.bincount(i, minlength=len(found.start)) > 1
    split = np.bincount(j, minlength=len(true.start)) > 1
    matches = matching.iou_matches(found, true)
    involved = merging[i] | split[j]
    false = matches < 0
    missed = np.ones(len(true.start), bool)
    false[i[involved]] = missed[j[involved]] = missed[matches[matches >= 0]] = False
    true = true._replace(score=np.full(len(true.start), np.nan))
    np.fmax.at(true.score, j[split[j]], found.score[i[split[j]]])
    return true.where(missed), found.where(false), true.where(split), found.where(merging)


class Mistakes:
    """The reported events against the reference, those of labels that the reference lacks included.

    Events of one label are matched as for average precision. A true event that holds several detections is a split,
    and a detection that holds several true events a merge. Of the rest, a detection that would match a missed event
    of another label is a confusion. What remains are misses and false alarms.
    """

    def __init__(self, comparison: Comparison) -> None:
        self._labels = [*comparison.labels, *comparison.unscored]
        self._origins = comparison.origins
        missed, false, split, merging = zip(*map(_within_label, comparison.reported, comparison.true), strict=True)
        misses = _part(MISS, missed)
        alarms = _part(FALSE_ALARM, [*false, *comparison.unscored.values()])
        misses = _where(misses, misses.spans.start.argsort(kind="stable"))
        true = misses.spans
        found = alarms.spans
        nearest = true.start.searchsorted(found.start)
        earliest = true.start.searchsorted(found.end - (found.end - found.start) / matching.MIN_IOU - 1e-6)
        stop = np.minimum(true.start.searchsorted(found.end), nearest + _NEIGHBOURS)
        partner = matching.match_pairs(found, true, *expand(np.maximum(earliest, nearest - _NEIGHBOURS), stop))
        taken = partner[partner >= 0]
        self._parts = [
            _where(misses, ~np.isin(np.arange(len(true.start)), taken)),
            _where(alarms, partner < 0),
            _where(alarms, partner >= 0)._replace(kind=CONFUSION, other=misses.label[taken]),
            _part(SPLIT, split),
            _part(MERGE, merging),
        ]

    def counts(self) -> dict[str, int]:
        return {part.kind: len(part.label) for part in self._parts}

    def confusions(self) -> list[dict[str, Any]]:
        """The commonest pairs of a `true` label and the label that it was `found` as."""
        part = self._parts[KINDS.index(CONFUSION)]
        pairs = Counter(zip(part.other.tolist(), part.label.tolist(), strict=True)).most_common(10)
        return [{"true": self._labels[a], "found": self._labels[b], "count": count} for (a, b), count in pairs]

    def by_recording(self) -> list[list[Event]]:
        """Each recording's mistakes, as events with `error` and perhaps `score` and `confused_with`."""
        events: list[list[Event]] = [[] for _ in self._origins]
        for kind, spans, label, other in self._parts:
            start, end = ((times - self._origins[spans.file]).round(6) for times in (spans.start, spans.end))
            columns = (column.tolist() for column in (spans.file, label, start, end, spans.score, other))
            for file, label_id, onset, offset, score, true in zip(*columns, strict=True):
                event = {"label": self._labels[label_id], "start": onset, "end": offset, "score": score, "error": kind}
                if kind == MISS:
                    del event["score"]
                events[file].append(event | ({"confused_with": self._labels[true]} if true >= 0 else {}))
        return list(map(sort_events, events))
