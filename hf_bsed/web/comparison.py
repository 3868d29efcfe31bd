"""Two models side by side, each by a random sample of its detections that neither was trained on."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import statistics
from .queue import DetectionPool, Queued
from .verdicts import UNCHECKED

#: Of each model. More can be asked for.
SAMPLE = 20


class ModelComparison:
    """Of the model in use and of its rival, `sides` holds the pool and the rows to sample, in the random order."""

    def __init__(self, sides: Sequence[tuple[DetectionPool, NDArray[np.intp]]]) -> None:
        self._sides = sides

    @classmethod
    def of(cls, pools: Sequence[DetectionPool], labels: Collection[str] | None) -> "ModelComparison":
        return cls([(pool, pool.shuffled(pool.having(labels) & pool.is_reported)) for pool in pools])

    def queue(self, size: int, count: int) -> Queued:
        """What is still to be heard of the first `size` of each model, taking turns."""
        wanted = [[pool.item(r) for r in rows[:size] if pool.verdict[r] == UNCHECKED] for pool, rows in self._sides]
        in_turn = filter(None, itertools.chain(*itertools.zip_longest(*wanted)))
        items = {(item["recording"], item["label"], item["start"]): item for item in in_turn}
        return Queued([(float(rank), item) for rank, item in enumerate(items.values())][:count], len(items))

    def summary(self) -> dict[str, Any]:
        """`finding` is about the rival's precision. `nextSize` is the sample to ask for, if there is more to hear."""
        verdicts = [pool.verdict[rows] for pool, rows in self._sides]
        sizes = [statistics.sample_size(side) for side in verdicts]
        unfinished = [size for size, side in zip(sizes, verdicts, strict=True) if size < len(side)]
        estimates = [statistics.estimate(side) for side in verdicts]
        ours, theirs = estimates
        finding = "unclear"
        if unfinished and min(unfinished) < SAMPLE:
            finding = "too few"
        elif bool(ours) != bool(theirs):
            finding = "alone"
        elif ours and theirs and theirs.low > ours.high:
            finding = "higher"
        elif ours and theirs and theirs.high < ours.low:
            finding = "lower"
        next_size = (min(unfinished) // SAMPLE + 1) * SAMPLE if unfinished else None
        sides = [
            {"detections": len(side), "unheard": int(np.sum(side == UNCHECKED)), "now": now and now._asdict()}
            for side, now in zip(verdicts, estimates, strict=True)
        ]
        to_hear = self.queue(next_size, 0).left if next_size else 0
        return {"sides": sides, "finding": finding, "nextSize": next_size, "toHear": to_hear}


def by_label(pools: Sequence[DetectionPool], checked: Collection[str]) -> list[dict[str, Any]]:
    """The summary of each label that is `checked` or whose number of detections differs.

    First come those at which the rival is worse, then the checked ones, each by how much the two differ.
    """
    shares = [pool.by_label(pool.shuffled(pool.is_reported)) for pool in pools]
    ranked = []
    for label in {*checked, *itertools.chain(*shares)}:
        ours, theirs = (share.get(label, np.zeros(0, np.intp)) for share in shares)
        if label in checked or len(ours) != len(theirs):
            summary = ModelComparison(list(zip(pools, (ours, theirs), strict=True))).summary()
            rank = summary["finding"] != "lower", label not in checked, -abs(len(ours) - len(theirs)), label
            ranked.append((rank, {"label": label, **summary}))
    return [row for _, row in sorted(ranked, key=lambda pair: pair[0])]
