"""The species list: a row for each site and label."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

from ..audio.zones import later
from ..core.events import Event, onset_as_played
from .effort import SurveyedRecording


class SiteFacts(NamedTuple):
    """What a row says of a label at a site, besides its counts. Dates and times need dated recordings."""

    days: int | None
    first: str | None
    last: str | None
    best_score: float | None
    best_filename: str | None
    best_onset: float | None
    right: int
    wrong: int


@dataclass
class SiteTally:
    """Gathers a label's events and checks at one site, recording by recording."""

    _days: set[dt.date] = field(default_factory=set)
    _times: list[dt.datetime] = field(default_factory=list)
    _best: tuple[float, str, float] | None = None
    _is_undated: bool = False
    verdicts: Counter[str] = field(default_factory=Counter)

    def add(self, name: str, start: dt.datetime | None, events: Sequence[Event]) -> None:
        """One or more events that count, of the recording that began at `start`."""
        best = max(events, key=lambda event: event.get("score", -1))
        if "score" in best and (self._best is None or best["score"] > self._best[0]):
            self._best = round(best["score"], 6), name, round(onset_as_played(best), 3)
        if start is None:
            self._is_undated = True
            return
        onsets = list(map(itemgetter("start"), events))
        first, last = later(start, min(onsets)), later(start, max(onsets))
        self._times += [first, last]
        is_one_day = first.date() == last.date()
        self._days |= {first.date()} if is_one_day else {later(start, onset).date() for onset in onsets}

    def facts(self) -> SiteFacts:
        """Days and times are left empty if any event has none."""
        times = sorted(self._times, key=lambda time: time.replace(tzinfo=time.tzinfo or dt.UTC).timestamp())
        first = last = None
        if times and not self._is_undated:
            first, last = (time.isoformat(timespec="seconds") for time in (times[0], times[-1]))
        days = None if self._is_undated else len(self._days)
        score, name, onset = self._best or (None, None, None)
        return SiteFacts(days, first, last, score, name, onset, self.verdicts["right"], self.verdicts["wrong"])


def with_site_facts(
    rows: Iterable[tuple[Any, ...]], recordings: Sequence[SurveyedRecording]
) -> Iterator[tuple[Any, ...]]:
    """The rows of counts by site, each with its `SiteFacts` after the minutes."""
    tallies: dict[tuple[str, str], SiteTally] = defaultdict(SiteTally)
    for recording in recordings:
        by_label = defaultdict(list)
        for event in recording.events:
            by_label[event["label"]].append(event)
        for label, events in by_label.items():
            tallies[recording.site, label].add(recording.name, recording.start, events)
        for check in recording.checks:
            tallies[recording.site, check["label"]].verdicts[check["verdict"]] += 1
    for site, label, events, seconds, minutes, *more in rows:
        yield site, label, events, seconds, minutes, *tallies.get((site, label), SiteTally()).facts(), *more
