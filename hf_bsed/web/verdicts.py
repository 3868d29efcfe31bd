"""What the checks say of a model's detections, whichever model they were made with."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..core.events import merge_spans
from .catalogue import Catalogue, Detections
from .checks import STRETCH, Check

WRONG = -1
UNCHECKED = 0
RIGHT = 1
#: In place of the verdict on a detection that touches a check which a model was trained on.
TRAINED_ON = 2
NAMES = {WRONG: "wrong", RIGHT: "right"}
#: The share that counts as most of a detection, and the IoU above which two events have about the same extent.
MOST = 0.5


class Overlaps:
    """Matches checks with one recording's detections. A stretch is about every label, any other check about its own."""

    def __init__(self, catalogue: Catalogue, found: Detections) -> None:
        self._catalogue = catalogue
        self._found = found
        self._length = np.maximum(found.end - found.start, 1e-9)
        self._reach = np.maximum.accumulate(found.end)

    def _touched(self, label: str, start: float, end: float) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The detections' rows, and the seconds that they share with the span."""
        found = self._found
        rows = np.arange(self._reach.searchsorted(start, "right"), found.start.searchsorted(end))
        rows = rows if label == STRETCH else rows[found.label[rows] == self._catalogue.code(label)]
        return rows, (np.minimum(found.end[rows], end) - np.maximum(found.start[rows], start)).clip(0)

    def share_under(self, checks: Iterable[Check]) -> NDArray[np.float64]:
        """Of each detection."""
        spans = defaultdict(list)
        for check in checks:
            spans[check.label].append((check.start, check.end))
        covered = np.zeros(len(self._length))
        for label, label_spans in spans.items():
            for start, end in merge_spans(label_spans):
                rows, common = self._touched(label, start, end)
                covered[rows] += common
        return covered / self._length

    def meant_by(self, check: Check) -> NDArray[np.intp]:
        """The rows of the detections at its very place, or else of those of about the same extent."""
        rows, common = self._touched(check.label, check.start, check.end)
        is_there = (self._found.start[rows] == check.start) & (self._found.end[rows] == check.end)
        if is_there.any():
            return rows[is_there]
        return rows[common > MOST * (self._length[rows] + check.end - check.start - common)]


def judge(catalogue: Catalogue, found: Detections, checks: Sequence[Check]) -> NDArray[np.int8]:
    """The verdict on each detection of one recording.

    A row judges the detection at its very place, or else those of its label and of about its extent. Right goes before
    wrong, so that a detection whose boundary was moved a little stays right. What lies mostly in fully checked
    stretches, and touches no right row of its label, is wrong.
    """
    verdicts = np.zeros(len(found.start), np.int8)
    if not (checks and len(verdicts)):
        return verdicts
    overlaps = Overlaps(catalogue, found)
    right, wrong, stretches = ([c for c in checks if c.verdict == verdict] for verdict in ("right", "wrong", ""))
    if stretches:
        verdicts[(overlaps.share_under(stretches) > MOST) & (overlaps.share_under(right) == 0)] = WRONG
    for verdict, rows in ((WRONG, wrong), (RIGHT, right)):
        for check in rows:
            verdicts[overlaps.meant_by(check)] = verdict
    return verdicts


class Verdicts:
    """`judge`, worked out again only for a recording whose detections or checks have changed."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._known: dict[tuple[str, int], tuple[Detections, Sequence[Check], Sequence[Check], NDArray[np.int8]]] = {}

    def of(
        self, id: str, found: Detections, checks: Sequence[Check], trained_on: Sequence[Check] = ()
    ) -> NDArray[np.int8]:
        known = self._known.get(key := (id, len(trained_on)))
        if known is None or known[0] is not found or known[1] is not checks or known[2] != trained_on:
            verdicts = judge(self._catalogue, found, checks)
            if trained_on:
                verdicts[Overlaps(self._catalogue, found).share_under(trained_on) > 0] = TRAINED_ON
            known = self._known[key] = (found, checks, trained_on, verdicts)
        return known[3]
