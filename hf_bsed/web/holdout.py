"""Keeping some checks from training, and comparing two models on them."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from ..core.files import digest
from .catalogue import Catalogue, Detections, Thresholds
from .checks import Check
from .verdicts import MIN_IOU, WRONG, Overlaps, judge

_SHARE = 0.25
#: A label keeps this many right rows to train on, and fewer held-out rows than this tell nothing.
_ENOUGH = 5


def held_out(checks: Mapping[str, Sequence[Check]], trained_on: Collection[str] = ()) -> set[str]:
    """Up to a quarter of the checked recordings, none of which an earlier model was `trained_on`."""

    def examples(rows: Iterable[Check]) -> Counter[str]:
        return Counter(check.label for check in rows if check.verdict == "right")

    left = examples(check for file_checks in checks.values() for check in file_checks)
    chosen = set[str]()
    for id in sorted(set(checks) - set(trained_on), key=digest):
        file_examples = examples(checks[id])
        if len(chosen) + 1 <= _SHARE * len(checks) and all(
            left[label] - n >= _ENOUGH for label, n in file_examples.items()
        ):
            chosen.add(id)
            left -= file_examples
    return chosen if sum(len(checks[id]) for id in chosen) >= _ENOUGH else set()


def outcome(catalogue: Catalogue, found: Detections, thresholds: Thresholds, checks: Sequence[Check]) -> Counter[str]:
    """How many `right` rows one recording has, how many of them are `found`, and how many detections are `wrong`."""
    shown = catalogue.shown(found, thresholds)
    found = Detections(found.start[shown], found.end[shown], found.score[shown], found.label[shown])
    overlaps = Overlaps(found)
    length = found.end - found.start
    counts = Counter(wrong=int((judge(catalogue, found, checks) == WRONG).sum()))
    for check in checks:
        if check.verdict == "right":
            rows, common = overlaps.of(check.start, check.end, catalogue.code(check.label))
            union = length[rows] + check.end - check.start - common
            counts.update(right=1, found=int(np.any(common >= MIN_IOU * union)))
    return counts
