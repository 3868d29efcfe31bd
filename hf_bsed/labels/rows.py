"""Splitting a table into cells, whatever separates them."""

import csv
import io
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import LabelError
from .columns import meanings
from .text import parse_number, read_text, unguard

#: What people and programs put in a cell that has no value, in lower case.
MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-"])
#: A list of records in a cell, whose own commas and spaces separate nothing.
_RECORDS = re.compile(r"\[ *\{(.*\} *\]|.*)")
_SEPARATORS = ("\t", ";", "|", ",", " ")


class Row(NamedTuple):
    """A row's cells, trimmed and without empty ones at the end.

    `place` says where it is, for messages. `values` holds extra columns whose values are not text.
    """

    place: str
    cells: list[str]
    values: Mapping[str, Any] = {}

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


def filled(rows: Sequence[Row], position: int) -> list[str]:
    """The cells of a column that are not empty."""
    return [cell for row in rows if (cell := row.cell(position))]


def time_pair(cells: Sequence[str]) -> int | None:
    """The position of the first two numbers in a row."""
    is_number = [parse_number(cell) is not None for cell in cells[:50]]
    return next((i for i in range(len(is_number) - 1) if is_number[i] and is_number[i + 1]), None)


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


def _separator_of_words(lines: Sequence[str]) -> str:
    """The separator of a table without times, in which numbers are part of the text."""
    sample = [line for line in lines[:300] if line.strip()]
    divided = {separator: sum(len(_cells(line, separator)) > 1 for line in sample) for separator in _SEPARATORS}
    return next((separator for separator in _SEPARATORS[:-1] if 2 * divided[separator] >= len(sample)), " ")


def split_rows(text: str, path: Path, has_times: bool = True) -> tuple[list[Row], str]:
    """The rows that are not empty, and the separator."""
    lines = text.split("\n")
    if stated := re.fullmatch(r'"?sep=([\t;|,])"?', lines[0]):  # Excel's hint
        separator = stated[1]
        lines[0] = ""
    elif not has_times:
        separator = _separator_of_words(lines)
    else:
        sample = [line[:10_000] for line in lines[:300] if line.strip() and not line.startswith("\\")] or [""]
        sample = [_RECORDS.sub("records", line) for line in sample]
        fits = {separator: _fit(sample, separator) for separator in _SEPARATORS}
        if any(fits[s][0] and all(s in line for line in sample[-5:]) for s in _SEPARATORS[:-1]) and not fits[" "][0]:
            del fits[" "]  # numbers among the words of a cell are no times
        most = max(timed for _, timed, _ in fits.values())
        # The first separator that fits nearly as well as any: one broken row must not tip the choice.
        separator = max(fits, key=lambda s: (2 * fits[s][1] >= most, fits[s][0], 5 * fits[s][1] > 2 * most, fits[s][2]))
    if separator in "\t ":
        parsed = [(number, _cells(line, separator)) for number, line in enumerate(_join_quoted(lines, separator), 1)]
    else:  # here a quoted cell may span lines
        reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
        parsed = []
        ended = 0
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
        cells = [unguard(cell) for cell in _trim(cells, lines[number - 1])]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(f"line {number}", cells))
    return rows, separator


def _trim(cells: list[str], line: str) -> list[str]:
    """Cells without stray spaces. A row's only padded cell keeps its leading ones if quotes protect them."""
    trimmed = [cell.strip() for cell in cells]
    if '" ' in line:
        padded = [index for index, cell in enumerate(cells) if cell != trimmed[index]]
        if len(padded) == 1 and parse_number(trimmed[padded[0]]) is None:
            cell = cells[padded[0]]
            if cell == cell.rstrip() and '"' + cell.replace('"', '""') + '"' in line:
                trimmed[padded[0]] = cell
    return trimmed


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


def read_records(path: Path, required: Sequence[str], has_times: bool = True) -> list[dict[str, str]]:
    """A table with a header that has the `required` meanings. Other columns go by their names in lower case."""
    rows, _ = split_rows(read_text(path), path, has_times)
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
