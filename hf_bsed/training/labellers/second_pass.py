"""Times for tags from a first pass of the same run, where neither the sources nor bursts give any.

A tag alone teaches where a label is present. The boundary losses and the proposal network need events.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...core.events import Event
from ...datasets.recordings import Recording
from ...detection.decoding.median import median_filter, runs_above
from ...detection.detector import Detector
from ...labels.scores import FrameScores
from ..labelled import Labelled
from ..store import AudioStore
from .lengths import LONG, is_switched_on, switching_bands
from .rises import band_power
from .teachers import model_scores

#: The part of the schedule that the first pass takes.
FIRST_PASS = 0.4
_ENOUGH_EVENTS = 5
_STEP = 0.02  # seconds between spectra
_MOST_RECORDINGS = 50
_NEARLY_ALL = 0.9  # of the frames of a recording
_PEAK_SHARE = 0.35  # of its peak in a recording, a tagged label's presence makes an event


def needs_second_pass(labelled: Sequence[Labelled]) -> bool:
    num_events = Counter(event["label"] for item in labelled for event in item.events)
    return any(num_events[tag] < _ENOUGH_EVENTS for item in labelled for tag in item.untimed_tags)


def with_timed_tags(
    labelled: Sequence[Labelled], detector: Detector, store: AudioStore, short_labels: Collection[str]
) -> list[Labelled]:
    places = [place for place, item in enumerate(labelled) if item.untimed_tags]
    tables = model_scores(detector, store, [labelled[place].recording for place in places])
    marks = {
        place: _marks(labelled[place].recording, table, short_labels)
        for place, table in zip(places, tables, strict=True)
        if table
    }
    pairs = [(labelled[place].recording, marked) for place, marked in marks.items()]
    _narrow_whole_recordings(pairs, store, short_labels)
    pauses = _marked_by_pauses(pairs, store)
    result = list(labelled)
    for place, marked in marks.items():
        guesses = _events_of_tags(labelled[place].recording, marked, pauses)
        result[place] = replace(labelled[place], guesses=guesses, tags_are_timed=True)
    return result


def _marks(recording: Recording, table: FrameScores, short_labels: Collection[str]) -> FrameScores:
    """Whether each of the recording's tags is in each frame. Long sounds have neither brief events nor brief gaps."""
    tags = recording.tags or []
    scores = table.scores[:, [list(table.labels).index(tag) for tag in tags]]
    lengths = [0 if tag in short_labels else 2 * LONG for tag in tags]
    scores = median_filter(scores, lengths, table.edges[1])
    return FrameScores(scores >= _PEAK_SHARE * scores.max(0), table.edges, tags)


def _narrow_whole_recordings(
    marks: Sequence[tuple[Recording, FrameScores]], store: AudioStore, short_labels: Collection[str]
) -> None:
    """A model may spread a tag over all of a recording. If the sound plainly switches on and off, those times stand."""
    whole = [
        (recording, marked, tag)
        for recording, marked in marks
        for tag, share in zip(marked.labels, marked.scores.mean(0), strict=True)
        if share >= _NEARLY_ALL and tag not in short_labels
    ]
    if not whole:
        return
    bands = switching_bands(store, sorted({tag for *_, tag in whole}))
    for recording, marked, tag in whole:
        if tag in bands:
            centres = (marked.edges[:-1] + marked.edges[1:]) / 2
            is_on = is_switched_on(store.samples(recording), store.sampling_rate, bands[tag], centres)
            marked.scores[:, list(marked.labels).index(tag)] = is_on


def _marked_by_pauses(marks: Sequence[tuple[Recording, FrameScores]], store: AudioStore) -> set[str]:
    """The tags that the model has put where their sound is not.

    A sound that fills most of a recording is its background, so what tells that recording apart are the pauses.
    """
    contrasts: dict[str, list[np.ndarray]] = defaultdict(list)
    hop = round(_STEP * store.sampling_rate)
    for recording, marked in marks:
        if all(len(contrasts[tag]) >= _MOST_RECORDINGS for tag in marked.labels):
            continue
        power = band_power(store.samples(recording), store.sampling_rate, hop, 1 << hop.bit_length())
        decibels = 10 * np.log10(power + 1e-6 * power.mean() + 1e-20)
        frames = marked.edges.searchsorted(_STEP * np.arange(len(decibels)), "right") - 1
        for tag, is_marked in zip(marked.labels, marked.scores[frames.clip(max=len(marked.scores) - 1)].T, strict=True):
            if is_marked.any() and not is_marked.all():
                contrasts[tag].append(decibels[is_marked > 0].mean(0) - decibels[is_marked == 0].mean(0))
    return {tag for tag, rows in contrasts.items() if rows and np.mean(np.max(rows, 1) + np.min(rows, 1)) < 0}


def _events_of_tags(recording: Recording, marked: FrameScores, pauses: set[str]) -> list[Event]:
    """None lies where a check calls it wrong."""
    tags = list(marked.labels)
    scores = marked.scores.astype(np.float32)
    for column, tag in enumerate(tags):
        if tag in pauses and not scores[:, column].all():
            scores[:, column] = 1 - scores[:, column]
    for event in recording.absent:
        if event["label"] in tags:
            first, stop = marked.edges.searchsorted([event["start"], event["end"]])
            scores[first:stop, tags.index(event["label"])] = 0
    runs = runs_above(scores, marked.edges, np.full(len(tags), 0.5))
    return [{"label": tags[column], "start": start, "end": end} for column, start, end, _ in runs]
