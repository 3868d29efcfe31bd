"""Counting events by period. Recordings are laid end to end, in whole microseconds, and cut at the periods' edges."""

import datetime as dt
import functools
import itertools
import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..audio.zones import later
from ..core.errors import some
from ..core.events import Event
from ..evaluation.metrics.timeline import expand
from ..labels.text import parse_number
from .effort import SurveyedRecording

logger = logging.getLogger(__name__)

#: Each kind of period, with the name of its column.
PERIODS = {"hour": "hour", "day": "day", "file": "filename", "site": None}
_SECOND = 1_000_000
_HOUR = 3600 * _SECOND


class Counts(NamedTuple):
    """`periods` holds a site and an hour, day or file, and `minutes` what was recorded in each.

    Only the pairs of a period and a label in which something was heard are held, so that memory does not grow with
    their product. `period`, `label`, `events`, `seconds` and any `parts` have a value for each pair, in the order of
    the rows. `unsought` has, by period, the ids of labels that were not sought, and for how many minutes.
    """

    per: str
    periods: list[tuple[str, str]]
    labels: list[str]
    period: NDArray[Any]
    label: NDArray[Any]
    events: NDArray[Any]
    seconds: NDArray[Any]
    minutes: NDArray[Any]
    parts: NDArray[Any] | None
    unsought: dict[int, list[tuple[NDArray[np.intp], float]]]

    @property
    def columns(self) -> list[str]:
        """But for those that `rows` puts last."""
        return ["site", *filter(None, [PERIODS[self.per]]), "event_label", "events", "seconds", "minutes_recorded"]

    def minutes_sought(self, period: int) -> NDArray[np.float64]:
        """For each label. One that a listener found where it was not sought has all the period's minutes."""
        minutes = np.full(len(self.labels), self.minutes[period])
        for labels, length in self.unsought.get(period, ()):
            minutes[labels] -= length
        if period in self.unsought:
            heard = self.label[slice(*self.period.searchsorted([period, period + 1]))]
            minutes[heard[minutes[heard] < 1e-9]] = self.minutes[period]
        return np.where(minutes < 1e-9, 0, minutes)

    def rows(self, about: Sequence[Sequence[Any]] = ()) -> Iterator[tuple[Any, ...]]:
        """A label has none where it was not sought. The columns `about` each label, and then any parts, go last."""
        firsts = self.period.searchsorted(np.arange(len(self.periods) + 1))

        def by_label(values: NDArray[Any], pairs: slice) -> list[Any]:
            spread = np.zeros(len(self.labels), values.dtype)
            spread[self.label[pairs]] = values[pairs].round(3)
            return spread.tolist()

        for index, period in enumerate(self.periods):
            pairs = slice(firsts[index], firsts[index + 1])
            minutes = self.minutes_sought(index)
            columns = [by_label(self.events, pairs), by_label(self.seconds, pairs), minutes.round(4).tolist(), *about]
            if self.parts is not None:
                columns.append(by_label(self.parts, pairs))
            where = period if PERIODS[self.per] else period[:1]
            cells = itertools.compress(zip(self.labels, *columns, strict=True), minutes.tolist())
            yield from (where + cell for cell in cells)


def _pieces(recording: SurveyedRecording, length: int, per: str) -> Iterator[tuple[int, tuple[str, float, str]]]:
    """Where each of a recording's pieces begins, and its period: the site, a place in time, and a name."""
    if per in ("file", "site") or recording.start is None:
        yield 0, (recording.site, 0, "" if per == "site" else recording.name)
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


def count(recordings: Sequence[SurveyedRecording], labels: Sequence[str], per: str, has_parts: bool = False) -> Counts:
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
    parts = None
    if has_parts:
        each = np.fromiter((_parts_of(e) for recording in recordings for e in recording.events), float, len(file))
        parts = np.bincount(pair[: len(beginning)], each, len(pairs)).astype(np.int64)
    ids_of = functools.cache(lambda unsought: np.array([ids[label] for label in ids.keys() & unsought], np.intp))
    unsought = defaultdict(list)
    for index, period, length in zip(origins.searchsorted(edges[:-1], "right") - 1, owner, np.diff(edges), strict=True):
        if recordings[index].unsought:
            unsought[int(period)].append((ids_of(recordings[index].unsought), length / (60 * _SECOND)))
    return Counts(
        per, names_of_periods, list(labels), period_of_pair, label_of_pair, events, seconds, minutes, parts, unsought
    )


def _parts_of(event: Event) -> float:
    """One that states none, such as a drawn one, has one."""
    parts = event.get("parts", 1)
    parts = parse_number(parts) if isinstance(parts, str) else parts
    return parts if parts is not None and 0 <= parts < 1e9 else 1
