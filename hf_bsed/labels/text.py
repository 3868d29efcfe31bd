"""Text as people save it: encodings, times, and cells that a spreadsheet would run."""

import codecs
import gzip
import logging
import re
import unicodedata
import zlib
from pathlib import Path
from typing import Any

from ..core.errors import LabelError

logger = logging.getLogger(__name__)

MAX_BYTES = 256 * 2**20
MAX_SECONDS = 1e8

_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"\d{1,3}([,. '\u2019\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]?\d(?:[.,]\d*)?)", re.ASCII)
_FORMULA = re.compile(r"'*[=+\-@]")


def _open(path: Path) -> Any:
    return gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb")


def first_line(path: Path) -> str:
    """The ASCII letters of a file's first line, whatever its encoding; empty if it cannot be read."""
    try:
        with _open(path) as file:
            return file.readline(2000).decode("ascii", "ignore").replace("\0", "")
    except (OSError, EOFError, zlib.error):
        return ""


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text with `\\n` line ends. It may be gzipped."""
    try:
        with _open(path) as file:
            data = b"" if path.stat().st_size > MAX_BYTES else file.read(MAX_BYTES + 1)
        if max(len(data), path.stat().st_size) > MAX_BYTES:
            raise LabelError(f"{path}: it is larger than {MAX_BYTES // 2**20} MB, the limit for a label file.")
        text = data.decode(encoding) if encoding else _decode(data, path)
    except (OSError, EOFError, zlib.error, UnicodeError, LookupError) as error:
        raise LabelError(f"{path}: {getattr(error, 'strerror', None) or error}.") from error
    if "\0" in text:
        advice = " Save the spreadsheet as CSV." * data.startswith((b"PK", b"\xd0\xcf"))
        raise LabelError(f"{path}: it is not a text file.{advice}")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def _decode(data: bytes, path: Path) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    head = data[:400]
    for zeros, others, name in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and not others.count(0):
            return data.decode(name)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if b"\0" in data:
            return "\0"
        logger.warning("%s is not UTF-8 and was read as Windows-1252. If letters look wrong, name its encoding.", path)
        return data.decode("cp1252")


def parse_number(cell: str) -> float | None:
    """A number with a decimal point or comma, a time as `[h:]mm:ss.f`, or `None`."""
    if len(cell) > 40:
        return None
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    cell = re.sub(r"\s*s(ecs?|econds)?$", "", unicodedata.normalize("NFKC", cell))
    if not _NUMBER.fullmatch(cell) and (grouped := _GROUPED.fullmatch(cell)):
        cell = cell.replace(grouped[1], "")
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    if clock := _CLOCK.fullmatch(cell):
        return round(3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", ".")), 9)
    return None


def guard(text: str) -> str:
    """Text for one cell: on one line, and behind an apostrophe if a spreadsheet would take it for a formula."""
    text = re.sub(r"[\x00-\x1f\x7f]+", " ", text).strip()
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(cell: str) -> str:
    """The inverse of `guard`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
