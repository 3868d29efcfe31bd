"""Tables of frame scores, as `sed_scores_eval` lays them out: onset, offset, then a column for each label."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.errors import LabelError
from ..core.paths import PathLike
from .collected import clean_label
from .columns import COUNTER, SAMPLES, has_times, meaning_of, meanings, plain
from .headerless import is_comment
from .rows import MISSING, Row, filled, split_rows
from .text import guard, parse_number, quote, read_text

#: The lines in which the header is sought and the columns are judged.
_HEAD = 30
_BLOCK = 1000


class FrameScores(NamedTuple):
    """`scores` is `(num_frames, num_labels)`; `edges` holds the `num_frames + 1` boundaries, in seconds."""

    scores: NDArray[Any]
    edges: NDArray[Any]
    labels: Sequence[str]


def read_scores(path: PathLike) -> FrameScores:
    """Read a table with a row for each frame. Columns of text, and those that count rows, are passed over."""
    path = Path(path)
    text = read_text(path)
    lines = text.split("\n")
    rows, separator = split_rows("\n".join(lines[:_HEAD]), path)
    index = next((i for i, row in enumerate(rows) if has_times(meanings(row.cells))), len(rows))
    if index + 1 >= len(rows):
        raise LabelError(f"{path}: expected rows under a header with onset, offset, and a column for each label.")
    header = rows[index]
    found = meanings(rows[index].cells)
    start = found["start"][0]
    end = (found.get("end") or found["duration"])[0]
    labels = _label_columns(header, rows[index + 1 :], {start.position, end.position})
    if not labels or SAMPLES in (start.scale, end.scale):
        raise LabelError(f"{path}, {header.place}: expected times in seconds, and a column of scores for each label.")
    names = [clean_label(header.cells[position]) for position in labels]
    if len(set(names)) < len(names):
        raise LabelError(f"{path}, {header.place}: two columns are called {max(names, key=names.count)!r}.")
    positions = [start.position, end.position, *labels]
    first = int(header.place.split()[1])
    values, places = _quickly(lines, first, separator, positions) or _by_cell(text, path, header, positions)
    order = np.argsort(values[:, 0], kind="stable")
    starts = values[order, 0] * start.scale
    ends = values[order, 1] * end.scale
    scores = values[order, 2:]
    ends = ends if "end" in found else starts + ends
    edges = np.append(starts, ends[-1])
    if (wrong := np.flatnonzero((np.diff(edges) <= 0) | (np.abs(edges[1:] - ends) > 1e-4))).size:
        raise LabelError(f"{path}, {places[order[wrong[0]]]}: each frame must end where the next begins.")
    with np.errstate(over="ignore"):
        single = scores.astype(np.float32)
    if np.allclose(single, scores, rtol=5.1e-9, atol=0):  # nine digits of a float32 stand for exactly that
        scores = single.astype(np.float64)
    return FrameScores(scores, edges, names)


def _label_columns(header: Row, rows: list[Row], times: set[int]) -> list[int]:
    rows = [row for row in rows if row.cells != header.cells]
    labels = []
    for position, name in enumerate(header.cells):
        cells = filled(rows, position)
        is_text = not any(parse_number(cell) is not None or cell.lower() in MISSING for cell in cells)
        is_whole = all(cell.isdecimal() for cell in cells)
        counts = COUNTER.fullmatch(plain(name)) or plain(name) in ("frame", "frameindex", "channel", "filename", "file")
        is_time = meaning_of(name) == "duration" and plain(name) != "length"
        if not (position in times or not name or is_text or is_time or (is_whole and counts)):
            labels.append(position)
    # Beside fractions, whole numbers above 1 are no scores.
    large = [i for i in labels if all(c.isdecimal() for c in filled(rows, i)) and set(filled(rows, i)) - {"0", "1"}]
    has_fractions = any(re.search(r"[.,]", cell) for row in rows for i in labels if (cell := row.cell(i)))
    return [position for position in labels if not (has_fractions and position in large)]


def _quickly(
    lines: list[str], first: int, separator: str, positions: list[int]
) -> tuple[NDArray[Any], list[str]] | None:
    """The numbers of a regular table, and the place of each row; `None` if the table needs a closer look."""
    body = {number: line for number, line in enumerate(lines[first:], first + 1) if line}
    width = lines[first - 1].count(separator)
    if separator == " " or '"' in lines[first] or any(line.count(separator) > width for line in body.values()):
        return None
    pointed = (line if separator == "," else line.replace(",", ".") for line in body.values())
    try:
        values = np.loadtxt(pointed, delimiter=separator, usecols=positions, comments=None, ndmin=2)
    except ValueError:
        return None
    return (values, [f"line {number}" for number in body]) if np.isfinite(values).all() else None


def _by_cell(text: str, path: Path, header: Row, positions: list[int]) -> tuple[NDArray[Any], list[str]]:
    rows, _ = split_rows(text, path)
    first = next((index for index, row in enumerate(rows) if row.place == header.place), 0)
    rows = [row for row in rows[first + 1 :] if row.cells != header.cells and not is_comment(row)]
    values = np.array([[parse_number(row.cell(i)) for i in positions] for row in rows], dtype=np.float64)
    if not rows:
        raise LabelError(f"{path}: there are no rows under the header.")
    for row, is_number in zip(rows, np.isfinite(values), strict=True):
        if len(row.cells) > len(header.cells):
            raise LabelError(f"{path}, {row.place}: {len(row.cells)} cells under a header of {len(header.cells)}.")
        if not is_number.all():
            name = header.cells[positions[is_number.argmin()]]
            cell = row.cell(positions[is_number.argmin()])
            raise LabelError(f"{path}, {row.place}: expected a number under {name!r}, found {cell[:60]!r}.")
    return values, [row.place for row in rows]


def format_scores(frames: FrameScores) -> Iterator[str]:
    """The text of a score table, piece by piece. `read_scores` gives float32 scores back exactly."""
    yield "\t".join(["onset", "offset", *(quote(guard(label.strip()), "\t") for label in frames.labels)]) + "\n"
    edges = [repr(round(float(edge), 9)) for edge in frames.edges]
    template = "%s\t%s" + "\t%.9g" * len(frames.labels) + "\n"
    for first in range(0, len(frames.scores), _BLOCK):
        rows = enumerate(frames.scores[first : first + _BLOCK].tolist(), first)
        yield "".join(template % (edges[index], edges[index + 1], *row) for index, row in rows)
