"""Splitting a table into cells, whatever separates them, and recognising its header."""

import csv
import io
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..core.errors import LabelError
from .text import parse_number, read_text, unguard

#: What a column can mean, with its usual names in order of preference.
_NAMES = {
    "filename": "filename file beginfile audiofile audiofilename soundfile wavfile audio audiopath filepath path "
    "beginpath recording wav clip fname segmentid fileid infile",
    "start": "onset start starttime begintime begin onsettime eventonset eventstart from tmin xmin tstart "
    "t0 time timestamp",
    "end": "offset end endtime stop stoptime offsettime eventoffset eventend finish to tmax xmax tend t1",
    "duration": "duration deltatime dur length eventduration",
    "label": "eventlabel label class classname labelname event eventname eventtype eventclass species annotation "
    "soundtype calltype commonname speciescode category labels tag tags sound call syllable speaker type name "
    "text description",
    "score": "score confidence probability prob",
    "group": "group",
    "selection": "selection",
    "file_offset": "fileoffset",
}
_MEANINGS = {name: (meaning, rank) for meaning, names in _NAMES.items() for rank, name in enumerate(names.split())}
_UNITS = {"": 1.0, "s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "inseconds": 1.0, "mmss": 1.0, "hhmmss": 1.0}
_UNITS |= {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "min": 60.0, "minutes": 60.0}
_TIMES = ("start", "end", "duration", "file_offset")
_SEPARATORS = ("\t", ";", "|", ",", " ")


class Row(NamedTuple):
    """A row's cells, trimmed and without empty ones at the end. `place` says where it is, for messages."""

    place: str
    cells: list[str]


class Column(NamedTuple):
    """Where a column is, how usual its name is for its meaning (0 is best), and its unit in seconds."""

    position: int
    rank: int
    scale: float = 1.0


def plain(name: str) -> str:
    """A header cell without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def meanings(cells: Sequence[str]) -> dict[str, list[Column]]:
    """The columns of a header that could serve each meaning, best first."""
    found: dict[str, list[Column]] = {}
    for position, name in enumerate(map(plain, cells)):
        for unit, scale in _UNITS.items():
            meaning, rank = _MEANINGS.get(name.removesuffix(unit), ("", 0))
            if meaning and name.endswith(unit) and (not unit or meaning in _TIMES):
                found.setdefault(meaning, []).append(Column(position, rank, scale))
                break
    return {meaning: sorted(columns, key=lambda column: column.rank) for meaning, columns in found.items()}


def _cells(line: str, separator: str) -> list[str]:
    if '"' in line:
        try:
            return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:
            pass  # Audacity and Raven do not quote, so a stray quote is part of the label
    return line.split() if separator == " " else line.split(separator)


def _fit(lines: Sequence[str], separator: str) -> tuple[bool, int, bool]:
    """Whether the separator reveals a header, how many rows it gives two numbers, and whether it occurs at all."""
    rows = [[cell.strip() for cell in _cells(line, separator)] for line in lines]
    numbers = [sum(parse_number(cell) is not None for cell in row[:50]) for row in rows]
    titles = [meanings(row[:200]) for row, count in zip(rows[:20], numbers, strict=False) if not count]
    timed = sum(count >= 2 for count in numbers)
    has_header = any(len(title) >= 2 for title in titles) and (
        separator != " " or not any(s in lines[-1] for s in "\t;,")
    )
    return has_header and (timed > 0 or separator != " "), timed, any(len(row) > 1 for row in rows)


def split_rows(text: str, path: Path) -> tuple[list[Row], str]:
    """The rows that are not empty, and the separator."""
    lines = ["" if re.fullmatch(r"```\w*", line) else line for line in text.split("\n")]  # pasted Markdown fences
    if stated := re.fullmatch(r'"?sep=([\t;|,])"?', lines[0]):  # Excel's hint
        separator, lines[0] = stated[1], ""
    else:
        sample = [line[:10_000] for line in lines[:300] if line.strip() and not line.startswith("\\")] or [""]
        fits = {separator: _fit(sample, separator) for separator in _SEPARATORS}
        most = max(timed for _, timed, _ in fits.values())
        # The first separator that fits nearly as well as any: one broken row must not tip the choice.
        separator = max(fits, key=lambda s: (2 * fits[s][1] >= most, fits[s][0], 5 * fits[s][1] > 2 * most, fits[s][2]))
    if separator in "\t ":
        parsed = [(number, _cells(line, separator)) for number, line in enumerate(_join_quoted(lines, separator), 1)]
    else:  # here a quoted cell may span lines
        reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
        parsed, ended = [], 0
        try:
            for cells in reader:
                if reader.line_num > ended + 1 and not _quotes_close(lines[ended : reader.line_num], separator):
                    raise csv.Error("a quote opens here and never closes")
                parsed.append((ended + 1, cells))
                ended = reader.line_num
        except csv.Error as error:
            raise LabelError(f"{path}, line {ended + 1}: {error}.") from error
    rows = []
    for number, cells in parsed:
        cells = [unguard(cell.strip()) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(f"line {number}", cells))
    return rows, separator


def _join_quoted(lines: list[str], separator: str) -> list[str]:
    """Rejoin a quoted cell that a line break divides, unless its second part looks like a row of its own."""
    joined = list(lines)
    for index, pair in enumerate(itertools.pairwise(lines)):
        if all(line.count('"') % 2 for line in pair) and not _quotes_close(pair[:1], separator):
            rest = pair[1].partition('"')[0]
            if separator not in rest and _quotes_close(pair, separator):
                joined[index : index + 2] = "\n".join(pair), ""
    return joined


def _quotes_close(lines: Sequence[str], separator: str) -> bool:
    try:
        list(csv.reader(["\n".join(lines)], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def read_records(path: Path, required: Sequence[str]) -> list[dict[str, str]]:
    """A table with a header that has the `required` meanings. Other columns go by their names in lower case."""
    rows, _ = split_rows(read_text(path), path)
    for index, header in enumerate(rows[:50]):
        found = meanings(header.cells)
        if all(meaning in found for meaning in required):
            names = [re.sub(r"\W+", "_", cell.lower()) for cell in header.cells]
            for meaning in required:
                names[found[meaning][0].position] = meaning
            for row in rows[index + 1 :]:
                if len(row.cells) > len(names):
                    raise LabelError(f"{path}, {row.place}: {len(row.cells)} cells under a header of {len(names)}.")
            return [
                {**dict.fromkeys(names, ""), **dict(zip(names, row.cells, strict=False))} for row in rows[index + 1 :]
            ]
    raise LabelError(f"{path}: found no header with the columns {', '.join(required)}.")
