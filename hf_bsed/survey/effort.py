"""What was recorded, where and when: the recordings behind an event table, silent ones included."""

import contextlib
import datetime as dt
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ..audio.clock import Clock, later
from ..audio.containers import header
from ..audio.folders import audio_files
from ..audio.sources import measure
from ..core.errors import AudioError, BsedError, LabelError
from ..core.events import Event
from ..labels.names import NameIndex

logger = logging.getLogger(__name__)


class Recording(NamedTuple):
    """`site` is its folder, and `duration` is in seconds. `start` is `None` if no clock was asked for."""

    name: str
    site: str
    duration: float
    start: dt.datetime | None
    events: Sequence[Event]


def recordings(
    events: Mapping[str, Sequence[Event]],
    folder: Path,
    durations: Mapping[str, float] | None,
    clock: Clock | None,
    fail: Callable[[BsedError], None],
    narrow: bool = False,
) -> list[Recording]:
    """All recordings in `durations`, or else below `folder`, with their events.

    Args:
        fail: is told of each recording that is missing, or has no length or start. That one is left out.
        narrow: `folder` is only a guess, so take the one below it that the names in `events` are relative to.
    """
    known = (
        list(durations) if durations is not None else [p.relative_to(folder).as_posix() for p in audio_files(folder)]
    )
    index, matched = NameIndex(known, events, folder.absolute().name), {}
    for name in events:
        path = os.path.relpath(name, folder) if durations is None and os.path.isabs(name) else name
        matched[name] = index.find(path.replace("\\", "/") if path != name else name)
    where = "the table of durations" if durations is not None else f"the audio in {folder}"
    if not known or (events and not any(matched.values())):
        raise LabelError(
            f"No recording of the events{f', such as {next(iter(events))},' if events else ''} is among {where}. "
            "Their lengths are needed, to tell silence from no recording: give --audio-dir or --durations."
        )
    by_recording: dict[str, list[Event]] = defaultdict(list)
    for name, match in matched.items():
        if match:
            by_recording[match] += events[name]
        else:
            fail(AudioError(f"{name}: it is not among {where}."))
    root = _root((name, match) for name, match in matched.items() if match) if narrow else ""
    found = []
    for name in sorted(name for name in known if name.startswith(root)):
        own, short = by_recording.get(name, []), name.removeprefix(root)
        try:
            duration = durations[name] if durations is not None else _length(folder / name)
            start = _start(clock, name, folder, own) if clock else None
        except AudioError as error:
            fail(error)
            continue
        found.append(Recording(short, str(PurePosixPath(short.replace("\\", "/")).parent), duration, start, own))
    if silent := sum(not recording.events for recording in found):
        where = "the table of durations" if durations is not None else str(folder / root)
        logger.info("%d of the %d recordings in %s have no events and count as silent.", silent, len(found), where)
    _check_clocks(found)
    return found


def _root(pairs: Iterable[tuple[str, str]]) -> str:
    """The folder that must be put before every name to give its recording, if there is one."""
    prefixes = {match.removesuffix(name) if match.endswith(f"/{name}") else "" for name, match in pairs}
    parts = os.path.commonprefix([prefix.split("/")[:-1] for prefix in prefixes])
    return "".join(f"{part}/" for part in parts)


def _length(path: Path) -> float:
    if seconds := header(path).duration or measure(path):
        return seconds
    raise AudioError(f"{path}: it holds no samples.")


def _stated_start(events: Sequence[Event]) -> dt.datetime | None:
    """The start of a recording by the column `time` of its events, if that holds what `detect --clock` writes."""
    with contextlib.suppress(ValueError, OverflowError, LookupError, TypeError):
        if "T" in events[0]["time"]:
            return later(dt.datetime.fromisoformat(events[0]["time"]), -round(events[0]["start"], 3))
    return None


def _start(clock: Clock, name: str, folder: Path, events: Sequence[Event]) -> dt.datetime:
    is_file = os.path.isfile(folder / name)
    try:
        return clock.start(folder / name if is_file else name, is_file)
    except AudioError:
        if stated := _stated_start(events):
            return clock.in_zone(stated, name)
        raise


def _check_clocks(found: Sequence[Recording]) -> None:
    """Warn of what would make the hours mislead, once for each kind."""
    warnings: dict[str, str] = {}
    last: dict[str, tuple[Recording, dt.datetime]] = {}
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
