"""Times for tags from a first pass of the same run, where neither the sources nor bursts give any.

A tag alone teaches where a label is present. The boundary losses and the proposal network need events.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ...core.events import Event
from ...datasets.recordings import Recording
from ...decoding.median import runs_above
from ...inference.detector import Detector
from ...labels.scores import FrameScores
from ..labelled import Labelled
from ..store import AudioStore
from .teachers import model_scores

#: The part of the schedule that the first pass takes.
FIRST_PASS = 0.4
_ENOUGH_EVENTS = 5
_PEAK_SHARE = 0.35  # of its peak in a recording, a tagged label's presence makes an event


def needs_second_pass(labelled: Sequence[Labelled]) -> bool:
    num_events = Counter(event["label"] for item in labelled for event in item.events)
    return any(num_events[tag] < _ENOUGH_EVENTS for item in labelled for tag in item.untimed_tags)


def with_timed_tags(labelled: Sequence[Labelled], detector: Detector, store: AudioStore) -> list[Labelled]:
    tables = model_scores(detector, store, [item.recording for item in labelled if item.untimed_tags])
    result = []
    for item in labelled:
        table = next(tables) if item.untimed_tags else None
        if table is None:
            result.append(item)
        else:
            result.append(replace(item, guesses=_events_of_tags(item.recording, table), tags_are_timed=True))
    return result


def _events_of_tags(recording: Recording, table: FrameScores) -> list[Event]:
    """Each tag gets at least one, and none where a check calls it wrong."""
    tags = recording.tags or []
    scores = table.scores[:, [list(table.labels).index(tag) for tag in tags]]
    for event in recording.absent:
        if event["label"] in tags:
            first, stop = table.edges.searchsorted([event["start"], event["end"]])
            scores[first:stop, tags.index(event["label"])] = 0
    runs = runs_above(scores, table.edges, _PEAK_SHARE * scores.max(0))
    return [{"label": tags[column], "start": start, "end": end} for column, start, end, _ in runs]
