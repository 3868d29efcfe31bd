"""How far a run has come, by steps or by the clock."""

import math
import time
from dataclasses import dataclass, field
from fractions import Fraction

from torch import Tensor

from .plan import Plan


@dataclass
class Progress:
    """What a checkpoint keeps of a run besides its weights: how far it is, and its best weights so far.

    `share` is the part of the schedule that is done, and `seconds` all time spent. `first_pass_weights` are those
    that timed the tags.
    """

    step: int = 0
    best_step: int = 0
    best_score: float = -1.0
    best_weights: dict[str, Tensor] = field(default_factory=dict)
    share: float = 0.0
    seconds: float = 0.0
    first_pass_weights: dict[str, Tensor] = field(default_factory=dict)


class Schedule:
    """With `minutes`, each step takes the share of what remains that it took of the remaining time.

    Args:
        began: when this process began the run, by `time.monotonic`.
    """

    def __init__(self, plan: Plan, progress: Progress, began: float) -> None:
        self.plan = plan
        self.progress = progress
        self._origin = began - progress.seconds
        #: Seconds set aside for the last validation, the thresholds and saving.
        self.reserve = 2.0
        self._timed_from: tuple[float, Fraction] | None = None  # the end of the first step, which is slow

    def elapsed(self) -> float:
        return time.monotonic() - self._origin

    @property
    def done(self) -> Fraction:
        return max(Fraction(self.progress.step, self.plan.steps or 2**62), Fraction(self.progress.share))

    def advance(self, seconds: float) -> None:
        """Count a step that ended `seconds` into the run."""
        progress = self.progress
        if self.plan.minutes:
            spent = seconds - progress.seconds
            left = 60 * self.plan.minutes - self.reserve - progress.seconds
            progress.share = 1.0 if 2 * spent >= left else progress.share + (1 - progress.share) * spent / left
        progress.step = progress.step + 1
        progress.seconds = seconds
        self._timed_from = self._timed_from or (seconds, self.done)

    def left(self) -> float:
        """An estimate of the seconds that the remaining steps take."""
        seconds, done = self._timed_from or (0.0, Fraction(0))
        return (self.progress.seconds - seconds) * float(1 - self.done) / max(float(self.done - done), 1e-12)

    def rate_factor(self) -> float:
        """Linear warm-up, then a cosine down to zero."""
        step = self.progress.step
        warmup = self.plan.warmup_steps
        done = float(self.done)
        if warmup is not None and step < warmup:
            return (step + 1) / warmup
        warm = 1 / 15 if warmup is None else warmup * done / max(step, 1)
        if done < warm:
            return max(done / warm, 0.02)
        return 0.5 + 0.5 * math.cos(math.pi * (done - warm) / max(1 - warm, 1e-9))


def in_words(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
