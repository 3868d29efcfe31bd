"""Writing a summary for spreadsheets and programs."""

import functools
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..labels.text import guard, printable, quote

FORMATS = ("tsv", "csv", "json")


def format_rows(columns: Sequence[str], rows: Iterable[Sequence[Any]], format: str) -> Iterator[str]:
    """The text of a summary, line by line. `None` is an empty cell."""
    if format == "json":
        opening = "["
        for row in rows:
            text = json.dumps(dict(zip(columns, row, strict=True)), ensure_ascii=False)
            yield f"{opening}\n  {printable(text)}"
            opening = ","
        yield "[]\n" if opening == "[" else "\n]\n"
        return
    separator = "," if format == "csv" else "\t"

    @functools.lru_cache(1 << 15, typed=True)
    def cell(value: Any) -> str:
        return quote(guard(value), separator) if isinstance(value, str) else "" if value is None else str(value)

    yield separator.join(columns) + "\n"
    for row in rows:
        yield separator.join(map(cell, row)) + "\n"
