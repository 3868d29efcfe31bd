"""What was recorded, where and when: the recordings behind an event table, silent ones included."""

import contextlib
import datetime as dt
import functools
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..audio.clock import Clock
from ..audio.folders import recordings_in
from ..audio.real_time import RealTime, is_named_as_triggered, read_real_time
from ..audio.sources import true_length
from ..audio.zones import later
from ..core.errors import AudioError, BsedError, LabelError, some
from ..core.events import Event
from ..core.paths import relative_name
from ..labels.analysed import ANALYSED, Analysed, Outcome
from ..labels.filenames import NameIndex
from .sites import sites_of

logger = logging.getLogger(__name__)

_NONE: frozenset[str] = frozenset()


class SurveyedRecording(NamedTuple):
    """`duration` and the events' times are seconds that really passed. `start` is `None` if it is not needed.

    `unsought` has the labels that its place and season rule out, and `checks` the verdicts on it.
    """

    name: str
    site: str
    duration: float
    start: dt.datetime | None
    events: Sequence[Event]
    folder: Path = Path()
    real_time: RealTime = RealTime()
    unsought: frozenset[str] = _NONE
    checks: Sequence[Event] = ()

    @property
    def path(self) -> Path:
        return self.folder / self.name


def surveyed_recordings(
    events: Mapping[str, Sequence[Event]],
    analysed: Analysed | None,
    folder: Path,
    durations: Mapping[str, float] | None,
    clock: Clock | None,
    fail: Callable[[BsedError], None],
    narrow: bool = False,
    needs_dates: bool = True,
    left_out: Collection[str] = (),
) -> list[SurveyedRecording]:
    """The recordings in `durations`, or else below `folder`, with their events: those `analysed`, if that is known.

    Args:
        fail: is told of each recording that is missing, or has no length or start. That one is left out.
        narrow: `folder` is only a guess, so take the one below it that the names in `events` are relative to.
        needs_dates: a recording fails unless the `clock` finds its start.
        left_out: known recordings of which nothing is known.
    """
    if durations is None:
        where = f"the audio in {folder}"
        known = [path.relative_to(folder).as_posix() for path in recordings_in(folder)]
    else:
        where = "the table of durations"
        known = list(durations)
    known = [name for name in known if name not in left_out]
    outcomes = {name: row for name, row in analysed.recordings.items() if row.status == ANALYSED} if analysed else {}
    matches = _match([*outcomes, *events], known, folder, where, fail)
    root = _root(matches.items()) if narrow else ""
    known = sorted(name for name in known if name.startswith(root))
    events_of: dict[str, list[Event]] = defaultdict(list)
    for name, match in matches.items():
        events_of[match] += events.get(name, [])
    listed = {matches[name] for name, rows in events.items() if not rows and name in matches}
    outcome_of = {matches[name]: outcome for name, outcome in outcomes.items() if name in matches}

    if analysed:
        _report_unanalysed([name for name in known if name not in outcome_of], events_of, fail)
        known = [name for name in known if name in outcome_of]
    elif silent := sum(not events_of[name] for name in known if name not in listed):
        logger.warning(
            "Nothing says which recordings were analysed, so all of %s counts: %d of %d have no events, and are taken "
            "as silent.",
            *(where, silent, len(known)),
        )

    sites = sites_of(name.removeprefix(root) for name in known)
    not_among = functools.cache(frozenset(analysed.sought if analysed else ()).difference)
    above = folder / root
    found = []
    for name in known:
        outcome = outcome_of.get(name) or Outcome(ANALYSED, durations[name] if durations else None)
        try:
            real_time = _real_time(folder / name)
            duration = real_time.elapsed(outcome.duration or true_length(folder / name))
            real_events = in_real_time(events_of[name], real_time)
            start = None
            with contextlib.suppress(*() if needs_dates else (AudioError,)):
                start = _start(clock, name, folder, outcome.start, real_events) if clock else None
        except AudioError as error:
            fail(error)
            continue
        short = name.removeprefix(root)
        unsought = not_among(outcome.search.sought) if outcome.search else _NONE
        found.append(SurveyedRecording(short, sites[short], duration, start, real_events, above, real_time, unsought))
    _check_clocks(found)
    return found


