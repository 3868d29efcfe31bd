"""Dropping the faint events that a model proposes in the short gaps of a series, such as between quick barks."""

import itertools
from collections.abc import Iterator

from .selection import Detection

_SHORT_GAP = 12  # frames
_FAINT = 0.5  # of the score of the events on both sides


def without_fillers(found: list[Detection], frame_length: float) -> list[Detection]:
    """`found` is ordered by label and start."""
    kept: list[Detection] = []
    for _, events in itertools.groupby(found, key=lambda event: event[0]):
        kept += _without_fillers(list(events), _SHORT_GAP * frame_length)
    return kept


def _without_fillers(events: list[Detection], longest_gap: float) -> Iterator[Detection]:
    best = max(event[3] for event in events)
    for index, event in enumerate(events):
        surer = event[3] / _FAINT
        if surer >= best:
            yield event
            continue
        gap_start = next((end for _, _, end, score in reversed(events[:index]) if score > surer), None)
        gap_end = next((start for _, start, _, score in events[index + 1 :] if score > surer), None)
        if gap_start is None or gap_end is None or gap_end - gap_start > longest_gap:
            yield event
