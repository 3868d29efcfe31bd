"""The layout of a table without a header, told from its values."""

import math
import re

from .collected import Collected
from .columns import Column
from .filenames import is_audio_name
from .layout import TableLayout
from .rows import Row, filled, time_pair
from .text import parse_number

_ADD_HEADER = "Add a header that names them, such as: onset, offset, label."
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]|#{3,}")
_AUDACITY_TIME = re.compile(r"\d+[.,]\d{6}")


def is_comment(row: Row) -> bool:
    first = row.cells[0]
    if not first.startswith("#") or (len(row.cells) > 1 and _SPREADSHEET_ERROR.fullmatch(first)):
        return False
    return time_pair(row.cells[1:]) is None and not is_audio_name(first)


def guess_layout(rows: list[Row], first: int, out: Collected, separator: str) -> tuple[list[Row], TableLayout]:
    """The rows that are no titles, and their layout. `first` is the first row with two numbers.

    The layout is `[file [scene]] start end label [score]`, `[file] label start end`, or ELAN's.
    """
    start = time_pair(rows[first].cells) or 0
    for row in rows[:first]:
        if any(parse_number(cell) is not None for cell in row.cells[start : start + 2]) and len(row.cells) > start + 2:
            raise out.error(row.place, f"expected two times in {row.cells}.")
        if not is_comment(row) and not is_audio_name(row.cells[0]):
            out.warn(row.place, f"skipped as a title: {' '.join(row.cells)[:100]}")
    rows = [row for i, row in enumerate(rows) if not is_comment(row) and (i >= first or is_audio_name(row.cells[0]))]
    timed = [row for row in rows if len(row.cells) > start + 1]
    if not timed:
        raise out.error("line 1", "every row with times is a comment.")
    if layout := _with_repeated_times(timed, start, out):
        return rows, layout
    _check_third_number(timed, start, out)
    label_first = start > 0 and all(len(row.cells) <= start + 2 for row in rows)
    label_first = label_first and not is_audio_name(timed[0].cells[start - 1])
    layout = TableLayout({"start": Column(start), "end": Column(start + 1)}, [start - 1 if label_first else start + 2])
    if start > label_first:
        layout.columns["filename"] = Column(0)
        out.may_be_tiers = not any(is_audio_name(row.cells[0]) for row in rows)
        if start == 2 and out.may_be_tiers and not filled(rows, 1):  # ELAN's tier and empty participant
            layout.further["tier"] = layout.columns.pop("filename").position
    if not label_first:
        layout.further |= {f"column {position + 1}": position for position in range(1, start)}
    if separator == " ":
        rows = [row._replace(cells=[*row.cells[: start + 2], " ".join(row.cells[start + 2 :])]) for row in rows]
    for row in rows:
        extra = row.cells[start + 3 :]
        score = parse_number(extra[0]) if len(extra) == 1 else None
        if score is not None and 0 <= score <= 1 and parse_number(row.cells[start + 2]) is None:
            layout.columns["score"] = Column(start + 3)
        elif extra:
            raise out.error(row.place, f"cannot tell what the columns of {row.cells[:12]} mean. {_ADD_HEADER}")
        elif len(row.cells) <= start and not is_audio_name(row.cells[0]) and len(row.cells[0].split()) > 1:
            raise out.error(row.place, f"expected two times in {row.cells}.")
    return rows, layout


def _numbers(rows: list[Row], position: int) -> list[float]:
    """A column's values if all of them are numbers, else nothing."""
    numbers = []
    for row in rows:
        if (number := parse_number(row.cell(position))) is None:
            return []
        numbers.append(number)
    return numbers


def _agree(first: list[float], second: list[float], scale: float = 1.0) -> bool:
    return bool(first and second) and all(
        math.isclose(a, b * scale, abs_tol=0.0021) for a, b in zip(first, second, strict=True)
    )


def _with_repeated_times(rows: list[Row], start: int, out: Collected) -> TableLayout | None:
    """ELAN's export: the start, the end and perhaps the duration, each in the same notations, and then the label."""
    if not _numbers(rows, start + 2):
        return None
    values = [_numbers(rows, position) for position in range(start, start + 9)]
    for notations in (3, 2, 1):
        if not all(values[: 2 * notations]) or not all(
            _agree(values[first], values[first + other], scale)
            for other in range(1, notations)
            for scale in [1.0 if _agree(values[notations], values[notations + other]) else 1e-3]
            for first in (0, notations)
        ):
            continue
        lengths = [end - begin for begin, end in zip(values[0], values[notations], strict=True)]
        label = start + notations * (2 + _agree(lengths, values[2 * notations]))
        if label == start + 2 or not filled(rows, label):
            continue
        layout = TableLayout({"start": Column(start), "end": Column(start + notations)}, [label])
        last = max(len(row.cells) for row in rows) - 1
        if last > label:
            if not all(is_audio_name(cell) or cell.lower().endswith(".eaf") for cell in filled(rows, last)):
                return None
            layout.columns["filename"] = Column(last)
        elif start and (start == notations == 1 or is_audio_name(rows[0].cells[0])):
            layout.columns["filename"] = Column(0)
            out.may_be_tiers = not is_audio_name(rows[0].cells[0])
        if start and layout.columns.get("filename") != Column(0):
            layout.further["tier"] = 0
        return layout
    return None


def _check_third_number(rows: list[Row], start: int, out: Collected) -> None:
    """Three numbers are a start, an end and a label only if they can be nothing else."""
    ends = _numbers(rows, start + 1)
    thirds = _numbers(rows, start + 2)
    if not (ends and thirds):
        return
    if [all(_AUDACITY_TIME.fullmatch(row.cell(start + i)) for row in rows) for i in range(3)] == [True, True, False]:
        return
    first_counts, third_counts = (all(re.fullmatch(r"-?\d+", row.cell(i)) for row in rows) for i in (start, start + 2))
    if not third_counts or (first_counts and all(a <= b for a, b in zip(ends, thirds, strict=True))):
        cause = f"cannot tell which of the numbers {', '.join(rows[0].cells[start : start + 3])} are the times."
        raise out.error(rows[0].place, f"{cause} {_ADD_HEADER}")
