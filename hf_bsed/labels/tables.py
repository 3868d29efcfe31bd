"""Event tables: DCASE and CSV with or without a header, Audacity label tracks and Raven selection tables."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PureWindowsPath

from ..audio.containers import SUFFIXES
from .collected import UNNAMED, Collected
from .rows import Column, Row, meanings, plain, split_rows
from .text import parse_number

_MISSING = {"", "nan", "na", "n/a", "null", "none", "-"}
_RAVEN_OWN = re.compile(r"view|channel|(begin|end)(file|path|date|clock|hour|sample).*")
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def parse_table(text: str, out: Collected, label_column: str | None) -> None:
    """Read any delimited table of events."""
    rows, separator = split_rows(text, out.path)
    parse_rows([row for row in rows if row.cells[0] != "\\"], out, label_column, separator)  # Audacity's frequencies


def _is_audio_name(cell: str) -> bool:
    return PureWindowsPath(cell).suffix.lower() in SUFFIXES


def _time_pair(cells: Sequence[str]) -> int | None:
    """The position of the first two numbers in a row."""
    is_number = [parse_number(cell) is not None for cell in cells[:50]]
    return next((i for i in range(len(is_number) - 1) if is_number[i] and is_number[i + 1]), None)


def parse_rows(rows: list[Row], out: Collected, label_column: str | None, separator: str = "\t") -> None:
    """Find the header, or the columns' meaning if there is none, and collect the events."""
    for index, row in enumerate(rows):
        found = meanings(row.cells[:1000])
        if "start" in found and ("end" in found or "duration" in found) and _time_pair(row.cells) is None:
            return _with_header(row, rows[index + 1 :], found, out, label_column, separator)
        if _time_pair(row.cells) is not None:
            return _without_header(rows, index, out, separator)
    if rows:
        cause = "found no start and end times. Labels for whole clips (weak labels) cannot be used."
        raise out.error(rows[0].place, f"{cause} The row holds: {', '.join(rows[0].cells)[:200]}")
    out.add_recording(UNNAMED)


def _label_position(
    header: Row, rows: list[Row], found: dict[str, list[Column]], out: Collected, wanted: str | None
) -> int:
    listing = f"The columns are: {', '.join(header.cells)}. Name one with --label-column."
    names = [plain(cell) for cell in header.cells]
    if wanted is not None:
        if plain(wanted) not in names:
            raise out.error(header.place, f"there is no column {wanted!r}. {listing}")
        return names.index(plain(wanted))

    def values(position: int) -> list[str]:
        return [row.cells[position] for row in rows if position < len(row.cells) and row.cells[position]]

    known = [column.position for column in found.get("label", [])]
    filled = [position for position in known if values(position)]
    if filled:
        if names.count(names[filled[0]]) > 1:
            raise out.error(header.place, f"two columns are called {header.cells[filled[0]]!r}.")
        if len(filled) > 1:
            out.warn(header.place, f"labels are taken from {header.cells[filled[0]]!r}. {listing}")
        return filled[0]
    taken = {column.position for columns in found.values() for column in columns}
    spare = [i for i, name in enumerate(names) if i not in taken and not _RAVEN_OWN.fullmatch(name)]
    texts = [i for i in spare if any(parse_number(value) is None for value in values(i))]
    if len(texts) == 1:
        out.warn(header.place, f"labels are taken from {header.cells[texts[0]]!r}.")
        return texts[0]
    if known and not texts:
        return known[0]
    raise out.error(header.place, f"cannot tell which column holds the labels. {listing}")


def _with_header(
    header: Row,
    rows: list[Row],
    found: dict[str, list[Column]],
    out: Collected,
    label_column: str | None,
    separator: str,
) -> None:
    rows = [row for row in rows if row.cells != header.cells and not _is_comment(row)]
    columns = {meaning: options[0] for meaning, options in found.items()}
    for meaning in ("start", "end", "filename"):
        if len(found.get(meaning, [])) > 1 and found[meaning][0].rank == found[meaning][1].rank:
            raise out.error(header.place, f"two columns could be the {meaning}: {', '.join(header.cells)}.")
    if "filename" not in columns:  # under any other name, a column of audio file names is still that
        places = (i for i, cell in enumerate(rows[0].cells if rows else []) if _is_audio_name(cell))
        if (position := next(places, None)) is not None:
            found["filename"] = [columns.setdefault("filename", Column(position, 0))]
    is_raven = "begintime" in plain(header.cells[columns["start"].position])
    if "filename" not in columns or (is_raven and not rows):
        out.add_recording(UNNAMED)
    if not rows:
        return
    label = _label_position(header, rows, found, out, label_column)
    columns["label"] = Column(label, 0)
    for index, row in enumerate(rows):
        if len(row.cells) > len(header.cells):
            if separator != " " or label != len(header.cells) - 1:
                cause = f"{len(row.cells)} cells under a header of {len(header.cells)}."
                raise out.error(row.place, f"{cause} Put quotes around cells that hold {separator!r}.")
            rows[index] = Row(row.place, [*row.cells[:label], " ".join(row.cells[label:])])
    _collect(rows, columns, out, is_raven)


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and _time_pair(row.cells[1:]) is None and not _is_audio_name(row.cells[0])


