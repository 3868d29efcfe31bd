"""The polyphonic sound detection score (Bilen et al., 2020), over all thresholds (Ebbers et al., 2022).

A scored event keeps its boundaries at every threshold, so each one changes the counts once, at its score.
The curve is then a sort and a running sum. Rounding follows `sed_scores_eval`, which the tests compare with.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .timeline import Floats, Indices, Spans, intersections

MAX_FALSE_PER_HOUR = 100.0


class Criteria(NamedTuple):
    """Detection, ground truth and cross-trigger tolerances, and the weight of cross-triggers."""

    dtc: float
    gtc: float
    cttc: float | None = None
    alpha_ct: float = 0.0


PSDS1 = Criteria(0.7, 0.7)
PSDS2 = Criteria(0.1, 0.1, 0.3, 0.5)


class Tally(NamedTuple):
    """How one label's counts change when the threshold falls to `score`. `cross` is a weighted rate per hour."""

    score: Floats
    hits: Floats
    false: Floats
    cross: Floats
    file: Indices


class Roc(NamedTuple):
    """A rising staircase that starts at no false positives."""

    false_per_hour: Floats
    recall: Floats

    def at(self, false_per_hour: Floats) -> Floats:
        return self.recall[self.false_per_hour.searchsorted(false_per_hour, "right") - 1]

    def area(self) -> float:
        return float(self.recall @ np.diff(self.false_per_hour, append=MAX_FALSE_PER_HOUR) / MAX_FALSE_PER_HOUR)


def join(tallies: Sequence[Tally]) -> Tally:
    """One tally, ordered by falling score."""
    columns = [np.concatenate(column) for column in zip(*tallies, strict=True)]
    order = np.argsort(-columns[0], kind="stable")
    return Tally(*(column[order] for column in columns))


def cross_weights(seconds: Floats, criteria: Criteria) -> Floats:
    """What a cross-trigger on each label adds to the rate per hour, given the labels' total reference lengths."""
    return criteria.alpha_ct * 3600 / np.maximum(seconds, 1e-12) / max(len(seconds) - 1, 1)


def covers(common: np.ndarray, share: float, lengths: Floats) -> np.ndarray:
    return common.round(6) >= (share * lengths).round(6)


class Others(NamedTuple):
    """The reference events of all labels, each with its label's id; and each label's cross-trigger weight."""

    spans: Spans
    label: Indices
    weights: Floats


def _cross_triggers(false: Spans, others: Others, cttc: float) -> Floats:
    k, i, shared = intersections(others.spans, false)
    pairs, pair = np.unique(i * len(others.weights) + others.label[k], return_inverse=True)
    event, label = np.divmod(pairs, len(others.weights))
    triggers = covers(np.bincount(pair, shared, len(pairs)), cttc, (false.end - false.start)[event])
    return np.bincount(event, triggers * others.weights[label], len(false.score)).astype(np.float64)


def event_tally(found: Spans, true: Spans, criteria: Criteria, others: Others | None = None) -> Tally:
    """The tally of one label's scored events. In `others`, its own weight is 0."""
    i, j, common = intersections(found, true)
    lengths = found.end - found.start
    relevant = covers(np.bincount(i, common, len(lengths)), criteria.dtc, lengths)
    false = found.where(~relevant)
    is_counted = others is not None and criteria.cttc is not None and len(false.score)
    cross = _cross_triggers(false, others, criteria.cttc or 0) if others and is_counted else np.zeros(len(false.score))

    # A reference event is hit by the detection, in order of score, that completes its coverage.
    order = np.flatnonzero(relevant[i])
    order = order[np.lexsort((-found.score[i[order]], j[order]))]
    i = i[order]
    j = j[order]
    common = common[order]
    running = common.cumsum()
    enough = covers(running - (running - common)[j.searchsorted(j)], criteria.gtc, (true.end - true.start)[j])
    hitters = i[enough][np.unique(j[enough], return_index=True)[1]]
    is_hit = np.repeat([1.0, 0.0], [len(hitters), len(cross)])
    score = np.append(found.score[hitters], false.score)
    file = np.append(found.file[hitters], false.file)
    return join([Tally(score, is_hit, 1 - is_hit, np.append(np.zeros(len(hitters)), cross), file)])


def _points(tally: Tally, num_true: Any, hours: Any, weight: Any = 1.0) -> tuple[Floats, Floats]:
    """False positives an hour and recall at each threshold, along the last axis."""
    last = np.diff(tally.score, append=-np.inf) != 0
    hits, false, cross = ((column * weight).cumsum(-1)[..., last] for column in tally[1:4])
    return (false / hours + cross).clip(0), hits / np.maximum(num_true, 1)


def areas(tally: Tally, num_true: Floats, hours: Floats, weights: Floats) -> Floats:
    """The curve's area for each row of `weights`, which counts each recording several times, for the bootstrap."""
    rate, recall = _points(tally, num_true[:, None], hours[:, None], weights[:, tally.file])
    order = rate.argsort(1, kind="stable")
    widths = np.diff(np.take_along_axis(rate, order, 1).clip(0, MAX_FALSE_PER_HOUR), append=MAX_FALSE_PER_HOUR)
    return (np.maximum.accumulate(np.take_along_axis(recall, order, 1), 1) * widths).sum(1) / MAX_FALSE_PER_HOUR


def roc(tally: Tally, num_true: float, hours: float) -> Roc:
    """One label's curve from its ordered tally."""
    rate, recall = (np.append(0, values) for values in _points(tally, num_true, hours))
    kept = np.flatnonzero(rate <= MAX_FALSE_PER_HOUR)
    kept = kept[np.argsort(rate[kept], kind="stable")]
    return Roc(rate[kept], np.maximum.accumulate(recall[kept]))


def mean_roc(curves: Sequence[Roc], alpha_st: float = 0.0) -> Roc:
    """The mean over labels, less `alpha_st` standard deviations."""
    rises = [curve.false_per_hour[np.diff(curve.recall, prepend=-1) > 0] for curve in curves]
    rates = np.unique(np.concatenate(rises))
    mean = sum((curve.at(rates) for curve in curves), np.zeros(len(rates))) / len(curves)
    spread = np.sqrt(sum((curve.at(rates) - mean) ** 2 for curve in curves) / len(curves))
    return Roc(rates, np.maximum(mean - alpha_st * spread, 0))
