"""Two models side by side, each by a random sample of its detections that neither was trained on."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from . import statistics
from .queue import DetectionPool, Queued
from .verdicts import UNCHECKED

#: Of each model. More can be asked for.
SAMPLE = 20


class ModelComparison:
    """`pools` are those of the model in use and of its rival."""

    def __init__(self, pools: Sequence[DetectionPool], labels: Collection[str] | None) -> None:
        self._sides = [(pool, pool.shuffled(pool.having(labels) & pool.is_reported)) for pool in pools]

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
