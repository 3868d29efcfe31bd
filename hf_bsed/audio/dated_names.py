"""The date and time in a recording's name. Both readers raise `ValueError` with the end of a sentence."""

import contextlib
import datetime as dt
import re
import unicodedata
from typing import NamedTuple

from ..core.errors import BsedError
from .zones import parse_offset

_HALF_DAY = r"[ _.-]?(?P<half>[AP])\.?[ ]?M(?![a-z])\.?"
_USUAL = re.compile(
    rf"""(?<!\d)(?P<year>(?:19|20)\d\d)(?P<dash>[-_.]?)(?P<month>\d\d)(?P=dash)(?P<day>\d\d|[ ]\d(?=T))
    (?:(?P<iso>T)|_T|[ _](?:at|um|om|à|às|a[ ]las?|alle|kl\.?|klo)[ _]|[-_ .,$/]{{0,3}})
    (?P<hour>\d\d|(?<=[ _])\d(?=[-_:.h]))(?P<colon>[-_:.h]?)(?P<minute>\d\d)
    (?:(?:(?P=colon)|m)(?P<second>\d\d)(?:[.,](?P<decimals>\d{{1,9}})|[-_]?(?P<millis>\d{{3}})(?![a-z]))?s?)?(?!\d)
    (?:{_HALF_DAY})?
    (?:[ _]?(?P<bracket>\()?(?P<zone>(?:UTC|GMT)?[+-][01]\d[:_]?(?:00|30|45)|(?:UTC|GMT)(?:[+-]\d\d?(?::\d\d)?)?
        |(?-i:Z)|(?<=\d)\+[01]\d|(?(iso)(?<=\d)-[01]\d|(?!)))(?![a-z\d]|\.\d))?""",
    re.VERBOSE | re.IGNORECASE,
)
_UNCLEAR = re.compile(r"(?<!\d)(\d\d?[-_.]\d\d?[-_.](\d\d){1,2}|\d{6}|\d{8}|\d{12}|\d{14})(?!\d)")
_FIELDS = {
    **dict.fromkeys("mdHIMS", r"\d\d?"),
    **dict.fromkeys("aAbB", r"[a-z]{3,9}"),
    **{"Y": r"\d{4}", "y": r"\d\d", "j": r"\d{3}", "f": r"\d{1,6}", "p": "[ap]m", "z": r"(?:Z|[+-]\d\d:?\d\d)"},
}
_EXAMPLE = "such as %d-%m-%Y_%H%M%S"
_LONGEST_SPAN = 6 * 60  # minutes


class NamedTime(NamedTuple):
    """`precision` is in seconds. `doubtful_zone` is what follows the time, if that may also be the end of a span."""

    time: dt.datetime
    precision: float
    doubtful_zone: dt.timezone | None = None


def _plain(text: str) -> str:
    """With ordinary spaces, digits and signs. macOS puts a narrow space before PM."""
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").replace("\\", "/")


def _in_24_hours(hour: int, half: str | None) -> int:
    if half is None or not 1 <= hour <= 12:
        return hour
    return hour % 12 + (12 if half.upper() == "P" else 0)


def usual_time(path: str) -> NamedTime:
    """The time in a name that gives the year first. A name that is only a time takes the date of its folder."""
    *folders, name = _plain(path).split("/")
    times = _usual_times(name)
    if not times and folders and re.match(r"\d{6}\D", name):
        times = _usual_times(f"{folders[-1]}/{name}")
    if len(times) == 1:
        return times.pop()
    if times:
        raise ValueError(f"its name holds several times. Give a --clock-pattern for the start, {_EXAMPLE}.")
    if _UNCLEAR.search(name):
        raise ValueError(f"the date in its name is ambiguous or incomplete. Give a --clock-pattern, {_EXAMPLE}.")
    raise ValueError("its name holds no date and time.")


def _usual_times(name: str) -> set[NamedTime]:
    times = set()
    for found in _USUAL.finditer(name):
        if found["second"] or found["colon"] or found["iso"]:  # four digits after a date are as often a take's number
            with contextlib.suppress(ValueError):
                times.add(_time_of(found, name))
    return times


def _time_of(found: re.Match[str], name: str) -> NamedTime:
    year, month, day, hour, minute = map(int, found.group("year", "month", "day", "hour", "minute"))
    fraction = found["decimals"] or found["millis"] or ""
    microsecond = int(fraction[:6].ljust(6, "0"))
    second = int(found["second"] or 0)
    time = dt.datetime(year, month, day, _in_24_hours(hour, found["half"]), minute, second, microsecond)
    precision = 1 if found["second"] else 60
    if name.startswith("PXL_"):  # Pixel phones name their files in UTC
        return NamedTime(time.replace(tzinfo=dt.UTC), precision)
    if not found["zone"]:
        return NamedTime(time, precision)
    zone = parse_offset(found["zone"])
    if _may_end_a_span(found, time):
        return NamedTime(time, precision, zone)
    return NamedTime(time.replace(tzinfo=zone), precision)


def _may_end_a_span(found: re.Match[str], start: dt.datetime) -> bool:
    """As in `053000-0600`."""
    end = re.fullmatch(r"-(\d\d)([:_]?)(\d\d)", found["zone"])
    if not end or found["iso"] or found["bracket"] or start.second or end[2] != found["colon"]:
        return False
    minutes = (60 * int(end[1]) + int(end[3]) - 60 * start.hour - start.minute) % (24 * 60)
    return 0 < minutes <= _LONGEST_SPAN


class Pattern:
    """A user's `strftime` codes, sought anywhere in the name, and in as many folders as it has slashes."""

    def __init__(self, text: str) -> None:
        self.text = _plain(text)
        pieces = re.findall(r"%.?|[^%]+", self.text, re.DOTALL)
        codes = [piece[1:] for piece in pieces if piece[0] == "%" and piece != "%%"]
        if unusable := [code for code in codes if code not in _FIELDS or codes.count(code) > 1]:
            usable = " %".join(_FIELDS)
            raise BsedError(f"The clock pattern {text} cannot use %{unusable[0]}. Use once each: %{usable}.")
        if not all(set(options) & set(codes) for options in ("Yy", "mbBj", "dj", "Hp", "HI")):
            raise BsedError(f"The clock pattern {text} must give the year, month, day and hour, {_EXAMPLE}.")
        self._search = re.compile(f"(?P<time>{_expression(pieces)})(?:{_HALF_DAY})?", re.IGNORECASE | re.ASCII)
        self._precision = 1 if "S" in codes else 60

    def time(self, path: str) -> NamedTime:
        parts = _plain(path).split("/")[-1 - self.text.count("/") :]
        if found := self._search.search("/".join(parts)):
            with contextlib.suppress(ValueError):
                time = dt.datetime.strptime(found["time"], self.text)
                return NamedTime(time.replace(hour=_in_24_hours(time.hour, found["half"])), self._precision)
        raise ValueError(f"its name holds no valid time of the pattern {self.text}.")


def _expression(pieces: list[str]) -> str:
    """What finds the part of a path that `strptime` is to read."""
    expression = r"(?<!\d)" if pieces[0][0] == "%" else ""
    for before, piece, after in zip([" ", *pieces], pieces, [*pieces[1:], " "], strict=False):
        if piece[0] != "%" or piece == "%%":
            expression += re.escape(piece.replace("%%", "%"))
        elif "%" in (before[0], after[0]):  # digits that run together must have their full width
            expression += _FIELDS[piece[1:]].replace(r"\d?", r"\d")
        else:
            expression += _FIELDS[piece[1:]]
    return expression + (r"(?!\d)" if pieces[-1][0] == "%" else "")
