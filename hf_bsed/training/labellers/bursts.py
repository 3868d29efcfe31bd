"""Guesses at where short sounds are: bursts that rise above a recording's steady noise in their label's bands.

A model that is only told that a recording holds a call learns the recording's background, which is easier.
"""

import contextlib
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from ...core.errors import AudioError
from ...core.events import Event
from ...core.timing import Timing
from ...datasets.recordings import Recording
from ..labelled import Labelled
from ..store import AudioStore
from .rises import Floats, Rises

_MOST_RECORDINGS = 40  # of a label, from which its bands are measured
_LONGEST_STEP = 0.005  # seconds between spectra
_BOUT = 5.0  # seconds around an example in which a burst is taken for more of the same


def with_bursts(
    store: AudioStore, recordings: Sequence[Recording], labels: Collection[str], timing: Timing, only_examples: bool
) -> list[Labelled]:
    """Bursts are the events of a recording with a single tag. With `only_examples`, those near an example join it."""
    step = min(timing.frame_length / 4, _LONGEST_STEP)
    bands = _label_bands(store, recordings, labels, step)
    labelled = []
    for recording in recordings:
        has_one_tag = len(recording.tags or []) == 1
        bursts = _unjudged_bursts(store, recording, bands, step) if has_one_tag or only_examples else []
        if only_examples:
            bursts = [burst for burst in bursts if _is_near(burst, recording.events, _BOUT)]
        labelled.append(Labelled(recording, bursts, tags_are_timed=has_one_tag and bool(bursts)))
    return labelled


def _label_bands(
    store: AudioStore, recordings: Sequence[Recording], labels: Collection[str], step: float
) -> dict[str, Floats]:
    """Where each label sounds: in its events or, if it has none, in the recordings with its tag."""
    in_events: dict[str, list[Floats]] = defaultdict(list)
    in_tagged: dict[str, list[Floats]] = defaultdict(list)
    for recording in recordings:
        measured = in_events if recording.events else in_tagged
        present = {event["label"] for event in recording.events} or set(recording.tags or [])
        wanted = [label for label in present if label in labels and len(measured[label]) < _MOST_RECORDINGS]
        if not wanted:
            continue
        with contextlib.suppress(AudioError):  # reported when it is drawn
            rises = Rises(store.samples(recording), store.sampling_rate, step)
            for label in wanted:
                spans = [(event["start"], event["end"]) for event in recording.events if event["label"] == label]
                measured[label].append(np.mean([rises.bands(span) for span in spans] or [rises.bands()], 0))
    return {label: np.mean(shares, 0) for label, shares in (*in_tagged.items(), *in_events.items()) if shares}


def _unjudged_bursts(store: AudioStore, recording: Recording, bands: dict[str, Floats], step: float) -> list[Event]:
    labels = sorted(set(recording.labels) & bands.keys())
    if not labels:
        return []
    try:
        rises = Rises(store.samples(recording), store.sampling_rate, step)
    except AudioError:
        return []
    bursts: list[Event] = [
        {"label": label, "start": start, "end": end} for label in labels for start, end in rises.bursts(bands[label])
    ]
    return [burst for burst in bursts if not _is_near(burst, recording.events + recording.absent, 0)]


def _is_near(burst: Event, events: Sequence[Event], reach: float) -> bool:
    return any(
        event["start"] - reach < burst["end"] and event["end"] + reach > burst["start"]
        for event in events
        if event["label"] == burst["label"]
    )