def _without_header(rows: list[Row], first: int, out: Collected, separator: str) -> None:
    """`[file [scene]] start end label [score]`, or `[file] label start end`."""
    start = _time_pair(rows[first].cells) or 0
    for row in rows[:first]:
        if any(parse_number(cell) is not None for cell in row.cells[start : start + 2]) and len(row.cells) > start + 2:
            raise out.error(row.place, f"expected two times in {row.cells}.")
        if not _is_comment(row) and not _is_audio_name(row.cells[0]):
            out.warn(row.place, f"skipped as a title: {' '.join(row.cells)[:100]}")
    rows = [
        row
        for index, row in enumerate(rows)
        if not _is_comment(row) and (index >= first or _is_audio_name(row.cells[0]))
    ]
    label_first = start > 0 and all(len(row.cells) <= start + 2 for row in rows)
    label_first = label_first and not _is_audio_name(
        next(row.cells[start - 1] for row in rows if len(row.cells) > start)
    )
    columns = {
        "start": Column(start, 0),
        "end": Column(start + 1, 0),
        "label": Column(start - 1 if label_first else start + 2, 0),
    }
    if start > label_first:
        columns["filename"] = Column(0, 0)
    if separator == " ":
        rows = [Row(row.place, [*row.cells[: start + 2], " ".join(row.cells[start + 2 :])]) for row in rows]
    for row in rows:
        extra = row.cells[start + 3 :]
        score = parse_number(extra[0]) if len(extra) == 1 else None
        if score is not None and 0 <= score <= 1 and parse_number(row.cells[start + 2]) is None:
            columns["score"] = Column(start + 3, 0)
            continue
        if extra:
            raise out.error(
                row.place, f"cannot tell what the columns of {row.cells[:12]} mean. Add a header: onset, offset, label."
            )
        if len(row.cells) <= start and not _is_audio_name(row.cells[0]) and len(row.cells[0].split()) > 1:
            raise out.error(row.place, f"expected two times in {row.cells}.")
    _collect(rows, columns, out, is_raven=False)


def _check_decimal_marks(rows: list[Row], positions: list[int], out: Collected) -> None:
    """Among numbers with decimal points, 1,234 may be a thousand and more; and the other way round."""
    cells = [(row.place, row.cells[i]) for row in rows for i in positions if i < len(row.cells)]
    marks = Counter(max(",.", key=cell.rfind) for _, cell in cells if "," in cell or "." in cell)
    if len(marks) > 1:
        rarer = marks.most_common()[1][0]
        for place, cell in cells:
            if rarer in cell and _MAYBE_THOUSANDS.fullmatch(cell):
                raise out.error(
                    place, f"{cell} is ambiguous, as the file uses both decimal points and commas. Use one."
                )


def _collect(rows: list[Row], columns: dict[str, Column], out: Collected, is_raven: bool) -> None:
    _check_decimal_marks(
        rows, [columns[name].position for name in ("start", "end", "duration") if name in columns], out
    )
    selections: set[tuple[str, ...]] = set()
    for row in rows:
        cell = {name: row.cells[c.position] if c.position < len(row.cells) else "" for name, c in columns.items()}
        name = cell.get("filename", UNNAMED)
        if "filename" in columns and not name:
            raise out.error(row.place, "the file name is missing.")
        if name.lower() in ("total", "sum") and not cell["label"]:
            out.warn(row.place, "a spreadsheet's row of totals is left out.")
            continue
        if cell.get("group"):
            out.groups[name] = cell["group"]
        if name and all(cell.get(key, "").lower() in _MISSING for key in ("start", "end", "label")):
            out.add_recording(name)
            continue
        start = _number(cell, "start", columns, row, out)
        has_end = "duration" not in columns or cell.get("end")
        end = (
            _number(cell, "end", columns, row, out)
            if has_end
            else round(start + _number(cell, "duration", columns, row, out), 9)
        )
        if is_raven:
            if (
                key := tuple(cell.get(k, "") for k in ("selection", "filename", "start", "end", "label"))
            ) in selections:
                continue  # one selection is listed once for each view
            selections.add(key)
            if name and cell.get("file_offset"):
                offset = _number(cell, "file_offset", columns, row, out)
                if abs(offset - start) > 1e-3:  # Raven rounds the offset, so the begin time is better where they agree
                    start, end = offset, round(offset + end - start, 9)
            elif name and out.events.keys() - {name}:
                raise out.error(row.place, "the table spans several files, so it needs the column 'File Offset (s)'.")
        score = parse_number(cell.get("score", ""))
        if cell.get("score") and (score is None or not math.isfinite(score)):
            out.warn(row.place, "scores that are not numbers are ignored.")
            score = None
        out.add(row.place, name, cell["label"], start, end, score)


def _number(cell: dict[str, str], name: str, columns: dict[str, Column], row: Row, out: Collected) -> float:
    value = parse_number(cell[name])
    if value is None:
        raise out.error(row.place, f"the {name} {cell[name][:60]!r} is not a time in seconds or as mm:ss.f.")
    return value if columns[name].scale == 1 else round(value * columns[name].scale, 9)
