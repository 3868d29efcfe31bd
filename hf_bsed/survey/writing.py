"""Writing a summary for spreadsheets and programs."""

import functools
import json
from collections.abc import Iterator

from ..labels.text import guard, printable, quote
from .counts import Counts

FORMATS = ("tsv", "csv", "json")


def format_counts(counts: Counts, format: str) -> Iterator[str]:
    """The text of a summary, line by line."""
    if format == "json":
        opening = "["
        for row in counts.rows():
            text = json.dumps(dict(zip(counts.columns, row, strict=True)), ensure_ascii=False)
            yield f"{opening}\n  {printable(text)}"
            opening = ","
        yield "[]\n" if opening == "[" else "\n]\n"
        return
    separator = "," if format == "csv" else "\t"
    cell = functools.cache(lambda text: quote(guard(text), separator))
    yield separator.join(counts.columns) + "\n"
    for row in counts.rows():
        yield separator.join([*map(cell, row[:3]), *map(str, row[3:])]) + "\n"
