"""When a recording began, by its metadata and its name."""

import datetime as dt
import os
from collections.abc import Iterable

from ..core.addresses import Address
from ..core.errors import AudioError
from ..core.events import Event
from ..core.paths import PathLike
from .dated_names import NamedTime, Pattern, usual_time
from .metadata import FIRST_YEAR, read_metadata
from .real_time import RealTime
from .zones import later, parse_zone

_SAME_TIME = 5.0  # seconds by which a recorder's name for a file and its metadata may differ


def start_time(path: PathLike, pattern: str | None = None, timezone: str | dt.tzinfo | None = None) -> dt.datetime:
    """When a recording began, by its metadata or its name. If the two disagree, only a `pattern` settles it.

    Args:
        path: the recording.
        pattern: how the name, or the folders and the name, give the time, in the codes of `strftime`. Names like
            `SITE_20240501_053000.wav` and ISO 8601 need none.
        timezone: such as `Europe/Paris` or `UTC-5`. A time without a zone is taken to be in this one, and a time with
            a zone is converted to it. If neither states a zone, the result has none.
    """
    return Clock(pattern, timezone).start(path)


class Clock:
    """A user's `pattern` and `timezone`, as in `start_time`, checked once for many recordings."""

    def __init__(self, pattern: str | None = None, timezone: str | dt.tzinfo | None = None) -> None:
        self.pattern = None if pattern is None else Pattern(pattern)
        self.zone = parse_zone(timezone) if isinstance(timezone, str) else timezone

    def start(self, path: PathLike, is_file: bool = True) -> dt.datetime:
        """Unless `is_file`, only the name is at hand."""
        name = os.fspath(path)
        stated = read_metadata(name).start if is_file else None
        read_time = self.pattern.time if self.pattern else usual_time
        try:
            named = read_time(_whole(name) if is_file else name)
        except ValueError as error:
            if stated:
                return self.in_zone(stated, name)
            raise AudioError(f"{name}: no metadata tells when it began, and {error}") from error
        if stated is None:
            return self.in_zone(self._checked(named, name), name)
        if named.time.year < FIRST_YEAR or self._agree(named, stated):
            return self.in_zone(stated.replace(tzinfo=stated.tzinfo or named.time.tzinfo), name)
        if self.pattern:  # a piece of a longer file keeps the recorder's zone
            return self.in_zone(named.time.replace(tzinfo=named.time.tzinfo or stated.tzinfo), name)
        raise AudioError(
            f"{name}: its name says that it began at {named.time.isoformat(' ')}, and its metadata at "
            f"{stated.isoformat(' ')}. If it was cut from a longer file, the name is right: give a --clock-pattern, "
            "such as %Y%m%d_%H%M%S. If it is named in another time zone, give that as --timezone."
        )

    def in_zone(self, time: dt.datetime, name: str) -> dt.datetime:
        """The time of the recording `name` in the user's zone."""
        if self.zone is None:
            return time
        if time.tzinfo:
            return time.astimezone(self.zone)
        before, after = (time.replace(tzinfo=self.zone, fold=fold) for fold in (0, 1))
        if before.utcoffset() != after.utcoffset():
            raise AudioError(
                f"{name}: {time} occurs twice or never in {self.zone}, as the clocks change. Give the recorder's own "
                f"offset as the time zone, such as {dt.timezone(before.utcoffset() or dt.timedelta())}."
            )
        return before

    def _checked(self, named: NamedTime, name: str) -> dt.datetime:
        if named.time.year < FIRST_YEAR:
            raise AudioError(f"{name}: its date is {named.time:%Y-%m-%d}, so the recorder's clock was never set.")
        doubtful = named.doubtful_zone
        if doubtful and self.zone and doubtful.utcoffset(None) != self.zone.utcoffset(named.time):
            raise AudioError(
                f"{name}: what follows the time in its name may be its end, or the zone {doubtful}. Give a "
                "--clock-pattern, with %z if it is the zone."
            )
        return named.time

    def _agree(self, named: NamedTime, stated: dt.datetime) -> bool:
        """Whether the two mean one moment. A name without a zone may be in the recorder's or in the user's."""
        if named.time.tzinfo and stated.tzinfo:
            differences = [stated - named.time]
        else:
            differences = [stated.replace(tzinfo=None) - named.time.replace(tzinfo=None)]
            if stated.tzinfo and self.zone:
                differences.append(stated.astimezone(self.zone).replace(tzinfo=None) - named.time)
        latest = max(_SAME_TIME, named.precision)
        return any(-_SAME_TIME <= difference.total_seconds() <= latest for difference in differences)


def _whole(name: str) -> str:
    return name.inner if isinstance(name, Address) else os.path.abspath(name)


def with_times(events: Iterable[Event], start: dt.datetime, real_time: RealTime) -> list[Event]:
    """The events with the `time` of their onset, in ISO 8601."""
    timed = []
    for event in events:
        onset = later(start, round(real_time.elapsed(event["start"]), 3))
        timed.append({**event, "time": onset.isoformat(timespec="milliseconds")})
    return timed