def _match(
    names: list[str], known: list[str], folder: Path, where: str, fail: Callable[[BsedError], None]
) -> dict[str, str]:
    """The known recording that each name means."""
    index = NameIndex(known, names, folder.absolute().name)
    exact = set(known)
    matches = {}
    for name in dict.fromkeys(names):
        below = relative_name(name, folder) if os.path.isabs(name) and name not in exact else name
        matches[name] = index.find(below)
    if not known or (names and not any(matches.values())):
        example = f", such as {names[0]}," if names else ""
        raise LabelError(
            f"No recording of the events{example} is among {where}. "
            "Their lengths are needed, to tell silence from no recording: give --audio-dir or --durations."
        )
    for name, match in matches.items():
        if match is None:
            fail(AudioError(f"{name}: it is not among {where}."))
    return {name: match for name, match in matches.items() if match}


def _report_unanalysed(
    names: list[str], events_of: Mapping[str, Sequence[Event]], fail: Callable[[BsedError], None]
) -> None:
    if names:
        logger.warning("%d recordings were not analysed, and do not count: %s", len(names), some(names))
    for name in names:
        if events_of.get(name):
            fail(AudioError(f"{name}: it has events, but is not listed as analysed in the table beside them."))


def _real_time(path: Path) -> RealTime:
    if os.path.isfile(path):
        return read_real_time(path)
    if is_named_as_triggered(path):
        raise AudioError(f"{path.name}: only its audio tells what this triggered recording left out. Give --audio-dir.")
    return RealTime()


def in_real_time(events: list[Event], real_time: RealTime) -> list[Event]:
    """An event across a pause keeps the length of what was heard. `as_played` keeps its onset."""
    if real_time == RealTime():
        return events
    moved = []
    for event in events:
        start = real_time.elapsed(event["start"])
        end = start + (event["end"] - event["start"]) / real_time.expansion
        moved.append({**event, "start": start, "end": end, "as_played": event["start"]})
    return moved


def _root(pairs: Iterable[tuple[str, str]]) -> str:
    """The folder that must be put before every name to give its recording, if there is one."""
    prefixes = {match.removesuffix(name) if match.endswith(f"/{name}") else "" for name, match in pairs}
    parts = os.path.commonprefix([prefix.split("/")[:-1] for prefix in prefixes])
    return "".join(f"{part}/" for part in parts)


def _stated_start(events: Sequence[Event]) -> dt.datetime | None:
    """The start of a recording by the column `time` of its events, if that holds what `detect --clock` writes."""
    with contextlib.suppress(ValueError, OverflowError, LookupError, TypeError):
        if "T" in events[0]["time"]:
            return later(dt.datetime.fromisoformat(events[0]["time"]), -round(events[0]["start"], 3))
    return None


def _start(
    clock: Clock, name: str, folder: Path, by_detect: dt.datetime | None, events: Sequence[Event]
) -> dt.datetime:
    """The start that `detect` found stands, unless the user now says how to read it."""
    if by_detect and not (clock.pattern or clock.zone):
        return by_detect
    is_file = os.path.isfile(folder / name)
    try:
        return clock.start(folder / name if is_file else name, is_file)
    except AudioError:
        if stated := by_detect or _stated_start(events):
            return clock.in_zone(stated, name)
        raise


def _check_clocks(found: Sequence[SurveyedRecording]) -> None:
    """Warn of what would make the hours mislead, once for each kind."""
    warnings: dict[str, str] = {}
    last: dict[str, tuple[SurveyedRecording, dt.datetime]] = {}
    timed = [
        (r.start.replace(tzinfo=r.start.tzinfo or dt.UTC).astimezone(dt.UTC), r.start, r) for r in found if r.start
    ]
    for instant, start, recording in sorted(timed, key=lambda item: item[0]):
        stated = _stated_start(recording.events)
        if stated and abs(stated.replace(tzinfo=None) - start.replace(tzinfo=None)).total_seconds() > 1:
            warnings["column"] = (
                f"{recording.name} is taken to begin at {start.isoformat()}, but by the column time it begins at "
                f"{stated.isoformat()}. Give the --timezone and --clock-pattern that detect had."
            )
        before, ended = last.get(recording.site, (recording, instant))
        if before.start and (before.start.tzinfo is None) != (start.tzinfo is None):
            warnings["zone"] = f"Only one of {before.name} and {recording.name} states a time zone. Give --timezone."
        elif (ended - instant).total_seconds() > 2:
            warnings["overlap"] = (
                f"Recordings of one site overlap in time, such as {before.name} and {recording.name}. "
                "Their events and minutes are added up."
            )
        last[recording.site] = recording, later(instant, recording.duration)
    for warning in warnings.values():
        logger.warning("%s", warning)
