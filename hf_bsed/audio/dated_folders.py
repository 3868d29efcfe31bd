"""The folders that recorders make for each day."""

import re

_YEAR = r"(?:19|20)\d\d"
_MONTH = r"(?:0[1-9]|1[0-2])"
_DAY = r"(?:0[1-9]|[12]\d|3[01])"
_DATE = re.compile(
    rf"""(?<!\d)(?:{_YEAR}(?P<mark>[-_./]?){_MONTH}(?P=mark){_DAY}(?:[T_ -]\d{{6}})?
    |(?:[0-3]\d[-_.]){{2}}{_YEAR}|{_YEAR}[-/]{_MONTH}(?=/|$))(?!\d)""",
    re.VERBOSE,
)
#: As Frontier Labs' recorders write them. They drift from day to day.
_COORDINATES = re.compile(r"\[?[-+]?\d+\.\d{3,} ?[-+ ]\d+\.\d{3,}\]?")


def split_at_date(folder: str) -> tuple[str, str, str]:
    """The folders above the first dated one, the other words in that one's name, and the undated rest below it."""
    date = _DATE.search(folder)
    if not date:
        return folder, "", ""
    above, _, before = folder[: date.start()].rpartition("/")
    after, _, below = folder[date.end() :].partition("/")
    words = _COORDINATES.sub("", before.rstrip(" _-.") + after).strip(" _-.")
    return above, words, "/".join(filter(None, split_at_date(below)))
