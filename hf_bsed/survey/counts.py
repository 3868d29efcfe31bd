"""Counting events by period. Recordings are laid end to end, in whole microseconds, and cut at the periods' edges."""

import datetime as dt
import logging
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..audio.zones import later
from ..core.errors import some
from ..evaluation.metrics.timeline import expand
from .effort import SurveyedRecording

logger = logging.getLogger(__name__)

#: Each kind of period, with the name of its column.
PERIODS = {"hour": "hour", "day": "day", "file": "filename"}
_SECOND = 1_000_000
_HOUR = 3600 * _SECOND


class Counts(NamedTuple):
    """`periods` holds a site and an hour, day or file, and `minutes` what was recorded in each.

    Only the pairs of a period and a label in which something was heard are held, so that memory does not grow with
    their product. `period`, `label`, `events` and `seconds` have a value for each pair, in the order of the rows.
    """

    per: str
    periods: list[tuple[str, str]]
    labels: list[str]
    period: NDArray[Any]
    label: NDArray[Any]
    events: NDArray[Any]
    seconds: NDArray[Any]
    minutes: NDArray[Any]

    @property
    def columns(self) -> list[str]:
        return ["site", PERIODS[self.per], "event_label", "events", "seconds", "minutes_recorded"]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        firsts = self.period.searchsorted(np.arange(len(self.periods) + 1))
        for index, (period, minutes) in enumerate(zip(self.periods, self.minutes.round(4).tolist(), strict=True)):
            pairs = slice(firsts[index], firsts[index + 1])
            events, seconds = np.zeros(len(self.labels), np.int64), np.zeros(len(self.labels))
            events[self.label[pairs]], seconds[self.label[pairs]] = self.events[pairs], self.seconds[pairs].round(3)
            cells = zip(self.labels, events.tolist(), seconds.tolist(), strict=True)
            yield from ((*period, *cell, minutes) for cell in cells)


def _pieces(recording: SurveyedRecording, length: int, per: str) -> Iterator[tuple[int, tuple[str, float, str]]]:
    """Where each of a recording's pieces begins, and its period: the site, a place in time, and a name."""
    if per == "file" or recording.start is None:
        yield 0, (recording.site, 0, recording.name)
        return
    position = 0
    while position < length:
        time = later(recording.start, position / _SECOND)
        hour = time.replace(minute=0, second=0, microsecond=0)
        if per == "day":
            yield position, (recording.site, 0, time.date().isoformat())
        else:  # the offset tells apart the two hours that share a name when the clocks go back
            hour = hour.replace(tzinfo=None if (offset := time.utcoffset()) is None else dt.timezone(offset))
            instant = hour.replace(tzinfo=hour.tzinfo or dt.UTC).timestamp()
            yield position, (recording.site, instant, hour.isoformat())
        position += _HOUR - (60 * time.minute + time.second) * _SECOND - time.microsecond


def count(recordings: Sequence[SurveyedRecording], labels: Sequence[str], per: str) -> Counts:
    """An event counts in the period where it begins; its seconds go where they fall, and overlaps count once."""
    lengths = np.array([max(round(r.duration * _SECOND), 1) for r in recordings], np.int64)
    origins = lengths.cumsum() - lengths
    total = lengths.sum()
    pieces = [
        (origin + position, period)
        for recording, origin, length in zip(recordings, origins.tolist(), lengths.tolist(), strict=True)
        for position, period in _pieces(recording, length, per)
    ]
    periods = {period: index for index, period in enumerate(sorted({period for _, period in pieces}))}
    edges = np.array([*(edge for edge, _ in pieces), total])
    owner = np.array([periods[p] for _, p in pieces], np.intp)

    ids = {label: index for index, label in enumerate(labels)}
    file = np.repeat(np.arange(len(recordings)), [len(recording.events) for recording in recordings])
    rows = ((ids[e["label"]], e["start"], e["end"]) for recording in recordings for e in recording.events)
    label, start, end = (np.fromiter(rows, (float, 3), len(file)) * [1, _SECOND, _SECOND]).round().astype(np.int64).T
    if (late := start > lengths[file]).any():
        names = some(recordings[index].name for index in np.unique(file[late]))
        logger.warning("%d events begin after their recording ends, and are counted at its end: %s", late.sum(), names)
    start = origins[file] + np.minimum(start, lengths[file] - 1)
    end = origins[file] + np.minimum(end, lengths[file])

    beginning = owner[edges.searchsorted(start, "right") - 1] * len(labels) + label
    order = np.lexsort((start, label))
    label = label[order]
    start = start[order]
    end = end[order]
    covered = np.maximum.accumulate(end + label * total)  # each label has a stretch of its own
    start[1:] = np.maximum(start[1:], covered[:-1] - label[1:] * total)
    event, piece = expand(edges.searchsorted(start, "right") - 1, edges.searchsorted(end))
    heard = (np.minimum(end[event], edges[piece + 1]) - np.maximum(start[event], edges[piece])).clip(0)
    minutes = np.bincount(owner, np.diff(edges), len(periods)) / (60 * _SECOND)
    names_of_periods = [(site, name) for site, _, name in periods]
    pairs, pair = np.unique(np.append(beginning, owner[piece] * len(labels) + label[event]), return_inverse=True)
    events = np.bincount(pair[: len(beginning)], minlength=len(pairs))
    seconds = np.bincount(pair[len(beginning) :], heard, len(pairs)) / _SECOND
    period_of_pair, label_of_pair = np.divmod(pairs, len(labels))
    return Counts(per, names_of_periods, list(labels), period_of_pair, label_of_pair, events, seconds, minutes)
