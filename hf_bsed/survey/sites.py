"""Which site a recording is from: its folder, less what recorders add to it for each day."""

from collections import defaultdict
from collections.abc import Iterable

from ..audio.dated_folders import split_at_date


def sites_of(names: Iterable[str]) -> dict[str, str]:
    """The site of each path below the audio folder; `.` for that folder itself.

    Words beside a date, as in `ridge/20241104_STUDY`, are part of the site only if they tell folders apart.
    """
    parts = {name: split_at_date(name.replace("\\", "/").rpartition("/")[0]) for name in names}
    words_below = defaultdict(set)
    for above, words, _ in parts.values():
        words_below[above].add(words)
    sites = {}
    for name, (above, words, below) in parts.items():
        tell_apart = not above or len(words_below[above]) > 1
        sites[name] = "/".join(filter(None, [above, words if tell_apart else "", below])) or "."
    return sites
