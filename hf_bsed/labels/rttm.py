"""NIST RTTM files, whose speakers become labels."""

import re

from .collected import Collected
from .text import parse_number

SIGNATURE = re.compile(
    r"^[ \t]*(SPEAKER|SPKR-INFO)[ \t]+\S+[ \t]+\S+[ \t]+\S+[ \t]+\S+[ \t]+<NA>", re.MULTILINE | re.IGNORECASE
)


def parse_rttm(text: str, out: Collected) -> None:
    """Read the SPEAKER lines."""
    for number, line in enumerate(text.split("\n"), 1):
        fields = line.split()
        place = f"line {number}"
        if not fields or fields[0].startswith((";;", "#")):
            continue
        if fields[0].upper() != "SPEAKER":
            out.warn(place, "lines other than SPEAKER lines are left out.")
            continue
        start, duration = map(parse_number, fields[3:5]) if len(fields) >= 8 else (None, None)
        if start is None or duration is None:
            raise out.error(place, "expected: SPEAKER file channel onset duration <NA> <NA> name.")
        out.add(place, fields[1], fields[7], start, round(start + duration, 9))
