"""Time zones as people and recorders write them, and time that passes in one."""

import contextlib
import datetime as dt
import re

from ..core.errors import unknown_name

_OFFSET = re.compile(r"(?:UTC|GMT|Z|(?=[+-]))(?:([+-])(\d\d?)[:_]?([0-5]\d)?)?", re.IGNORECASE)


def parse_offset(text: str) -> dt.timezone:
    """`Z`, `UTC-5`, `+10:00` and the like. Raises `ValueError` for anything else."""
    found = _OFFSET.fullmatch(text)
    if not found:
        raise ValueError(text)
    sign, hours, minutes = found.groups()
    size = dt.timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    return dt.timezone(-size if sign == "-" else size)


def parse_zone(name: str) -> dt.tzinfo:
    """An offset, or a name such as `Europe/Paris`."""
    import zoneinfo

    with contextlib.suppress(ValueError):
        return parse_offset(name)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise unknown_name("time zone", name, ["UTC", "UTC+2", *sorted(zoneinfo.available_timezones())]) from None


def later(start: dt.datetime, seconds: float) -> dt.datetime:
    """The time on the wall `seconds` after `start`. Plain addition would miss a change of the clocks."""
    passed = dt.timedelta(seconds=seconds)
    if start.tzinfo is None:
        return start + passed
    return (start.astimezone(dt.UTC) + passed).astimezone(start.tzinfo)
