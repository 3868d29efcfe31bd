"""Reading a classifier's labels from a file beside it."""

from collections.abc import Sequence
from pathlib import Path

from ..core.errors import check_names
from ..labels.rows import split_rows
from ..labels.text import read_text


def read_label_list(file: Path, columns: Sequence[str] = ()) -> list[str]:
    """A label in each line, or in each row of a table under its header. `columns` give its halves."""
    text = read_text(file)
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if not lines:
        raise ValueError(f"{file.name} holds no labels.")
    if not columns and file.suffix.lower() not in (".csv", ".tsv"):
        return lines
    if not set(",;\t") & set(lines[0]):
        return [line.strip('"') for line in lines[1:]]
    header, *rows = (row.cells for row in split_rows(text, file, has_times=False)[0])
    if not columns:
        raise ValueError(f'{file.name} has several columns. Name one or two of {header} in "label_columns".')
    check_names(f"column of {file.name}", columns, header)
    named = (dict(zip(header, row, strict=False)) for row in rows)
    return ["_".join(filter(None, map(row.get, columns))) for row in named]
