"""Which site a recording is from: its folder, less what recorders add to it for each day."""

import re
from collections import defaultdict
from collections.abc import Iterable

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


def sites_of(names: Iterable[str]) -> dict[str, str]:
    """The site of each path below the audio folder; `.` for that folder itself.

    Words beside a date, as in `ridge/20241104_STUDY`, are part of the site only if they tell folders apart.
    """
    parts = {name: _split(name.replace("\\", "/").rpartition("/")[0]) for name in names}
    words_below = defaultdict(set)
    for above, words, _ in parts.values():
        words_below[above].add(words)
    sites = {}
    for name, (above, words, below) in parts.items():
        tell_apart = not above or len(words_below[above]) > 1
        sites[name] = "/".join(filter(None, [above, words if tell_apart else "", below])) or "."
    return sites


def _split(folder: str) -> tuple[str, str, str]:
    """The folders above the first dated one, the other words in that one's name, and the undated rest below it."""
    date = _DATE.search(folder)
    if not date:
        return folder, "", ""
    above, _, before = folder[: date.start()].rpartition("/")
    after, _, below = folder[date.end() :].partition("/")
    words = _COORDINATES.sub("", before.rstrip(" _-.") + after).strip(" _-.")
    return above, words, "/".join(filter(None, _split(below)))
