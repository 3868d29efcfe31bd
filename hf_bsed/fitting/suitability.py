"""Measuring whether a probe on a network's candidates will do for tags or times, or a network must be trained."""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from ..core.errors import AudioError, some
from ..datasets.recordings import Recording
from ..evaluation.metrics.matching import MIN_IOU
from .candidates import Candidates
from .rows import overlaps

#: The share of the events that a network must find. From many, a new one would learn to find more.
_WELL_TIMED = 0.6
_WELL_TIMED_OF_MANY = 0.9
_MANY_EVENTS = 300
_FEW_LONG = 0.2  # of the tags; a busy song can pass for a long sound
_MOST_RECORDINGS = 150

ShortLabels = Callable[[Sequence[Recording]], list[str]]


def probe_will_do(
    candidates: Candidates, recordings: Sequence[Recording], by_label: bool, short_labels: ShortLabels
) -> tuple[bool, str]:
    """With what was found, in words. Unless it goes `by_label`, any candidate may stand for a given event."""
    labelled = [recording for recording in recordings if recording.labels]
    sample = labelled[:: len(labelled) // _MOST_RECORDINGS + 1]
    num_events = sum(len(recording.events) for recording in labelled if recording.is_complete)
    needed = _WELL_TIMED_OF_MANY if num_events >= _MANY_EVENTS else _WELL_TIMED
    return _times_well(candidates, sample, by_label, needed, short_labels)


def _times_well(
    candidates: Candidates, recordings: Sequence[Recording], by_label: bool, needed: float, short_labels: ShortLabels
) -> tuple[bool, str]:
    network_labels = np.array(candidates.backend.settings.labels)
    labels = {label for recording in recordings for label in recording.labels}
    if by_label and not labels <= set(network_labels):
        return False, "lacks some of the labels"
    found_events = []
    found_tags = []
    for recording in recordings:
        with contextlib.suppress(AudioError):  # reported when all are read
            found = candidates.of(recording).features
            own = {k: (network_labels[found.network_labels] == k) | (not by_label) for k in recording.labels if found}
            for event in recording.events:
                found_events.append(
                    bool(found and any(overlaps(event, found.spans[own[event["label"]]])[0] >= MIN_IOU))
                )
            found_tags += [bool(found and any(found.network_scores[own[tag]] >= 0.5)) for tag in recording.tags or []]
    if found_events:
        return bool(np.mean(found_events) >= needed), f"times {sum(found_events)} of {len(found_events)} given events"
    long = set() if by_label else labels - set(short_labels(recordings))
    if len(long) > _FEW_LONG * len(labels):
        return False, f"finds short sounds, and these seem long: {some(sorted(long))}"
    is_enough = sum(found_tags) >= needed * max(len(found_tags), 1)
    return is_enough, f"finds a sound for {sum(found_tags)} of {len(found_tags)} tags"
