"""PSDS tallies of frame scores, whose events change with the threshold (Ebbers et al., 2022).

As the threshold falls, a run of frames is a detection from its lowest score down to that of its higher neighbour, with
which it then becomes a longer run. So each run changes the counts twice.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...labels.scores import FrameScores
from .psds import Criteria, Tally, covers, join
from .timeline import Floats, Indices, Spans, intersections, lay_out, origins_of

#: A floor below every real score, logits included.
NO_FLOOR = -1e9
_GAP = 1e-8  # seconds; keeps touching events apart


def curves_of_events(rows: Floats, labels: Sequence[str]) -> FrameScores:
    """Scored events as curves: the highest score inside events, and `2 * NO_FLOOR` outside them."""
    ends = rows[:, 2] - _GAP
    edges = np.unique(np.concatenate([[0.0, ends.max(initial=0) + 1], rows[:, 1], ends]))
    scores = np.full((len(edges) - 1, len(labels)), 2 * NO_FLOOR)
    for label, first, stop, score in zip(
        rows[:, 0], edges.searchsorted(rows[:, 1]), edges.searchsorted(ends), rows[:, 3], strict=True
    ):
        inside = scores[first:stop, int(label)]
        np.maximum(inside, score, out=inside)
    return FrameScores(scores, edges, labels)


def segment_peaks(curves: FrameScores, ids: Mapping[str, int], floor: float) -> Floats:
    """Rows of label id, start, end and highest score, for each one-second segment in which that reaches `floor`."""
    edges = curves.edges.round(6)
    columns = [i for i, label in enumerate(curves.labels) if label in ids]
    starts = np.arange(np.floor(edges[0]), edges[-1])
    first = (edges.searchsorted(starts, "right") - 1).clip(0)
    stop = edges[:-1].searchsorted(starts + 1)
    scores = curves.scores[:, columns]
    peaks = np.maximum(np.maximum.reduceat(scores, first), scores[stop - 1])  # a frame may lie in two segments
    segment, column = np.nonzero(peaks >= floor)
    label = np.array([ids[curves.labels[i]] for i in columns], float)[column]
    return np.column_stack([label, starts[segment], starts[segment] + 1, peaks[segment, column]])


class Scored(NamedTuple):
    """One recording's number, curves and reference rows. Scores below `floor` count as never detected."""

    file: int
    curves: FrameScores
    true: Floats
    floor: float


def curve_tallies(
    recordings: Sequence[Scored], labels: Sequence[str], criteria: Criteria, cross: Floats
) -> list[Tally]:
    """The tally of each of `labels` over some recordings. `cross` weighs a cross-trigger on each label."""
    extents = [np.array([[0, 0, recording.curves.edges[-1], 0]]) for recording in recordings]
    references = [recording.true for recording in recordings]
    origins = origins_of(extents, references)
    (true,) = lay_out(len(labels), origins, references)
    numbers = np.array([recording.file for recording in recordings])
    tallies = []
    for index, label in enumerate(labels):
        runs, ended = _runs(recordings, label, origins)
        is_relevant = _is_covered(runs, true[index], criteria.dtc)
        false = runs.where(~is_relevant)
        triggers = np.zeros(len(false.score))
        if criteria.cttc is not None:
            for other in set(range(len(labels))) - {index}:
                triggers += cross[other] * _is_covered(false, true[other], criteria.cttc)
        ones = np.ones(len(false.score))
        changes = [
            Tally(false.score, 0 * ones, ones, triggers, false.file),
            Tally(ended[~is_relevant], 0 * ones, -ones, -triggers, false.file),
            _hits(runs.where(is_relevant), ended[is_relevant], true[index], criteria.gtc),
        ]
        tally = _summed(join(changes))
        tallies.append(tally._replace(file=numbers[tally.file]))
    return tallies


def _runs(recordings: Sequence[Scored], label: str, origins: Floats) -> tuple[Spans, Floats]:
    """Every run that is a detection at some threshold, scored by the highest such; and the score at which it grows."""
    score_parts = [np.array([-np.inf])]
    start_parts = [np.zeros(1)]
    file_parts = [np.zeros(1, np.intp)]
    for file, (_, curves, _, floor) in enumerate(recordings):
        if label in curves.labels:
            column = curves.scores[:, list(curves.labels).index(label)].astype(np.float64)
            score_parts.append(np.append(np.where(column >= floor, column, -np.inf), -np.inf))
            start_parts.append(curves.edges + origins[file])
            file_parts.append(np.full(len(curves.edges), file))
    scores = np.concatenate(score_parts)
    is_change = np.append(True, scores[1:] != scores[:-1])
    scores = scores[is_change]
    starts = np.concatenate(start_parts)[is_change]
    files = np.concatenate(file_parts)[is_change]

    steps = np.flatnonzero(scores > -np.inf)
    before = _previous_lower(scores)[steps]
    after = len(scores) - 1 - _previous_lower(scores[::-1])[::-1][steps]
    distinct = np.unique(before * len(scores) + after, return_index=True)[1]
    steps = steps[distinct]
    before = before[distinct]
    after = after[distinct]
    runs = Spans(starts[before + 1], starts[after], scores[steps], files[steps])
    return runs, np.maximum(scores[before], scores[after])


def _previous_lower(scores: Floats) -> Indices:
    """For each finite score, the place of the nearest lower one before it. The first score is minus infinity."""
    places = np.arange(len(scores)) - 1
    seeking = np.flatnonzero(scores > -np.inf)
    while len(seeking := seeking[scores[places[seeking]] >= scores[seeking]]):
        places[seeking] = places[places[seeking]]
    return places


def _is_covered(runs: Spans, true: Spans, share: float) -> NDArray[np.bool_]:
    if not len(true.start):
        return np.zeros(len(runs.start), bool)
    times = np.column_stack([true.start, true.end]).ravel()
    total = np.cumsum(true.end - true.start)
    so_far = np.column_stack([np.append(0, total[:-1]), total]).ravel()
    common = np.interp(runs.end, times, so_far) - np.interp(runs.start, times, so_far)
    return covers(common, share, runs.end - runs.start)


def _hits(runs: Spans, ended: Floats, true: Spans, share: float) -> Tally:
    """The scores at which a true event becomes covered by `runs`, and those at which it ceases to be."""
    run, event, common = intersections(runs, true)
    score = np.concatenate([runs.score[run], ended[run]])
    event = np.tile(event, 2)
    order = np.lexsort((-score, event))
    score = score[order]
    event = event[order]
    coverage = np.concatenate([common, -common])[order].cumsum()  # each event's changes add up to nothing
    is_hit = covers(coverage, share, (true.end - true.start)[event])
    nothing = np.zeros(len(score))
    return Tally(score, np.diff(is_hit.astype(float), prepend=0), nothing, nothing, true.file[event])


def _summed(tally: Tally) -> Tally:
    """With one row for each recording and finite score at which a count changes."""
    order = np.lexsort((tally.file, -tally.score))
    score, hits, false, cross, file = (column[order[tally.score[order] > -np.inf]] for column in tally)
    firsts = np.flatnonzero((np.diff(score, prepend=np.inf) != 0) | (np.diff(file, prepend=-1) != 0))
    hits, false, cross = (np.add.reduceat(column, firsts) for column in (hits, false, cross))
    matters = (hits != 0) | (false != 0) | (np.abs(cross) > 1e-9)
    return Tally(*(column[matters] for column in (score[firsts], hits, false, cross, file[firsts])))
