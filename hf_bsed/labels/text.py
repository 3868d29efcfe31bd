"""Text as people save it: encodings, times, and cells that a spreadsheet would run."""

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
_FORMULA = re.compile(r"'* *[=+\-@]")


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
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise LabelError(f"{path}: it is not a text file. Save the spreadsheet as CSV.")
        text = data.decode(encoding) if encoding else _decode(data, path)
    except (OSError, EOFError, zlib.error, UnicodeError, LookupError) as error:
        raise LabelError(f"{path}: {getattr(error, 'strerror', None) or error}.") from error
    if "\0" in text:
        raise LabelError(f"{path}: it is not a text file.")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text  # pasted Markdown fences


def _decode(data: bytes, path: Path) -> str:
    from charset_normalizer import from_bytes

    # Given a free choice, it reads short files in UTF-8 or Windows-1252 as UTF-16, and some in UTF-8 as Windows-1252.
    is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff")) or 10 * data.count(0) > len(data)
    allowed = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"] if is_wide else ["utf_8", "cp1252"]
    matches = from_bytes(data, cp_isolation=allowed, threshold=100, preemptive_behaviour=False)
    match = min(matches, key=lambda match: (match.encoding == "cp1252", "\n" not in str(match)), default=None)
    if match is None:
        raise LabelError(f"{path}: it is not a text file in UTF-8, UTF-16 or Windows-1252. Name its --encoding.")
    if match.encoding == "cp1252":
        logger.warning("%s is not UTF-8 and was read as Windows-1252. If letters look wrong, name its encoding.", path)
    return str(match)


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


def printable(text: str) -> str:
    """Text that UTF-8 can hold: the stray bytes of a file name in another encoding become `%E9` and the like."""
    return text if text.isascii() else re.sub("[\ud800-\udfff]", lambda match: f"%{ord(match[0]) & 0xFF:02X}", text)


def one_line(text: str) -> str:
    """Text as a table's cell holds it, with a space for tabs, line breaks and other control characters."""
    return re.sub(r"[\x00-\x1f\x7f]+", " ", printable(text))


def guard(text: str) -> str:
    """Text for one cell: on one line, and behind an apostrophe if a spreadsheet would take it for a formula."""
    text = one_line(text).rstrip()
    return f"'{text}" if _FORMULA.match(text) else text


def quote(cell: str, separator: str) -> str:
    """A cell in quotes if a reader would otherwise divide or trim it."""
    needed = separator in cell or '"' in cell or cell.startswith(" ")
    return '"' + cell.replace('"', '""') + '"' if needed else cell


def unguard(cell: str) -> str:
    """The inverse of `guard`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
