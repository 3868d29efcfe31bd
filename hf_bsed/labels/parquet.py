"""Events in Parquet files, with the columns of the default table."""

import io
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ..core.errors import LabelError
from ..core.events import Event, sort_events
from ..core.extras import require
from .text import printable

#: The name of each of an event's usual keys as a column, and its type in Arrow.
_USUAL = {
    "filename": ("filename", "string"),
    "start": ("onset", "double"),
    "end": ("offset", "double"),
    "label": ("event_label", "string"),
    "score": ("score", "double"),
}
_ROWS_IN_A_GROUP = 20_000


def _type(value: Any) -> str:
    if isinstance(value, Real):
        return "bool" if isinstance(value, bool) else "int64" if isinstance(value, Integral) else "double"
    return "string"


def column_types(events: Iterable[Event]) -> dict[str, str]:
    """The further keys of events, in the order in which they appear, with their types in Arrow."""
    pairs = ((key, value) for event in events for key, value in event.items() if key not in _USUAL)
    return merged_types({key: _type(value)} for key, value in pairs if value is not None)


def merged_types(all_types: Iterable[Mapping[str, str]]) -> dict[str, str]:
    merged: dict[str, str] = {}
    for types in all_types:
        for key, kind in types.items():
            if merged.setdefault(key, kind) != kind:
                merged[key] = "double" if {merged[key], kind} == {"int64", "double"} else "string"
    return merged


def format_parquet(
    recordings: Iterable[tuple[str, Sequence[Event]]], further: Mapping[str, str], list_empty: bool = False
) -> Iterator[bytes]:
    """A file piece by piece. `further` gives the types of the keys that get a column. `list_empty` is as in tables."""
    require("archive", "pyarrow")
    import pyarrow
    import pyarrow.parquet

    taken = [name for name, _ in _USUAL.values()]
    columns = _USUAL | {key: (f"{key}_2" if key in taken else key, kind) for key, kind in further.items()}
    schema = pyarrow.schema(list(columns.values()))
    rows = (
        {**event, "filename": name} for name, events in recordings for event in sort_events(events) or [{}] * list_empty
    )
    sink = _Pieces()
    with pyarrow.parquet.ParquetWriter(sink, schema) as writer:
        while group := list(itertools.islice(rows, _ROWS_IN_A_GROUP)):
            cells = [[_cell(row.get(key), kind) for row in group] for key, (_, kind) in columns.items()]
            writer.write_table(pyarrow.table(cells, schema=schema))
            yield sink.take()
    yield sink.take()


def _cell(value: Any, kind: str) -> Any:
    if value is None or kind != "string":
        return value
    return printable(json.dumps(value) if isinstance(value, list | dict) else str(value))


class _Pieces(io.BytesIO):
    def take(self) -> bytes:
        """What was written since the last time. Arrow counts the file's offsets itself."""
        data = self.getvalue()
        self.seek(0)
        self.truncate()
        return data


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet" or (path.is_file() and _begins_as_parquet(path))


def _begins_as_parquet(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(5) == b"PAR1\x15"
    except OSError:
        return False


def read_parquet(path: Path) -> list[dict[str, Any]]:
    """The rows, without their empty cells and any audio."""
    require("archive", "pyarrow")
    import pyarrow.parquet

    try:
        with path.open("rb") as file:
            batches = pyarrow.parquet.ParquetFile(file).iter_batches()
            return [_plain(row) for batch in batches for row in batch.to_pylist()]
    except (OSError, pyarrow.ArrowException) as error:
        raise LabelError(
            f"{path}: {getattr(error, 'strerror', None) or f'it is no whole Parquet file ({error})'}."
        ) from error


def _is_kept(key: str, value: Any) -> bool:
    """A row that only names a recording keeps the empty cells that say so."""
    return key in ("onset", "offset", "event_label") or not isinstance(value, bytes | None)


def _plain(value: Any) -> Any:
    """As JSON would hold it."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if _is_kept(key, item)}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value if isinstance(value, str | int | float | None) else str(value)
