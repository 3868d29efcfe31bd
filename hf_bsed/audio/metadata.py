"""What recorders write into their files: the start, time expansion, and whether quiet stretches were left out."""

import contextlib
import datetime as dt
import re
import struct
from typing import NamedTuple

from . import riff
from .binary import View, opened
from .containers import audio_track
from .zones import parse_offset

#: A recorder whose clock was never set counts from 1970.
FIRST_YEAR = 1971
_MAX_CHUNK_SIZE = 1 << 22
_WAMD_START = 0x05
_WAMD_EXPANSION = 0x0F
# metamoth refuses the comments of newer firmware, and takes UTC-3:30 for UTC-2:30.
_AUDIOMOTH = re.compile(r"Recorded at (\d\d:\d\d:\d\d(?:\.\d+)?) (\d\d)/(\d\d)/(\d{4})(?: \((UTC[-+\d:]*)\))?")
_TRIGGER = re.compile(r"Amplitude threshold|Frequency trigger")
_TIMESTAMP = re.compile(r"(\d{4})\D?(\d\d)\D?(\d\d)[T ]+(\d\d)\D?(\d\d)\D?(\d\d)([.,]\d+)? ?(.*)", re.IGNORECASE)


class Metadata(NamedTuple):
    """`expansion` is how many times slower than life the file plays."""

    start: dt.datetime | None = None
    expansion: float = 1.0
    is_triggered: bool = False


def read_metadata(path: str) -> Metadata:
    """Of several stated starts, the first that has a time zone is taken, else the first of all."""
    with opened(path, path) as file:
        guano = _guano_fields(_chunk(file, b"guan").decode(errors="replace"))
        wamd = _wamd_fields(_chunk(file, b"wamd"))
        with audio_track(file, path, None) as (container, stream):
            tags = {key.lower(): text for key, text in {**stream.metadata, **container.metadata}.items()}
            rate = stream.codec_context.sample_rate
    guano = guano or _guano_fields(tags.get("guano", ""))
    comment = tags.get("comment", "")
    bext_date = tags.get("origination_date", tags.get("date"))
    bext_time = tags.get("origination_time", tags.get("creation_time"))
    stated = [
        _timestamp(guano.get("timestamp", "")),
        _timestamp(wamd.get(_WAMD_START, b"").decode(errors="replace")),  # Wildlife Acoustics
        _audiomoth_start(comment),
        _timestamp(tags.get("recordingstart", "")),  # Frontier Labs
        _timestamp(tags.get("com.apple.quicktime.creationdate", "")),
        _timestamp(f"{bext_date} {bext_time}"),
    ]
    starts = [start for start in stated if start and start.year >= FIRST_YEAR]
    start = min(starts, key=lambda start: start.tzinfo is None, default=None)
    return Metadata(start, _expansion(guano, wamd, rate), bool(_TRIGGER.search(comment)))


def _chunk(file: View, name: bytes) -> bytes:
    for chunk in riff.chunks(file):
        if chunk.name == name:
            return file.at(chunk.start, min(chunk.size, _MAX_CHUNK_SIZE))
    return b""


def _guano_fields(text: str) -> dict[str, str]:
    """By name, in lower case. The package `guano` fails on float samples, and on times with seven decimals."""
    lines = (line.partition(":") for line in text.replace("\0", "").splitlines())
    return {name.strip().lower(): value.strip() for name, _, value in lines}


def _wamd_fields(data: bytes) -> dict[int, bytes]:
    fields = {}
    position = 0
    while position + 6 <= len(data):
        key, size = struct.unpack_from("<HI", data, position)
        fields[key] = data[position + 6 : position + 6 + size]
        position += 6 + size
    return fields


def _expansion(guano: dict[str, str], wamd: dict[int, bytes], file_rate: int) -> float:
    if _positive(guano.get("samplerate", "")) == file_rate:  # the file plays at the rate at which it was recorded
        return 1.0
    in_wamd = int.from_bytes(wamd.get(_WAMD_EXPANSION, b"")[:2], "little")
    return _positive(guano.get("te", "")) or float(in_wamd) or 1.0


def _positive(text: str) -> float | None:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < 1e9:
            return float(text)
    return None


def _timestamp(text: str) -> dt.datetime | None:
    found = _TIMESTAMP.fullmatch(text.strip("\0 "))
    if not found:
        return None
    year, month, day, hour, minute, second, fraction, zone = found.groups("")
    with contextlib.suppress(ValueError):
        time = dt.datetime.fromisoformat(f"{year}-{month}-{day}T{hour}:{minute}:{second}{fraction}")
        return time.replace(tzinfo=parse_offset(zone) if zone else None)
    return None


def _audiomoth_start(comment: str) -> dt.datetime | None:
    found = _AUDIOMOTH.match(comment)
    if not found:
        return None
    time, day, month, year, zone = found.groups("")
    return _timestamp(f"{year}-{month}-{day} {time}{zone}")
