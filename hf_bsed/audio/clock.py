"""When a recording began, by its metadata or its name."""

import contextlib
import datetime as dt
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..core.errors import AudioError, BsedError, unknown_name
from ..core.events import Event
from ..core.files import PathLike
from .binary import View, opened
from .containers import audio_track

#: A recorder whose clock was never set counts from 1970.
_FIRST_YEAR = 1971
_OFFSET = re.compile(r"(?:UTC|GMT|Z|(?=[+-]))(?:([+-])(\d\d?):?([0-5]\d)?)?", re.IGNORECASE)
# metamoth refuses the comments of newer firmware, and takes UTC-3:30 for UTC-2:30.
_AUDIOMOTH = re.compile(r"Recorded at (\d\d:\d\d:\d\d(?:\.\d+)?) (\d\d)/(\d\d)/(\d{4})(?: \((UTC[-+\d:]*)\))?")
_IN_NAME = re.compile(
    r"""(?<!\d)(?P<year>(?:19|20)\d\d)(?P<dash>[-_.]?)(?P<month>\d\d)(?P=dash)(?P<day>\d\d)
    (?:(?P<iso>T)|_T|[ _]at[ _]|[-_ .$]{0,3})
    (?P<hour>\d\d)(?P<colon>[-_:.h]?)(?P<minute>\d\d)(?:(?:(?P=colon)|m)(?P<second>\d\d(?:\.\d{3}|\.\d{6})?)s?)?(?!\d)
    (?:[ _]?(?P<half>[AP]M)(?![a-z]))?
    (?:[ _]?(?P<bracket>\()?(?P<zone>(?:UTC|GMT)?[+-][01]\d:?(?:00|30|45)|(?:UTC|GMT)(?:[+-]\d\d?)?|(?<=\d)(?-i:Z)
        |(?(iso)(?<=\d)[+-][01]\d|(?!)))(?![a-z\d]))?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_UNCLEAR = re.compile(r"(?<!\d)(\d\d?[-_.]\d\d?[-_.](\d\d){1,2}|\d{6}|\d{8}|\d{12}|\d{14})(?!\d)")
_FIELDS = {
    **dict.fromkeys("mdHIMS", r"\d\d?"),
    **dict.fromkeys("aAbB", r"[a-z]{3,9}"),
    **{"Y": r"\d{4}", "y": r"\d\d", "j": r"\d{3}", "f": r"\d{1,6}", "p": "[ap]m", "z": r"(?:Z|[+-]\d\d:?\d\d)"},
}
_EXAMPLE = "such as %d-%m-%Y_%H%M%S"


def start_time(path: PathLike, pattern: str | None = None, timezone: str | dt.tzinfo | None = None) -> dt.datetime:
    """When a recording began: by its GUANO, AudioMoth or Broadcast WAV metadata, or else by its name.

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
        self.pattern, self._search = pattern, None if pattern is None else _compile(pattern)
        self.zone = _zone(timezone) if isinstance(timezone, str) else timezone

    def start(self, path: PathLike, is_file: bool = True) -> dt.datetime:
        """Unless `is_file`, only the name is at hand."""
        name = os.fspath(path)
        time = (_from_metadata(name) if is_file else None) or self._from_name(name, is_file)
        if time.year < _FIRST_YEAR:
            raise AudioError(f"{name}: its date is {time:%Y-%m-%d}, so the recorder's clock was never set.")
        return self.in_zone(time, name)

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

    def _from_name(self, name: str, is_file: bool) -> dt.datetime:
        whole = (os.path.abspath(name) if is_file else name).replace("\\", "/")
        try:
            if self._search is None:
                return _usual_time(Path(whole).name)
            folders = (self.pattern or "").count("/")
            if found := self._search.search("/".join(whole.split("/")[-1 - folders :])):
                with contextlib.suppress(ValueError):
                    return dt.datetime.strptime(found[0], self.pattern or "")
            raise ValueError(f"its name holds no valid time of the pattern {self.pattern}.")
        except ValueError as error:
            raise AudioError(f"{name}: no metadata tells when it began, and {error}") from error


def later(start: dt.datetime, seconds: float) -> dt.datetime:
    """The time on the wall `seconds` after `start`. Plain addition would miss a change of the clocks."""
    passed = dt.timedelta(seconds=seconds)
    return (start.astimezone(dt.UTC) + passed).astimezone(start.tzinfo) if start.tzinfo else start + passed


def with_times(events: Iterable[Event], start: dt.datetime) -> list[Event]:
    """The events with the `time` of their onset, in ISO 8601."""
    return [{**e, "time": later(start, round(e["start"], 3)).isoformat(timespec="milliseconds")} for e in events]


def _offset(text: str) -> dt.timezone:
    if not (found := _OFFSET.fullmatch(text)):
        raise ValueError(text)
    size = dt.timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
    return dt.timezone(-size if found[1] == "-" else size)


def _zone(name: str) -> dt.tzinfo:
    import zoneinfo

    with contextlib.suppress(ValueError):
        return _offset(name)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise unknown_name("time zone", name, ["UTC", "UTC+2", *sorted(zoneinfo.available_timezones())]) from None


def _compile(pattern: str) -> re.Pattern[str]:
    """What finds the part of a path that `strptime` is to read."""
    pieces = re.findall(r"%.?|[^%]+", pattern, re.DOTALL)
    codes = [piece[1:] for piece in pieces if piece[0] == "%" and piece != "%%"]
    if unusable := [code for code in codes if code not in _FIELDS or codes.count(code) > 1]:
        raise BsedError(f"The clock pattern {pattern} cannot use %{unusable[0]}. Use once each: %{' %'.join(_FIELDS)}.")
    needed = ("Yy", "mbBj", "dj", "Hp", "HI")
    if not all(set(options) & set(codes) for options in needed):
        raise BsedError(f"The clock pattern {pattern} must give the year, month, day and hour, {_EXAMPLE}.")
    parts = []
    for before, piece, after in zip([" ", *pieces], pieces, [*pieces[1:], " "], strict=False):
        field = _FIELDS.get(piece[1:]) if piece[0] == "%" else None
        is_packed = "%" in (before[0], after[0])  # digits that run together must have their full width
        parts.append(field.replace(r"\d?", r"\d" if is_packed else r"\d?") if field else re.escape(piece))
    edges = [guard * (piece[0] == "%") for guard, piece in ((r"(?<!\d)", pieces[0]), (r"(?!\d)", pieces[-1]))]
    return re.compile("".join(parts).replace("%%", "%").join(edges), re.IGNORECASE | re.ASCII)


def _usual_time(name: str) -> dt.datetime:
    """The time in a name that gives the year first."""
    times = set()
    for found in _IN_NAME.finditer(name):
        if not (found["second"] or found["colon"] or found["iso"]):
            continue  # four digits after a date are as often the number of a take
        year, month, day, hour, minute = map(int, found.group("year", "month", "day", "hour", "minute"))
        if found["half"] and 1 <= hour <= 12:
            hour = hour % 12 + 12 * (found["half"].upper() == "PM")
        zone = found["zone"]
        is_zone = zone and (zone[0] != "-" or found["iso"] or found["bracket"])  # 0530-0600 may be a span
        with contextlib.suppress(ValueError):
            text = f"{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{found['second'] or '00'}"
            times.add(dt.datetime.fromisoformat(text).replace(tzinfo=_offset(zone) if is_zone else None))
    if len(times) == 1:
        return times.pop()
    if times:
        raise ValueError(f"its name holds several times. Give a --clock-pattern for the start, {_EXAMPLE}.")
    if _UNCLEAR.search(name):
        raise ValueError(f"the date in its name is ambiguous or incomplete. Give a --clock-pattern, {_EXAMPLE}.")
    raise ValueError("its name holds no date and time.")


def _from_metadata(name: str) -> dt.datetime | None:
    """The first stated time that has a zone, else the first of all."""
    with opened(name, name) as file:
        stated = [_guano_time(file)]
        with audio_track(file, name, None) as (container, stream):
            tags = {key.lower(): text for key, text in {**stream.metadata, **container.metadata}.items()}
    stated += _tagged_times(tags)
    times = [time for time in stated if time and time.year >= _FIRST_YEAR]
    return min(times, key=lambda time: time.tzinfo is None, default=None)


def _tagged_times(tags: dict[str, str]) -> Iterator[dt.datetime]:
    """AudioMoth's comment, and the origination date and time of a Broadcast WAV file."""
    if found := _AUDIOMOTH.match(tags.get("comment", "")):
        time, day, month, year, stated = found.groups()
        with contextlib.suppress(ValueError):
            zone = _offset(stated) if stated else None
            yield dt.datetime.fromisoformat(f"{year}-{month}-{day}T{time}").replace(tzinfo=zone)
    date, time = tags.get("origination_date", tags.get("date")), tags.get("origination_time", tags.get("creation_time"))
    if found := re.fullmatch(r"(\d{4})\D(\d\d)\D(\d\d) (\d\d)\D(\d\d)\D(\d\d)", f"{date} {time}"):
        with contextlib.suppress(ValueError):
            yield dt.datetime.fromisoformat("{}-{}-{}T{}:{}:{}".format(*found.groups()))


def _guano_time(file: View) -> dt.datetime | None:
    """The library opens only files of plain integer samples, and FFmpeg skips the chunk, so it is found here."""
    position, long_size = 12, 0
    for _ in range(100 if file.at(8, 4) == b"WAVE" else 0):
        head = file.at(position, 24)
        size = int.from_bytes(head[4:8], "little")
        if head[:4] == b"guan":
            from guano import GuanoFile

            lines = file.at(position + 8, min(size, 1 << 20)).decode(errors="replace").split("\n")
            time = GuanoFile.from_string("\n".join(line for line in lines if ":" in line)).get("Timestamp")
            if isinstance(time, dt.datetime):
                with contextlib.suppress(ValueError):
                    return time.replace(tzinfo=None if (offset := time.utcoffset()) is None else dt.timezone(offset))
            return None
        if len(head) < 8:
            break
        if head[:4] == b"ds64":
            long_size = int.from_bytes(head[16:], "little")
        size = long_size if long_size and head[:4] == b"data" else size
        position += 8 + size + size % 2
    return None
