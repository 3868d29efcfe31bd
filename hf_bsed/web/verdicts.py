"""What the checks say of a model's detections, whichever model they were made with."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..core.events import merge_spans
from .catalogue import Catalogue, Detections
from .checks import STRETCH, Check

WRONG = -1
UNCHECKED = 0
RIGHT = 1
#: In place of a verdict that a model was trained on.
TRAINED_ON = 2
NAMES = {WRONG: "wrong", RIGHT: "right"}
MIN_IOU = 0.3


class Overlaps:
    """Finds the detections that a span touches."""

    def __init__(self, found: Detections) -> None:
        self._found = found
        self._reach = np.maximum.accumulate(found.end)

    def of(self, start: float, end: float, code: int | None) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """Their rows, and the seconds that they share with it. `code` None is any label."""
        found = self._found
        rows = np.arange(self._reach.searchsorted(start, "right"), found.start.searchsorted(end))
        rows = rows if code is None else rows[found.label[rows] == code]
        return rows, (np.minimum(found.end[rows], end) - np.maximum(found.start[rows], start)).clip(0)


def judge(catalogue: Catalogue, found: Detections, checks: Sequence[Check]) -> NDArray[np.int8]:
    """The verdict on each detection of one recording.

    It is right if it has an IoU of `MIN_IOU` with a right row of its label, or lies mostly under such rows. Otherwise
    it is wrong if it lies mostly under wrong rows or in fully checked stretches.
    """
    verdicts = np.zeros(len(found.start), np.int8)
    if not (checks and len(verdicts)):
        return verdicts
    overlaps = Overlaps(found)
    length = found.end - found.start

    def mostly_under(chosen: Iterable[Check]) -> NDArray[np.bool_]:
        spans: dict[str, list[tuple[float, float]]] = {}
        for check in chosen:
            spans.setdefault(check.label, []).append((check.start, check.end))
        covered = np.zeros(len(length))
        for label, label_spans in spans.items():
            code = None if label == STRETCH else catalogue.code(label)
            for start, end in merge_spans(label_spans):
                rows, common = overlaps.of(start, end, code)
                covered[rows] += common
        return covered > length / 2

    right = [check for check in checks if check.verdict == "right"]
    verdicts[mostly_under(check for check in checks if check.verdict == "wrong")] = WRONG
    verdicts[mostly_under(check for check in checks if check.label == STRETCH)] = WRONG
    verdicts[mostly_under(right)] = RIGHT
    for check in right:
        rows, common = overlaps.of(check.start, check.end, catalogue.code(check.label))
        verdicts[rows[common >= MIN_IOU * (length[rows] + check.end - check.start - common)]] = RIGHT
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
            verdicts[judge(self._catalogue, found, trained_on) != UNCHECKED] = TRAINED_ON
            known = self._known[key] = (found, checks, trained_on, verdicts)
        return known[3]
