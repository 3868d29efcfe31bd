"""A validation split that keeps groups whole and gives every label its share."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from .recordings import Recording


def split_recordings(recordings: Sequence[Recording], fraction: float) -> tuple[list[Recording], list[Recording]]:
    """Training and validation recordings, by iterative stratification (after Sechidis et al., 2011).

    Labels are dealt from the rarest up. A group goes to validation if that brings its labels' event counts
    there closer to `fraction`; the last training group of a label never does.
    """
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for recording in recordings:
        counts[recording.group].update(recording.labels or [f"\0{recording.kind}"])
    names = sorted(counts)
    totals: Counter[str] = Counter()
    holders: dict[str, list[str]] = defaultdict(list)
    for index in np.random.default_rng(0).permutation(len(names)):
        totals.update(counts[names[index]])
        for label in counts[names[index]]:
            holders[label].append(names[index])

    lacking = {label: fraction * total for label, total in totals.items()}
    left = {label: len(groups) for label, groups in holders.items()}
    held_out: set[str] = set()
    decided: set[str] = set()

    def can_spare(group: str) -> bool:
        return group not in held_out and all(left[label] > 1 for label in counts[group])

    def hold_out(group: str) -> None:
        held_out.add(group)
        for label, count in counts[group].items():
            lacking[label] -= count
            left[label] -= 1

    for label in sorted(holders, key=lambda label: (len(holders[label]), label)):
        for group in holders[label]:
            gain = sum((abs(lacking[k]) - abs(lacking[k] - n)) / totals[k] for k, n in counts[group].items())
            if group not in decided and gain > 0 and 2 * lacking[label] > counts[group][label] and can_spare(group):
                hold_out(group)
            decided.add(group)
        spare = [group for group in holders[label] if can_spare(group)]
        if fraction and left[label] == len(holders[label]) >= 3 and spare:  # too few groups to reach the share
            hold_out(min(spare, key=lambda group: counts[group][label]))
    return [r for r in recordings if r.group not in held_out], [r for r in recordings if r.group in held_out]
