"""Noticing that labelling stopped partway through a recording, whose other sounds would be learned as no events."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.errors import LabelError
from ..core.events import Span, merge_spans
from ..datasets.recordings import Recording
from .labellers.rises import Rises
from .store import AudioStore

_LONG_STRETCH = 60.0  # seconds
_BOUT = 10.0  # seconds within which events are not independent of each other
_TOO_UNLIKELY = 1e-4
_ALIKE = 0.1  # of the labelled part's rate of sounds, from which a stretch cannot be called quiet
_STEP = 0.02  # seconds between spectra


class _Stretch(NamedTuple):
    """A recording's longest time without labels, and the chance of one so long if its bouts fell at random."""

    recording: Recording
    span: Span
    chance: float


def check_coverage(store: AudioStore, recordings: Sequence[Recording]) -> None:
    """Raise if a recording, or most long ones together, lack labels for too long while such sounds go on."""
    long = [
        recording
        for recording in recordings
        if recording.is_complete and recording.events and not recording.region and recording.duration is not None
        if recording.duration >= 2 * _LONG_STRETCH
    ]
    stretches = [_longest_stretch(recording) for recording in long]
    suspects = [stretch for stretch in stretches if _is_long(stretch) and _sounds_go_on(store, stretch)]
    if not suspects:
        return
    worst = min(suspects, key=lambda stretch: stretch.chance)
    together = math.prod(min(math.e * stretch.chance, 1) for stretch in suspects)  # a typical chance is 1 / e
    if worst.chance > _TOO_UNLIKELY and (together > _TOO_UNLIKELY or 2 * len(suspects) < len(long)):
        return
    start, end = worst.span
    others = f" {len(suspects) - 1} more recordings are like it." if len(suspects) > 1 else ""
    raise LabelError(
        f"{worst.recording.name}: nothing is labelled from {start:.0f} to {end:.0f} s, which is too long to be chance, "
        f"and sounds like the labelled ones go on there.{others} Training would learn that they are no events. Add a "
        "row with the label [labelled] over the part that you labelled. If that stretch really holds no events, let "
        f"the row run from 0 to {worst.recording.duration:.0f} s."
    )


def _longest_stretch(recording: Recording) -> _Stretch:
    duration = recording.duration or 0
    spans = [
        (0.0, 0.0),
        *merge_spans((event["start"], event["end"]) for event in recording.events),
        (duration, duration),
    ]
    gaps = [(before[1], after[0]) for before, after in pairwise(spans)]
    start, end = max(gaps, key=lambda gap: gap[1] - gap[0])
    num_bouts = len({event["start"] // _BOUT for event in recording.events})
    chance = (num_bouts + 1) * (1 - (end - start) / duration) ** num_bouts
    return _Stretch(recording, (start, end), chance)


def _is_long(stretch: _Stretch) -> bool:
    start, end = stretch.span
    return end - start >= max(_LONG_STRETCH, (stretch.recording.duration or 0) / 3) and stretch.chance < 0.1


def _sounds_go_on(store: AudioStore, stretch: _Stretch) -> bool:
    """Whether the stretch often gets as loud as the events do, in their bands."""
    rises = Rises(store.samples(stretch.recording), store.sampling_rate, _STEP)
    spans = [(event["start"], event["end"]) for event in stretch.recording.events]
    level = rises.level(np.mean([rises.bands(span) for span in spans], 0))
    is_loud = level >= np.median([level[rises.rows(span)].max(initial=0) for span in spans]) - 3
    inside = is_loud[rises.rows(stretch.span)]
    rate_outside = (is_loud.sum() - inside.sum()) / max(len(is_loud) - len(inside), 1)
    return bool(inside.mean() >= _ALIKE * rate_outside)
