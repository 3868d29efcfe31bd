"""Comparing events one to one: collar matches, one-second segments and boundary errors."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from .timeline import Floats, Indices, Spans, expand, intersections, segments

OFFSET_COLLAR_SHARE = 0.2
MIN_IOU = 0.3


def collar_hits(found: Spans, true: Spans, collar: float) -> NDArray[np.bool_]:
    """Which detections count as correct.

    They are matched in order of score, so the hits above any threshold are a largest matching at that threshold.
    """
    reach = collar + 1e-6
    i, j = expand(true.start.searchsorted(found.start - reach), true.start.searchsorted(found.start + reach, "right"))
    offset_collar = np.maximum(collar, OFFSET_COLLAR_SHARE * (true.end - true.start)[j])
    close = (np.abs(found.start[i] - true.start[j]) - collar).round(6) <= 0
    close &= ((np.abs(found.end[i] - true.end[j]) - offset_collar).round(6) <= 0) & (found.file[i] == true.file[j])
    options: dict[int, list[int]] = defaultdict(list)
    for detection, reference in zip(i[close].tolist(), j[close].tolist(), strict=True):
        options[detection].append(reference)
    hits = np.zeros(len(found.score), dtype=bool)
    holder: dict[int, int] = {}
    for detection in sorted(options, key=lambda d: -found.score[d]):
        hits[detection] = _augment(detection, options, holder)
    return hits


def _augment(detection: int, options: dict[int, list[int]], holder: dict[int, int]) -> bool:
    """Find a reference event for `detection`, moving earlier matches aside if that helps."""
    came_from: dict[int, tuple[int, int | None]] = {}
    queue: list[tuple[int, int | None]] = [(detection, None)]
    for seeker, given_up in queue:
        for reference in options[seeker]:
            if reference in came_from:
                continue
            came_from[reference] = (seeker, given_up)
            if reference not in holder:
                freed: int | None = reference
                while freed is not None:
                    holder[freed], freed = came_from[freed]
                return True
            queue.append((holder[reference], reference))
    return False


def iou_matches(found: Spans, true: Spans) -> Indices:
    """The reference event that each detection takes, or -1. The detections may overlap, and be in any order.

    In order of score, each takes the free event with which its IoU is highest, if that is `MIN_IOU` or more.
    """
    return match_pairs(found, true, *intersections(found, true)[:2])


def match_pairs(found: Spans, true: Spans, i: Indices, j: Indices) -> Indices:
    """As `iou_matches`, among the given pairs of indices."""
    common = np.minimum(found.end[i], true.end[j]) - np.maximum(found.start[i], true.start[j])
    iou = (common / ((found.end - found.start)[i] + (true.end - true.start)[j] - common)).round(6)
    order = np.lexsort((-iou, -found.score[i]))
    order = order[iou[order] >= MIN_IOU]
    matches = np.full(len(found.score), -1)
    taken = set()
    for detection, reference in zip(i[order].tolist(), j[order].tolist(), strict=True):
        if reference not in taken and matches[detection] < 0:
            matches[detection] = reference
            taken.add(reference)
    return matches


def f1(hits: float | Floats, num_found: float | Floats, num_true: float | Floats) -> Floats:
    """The harmonic mean of precision and recall; 0 where there is nothing to count."""
    return np.asarray(2 * hits / np.maximum(num_found + num_true, 1))


def segment_f1(found: Spans, true: Spans) -> float:
    """F1 over one-second segments, each active if any event touches it."""
    ours, theirs = (np.unique(segments(spans)[1]) for spans in (found, true))
    return float(f1(len(np.intersect1d(ours, theirs, assume_unique=True)), len(ours), len(theirs)))


def boundary_errors(found: Spans, true: Spans) -> Floats:
    """Absolute onset and offset errors in seconds, `(2, num_pairs)`, of the pairs whose IoU exceeds one half."""
    i, j, common = intersections(found, true)
    paired = 3 * common > (found.end - found.start)[i] + (true.end - true.start)[j]
    return np.abs([found.start[i] - true.start[j], found.end[i] - true.end[j]])[:, paired]
