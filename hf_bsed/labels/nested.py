"""Flattening records, however they are nested, into the rows of a table."""

import re
from typing import Any

from ..core.errors import LabelError
from .collected import Collected
from .columns import has_times, meaning_of, meanings
from .filenames import is_audio_name
from .rows import Row
from .tables import parse_rows
from .text import parse_number, printable

Record = dict[str, Any]

#: What an event takes from the records around it, unless it says so itself.
_INHERITED = ("filename", "folder", "group", "unit", "sample_rate", "time_exp", "channel", "score", "label")
#: An empty list under such a key says that a recording has no events.
_EVENT_LIST = re.compile(r"event|annotation|segment|region|label|detection|selection|onset|start", re.IGNORECASE)
#: Keys by which a format is known, with the unit of the times below them.
_UNIT_OF_KEY = {"event_annotation": "ms"}
_MAX_COLUMNS = 200


def parse_records(document: Any, out: Collected) -> None:
    """Collect every record that has times, at any depth."""
    records = _flatten(document, {}, out, is_top=True)
    if not records and document != []:
        raise LabelError(f"{out.path}: found no record with a start, and an end or a duration.")
    names = list(dict.fromkeys(key for record in records for key in record))[:_MAX_COLUMNS]
    if names == ["filename"]:
        names += ["start", "end"]
    rows = [Row("item 0", names)] if names else []
    for number, record in enumerate(records, 1):
        if any(cells := [printable(str(record.get(name, ""))) for name in names]):
            values = {key: value for key, value in record.items() if not isinstance(value, str)}
            rows.append(Row(f"item {number}", cells, values))
    parse_rows(rows, out)


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(isinstance(v, dict | list) for v in value))


def _fields(record: Record) -> Record:
    """A record's own values and those of the plain records in it, with the recording's name as `filename`."""
    fields = {key: value for key, value in record.items() if not _is_nested(value) and value != []}
    for key, inner in record.items():
        if isinstance(inner, dict) and not has_times(meanings(inner)):
            fields |= {f"{key}.{name}": value for name, value in inner.items() if not isinstance(value, dict | list)}
    keys = list(fields)
    named = [keys[column.position] for column in meanings(keys).get("filename", [])]
    named += [key for key, value in fields.items() if isinstance(value, str) and is_audio_name(value)]
    return {"filename" if [key] == named[:1] else key: "" if value is None else value for key, value in fields.items()}


def _events(fields: Record, around: Record) -> list[Record]:
    """A record with what it inherits, once for each of its labels."""
    meanings = {meaning_of(key) for key in fields}
    if any(isinstance(v, str) and parse_number(v) is None and not meaning_of(k) for k, v in fields.items()):
        meanings.add("label")  # its own text is more likely the label than a name further out
    record = {**{key: value for key, value in around.items() if meaning_of(key) not in meanings}, **fields}
    key = next((key for key, value in record.items() if isinstance(value, list) and meaning_of(key) == "label"), None)
    if key is None or "label" in record.keys() - {key}:
        return [record]
    labels = record.pop(key)
    return [{**record, "label": label} for label in labels]


def _flatten(value: Any, around: Record, out: Collected, is_top: bool = False) -> list[Record]:
    if isinstance(value, list):
        if [isinstance(item, int | float) for item in value] == [True, True, False] and isinstance(value[2], str):
            return _events(dict(zip(("start", "end", "label"), value, strict=True)), around)
        parts = [_flatten(item, around, out) for item in value]
        if is_top or any(parts):  # among events, a record without times must not vanish
            parts = [
                p or (_events(_fields(v), around) if isinstance(v, dict) else [])
                for p, v in zip(parts, value, strict=True)
            ]
        return [record for part in parts for record in part]
    if not isinstance(value, dict):
        return []
    value = _zipped(value, out)
    fields = _fields(value)
    found = meanings(fields)
    if has_times(found) and "label" in found and "events" not in value:
        return _events(fields, around)
    keys = list(fields)
    inner = around | {key: fields[keys[found[m][0].position]] for key in _INHERITED if (m := meaning_of(key)) in found}
    if is_top and "filename" in inner and not has_times(found):
        out.media = str(inner.pop("filename"))
    parts_by_key = {}
    for key in ["events"] if isinstance(value.get("events"), list | dict) else value:
        context = inner | ({"filename": key} if is_audio_name(key) else {})
        context |= {"unit": _UNIT_OF_KEY[key]} if key in _UNIT_OF_KEY else {}
        if part := _flatten(value[key], context, out):
            parts_by_key[key] = part
        elif value[key] == [] and not has_times(found) and (is_audio_name(key) or _EVENT_LIST.search(key)):
            parts_by_key[key] = [{"filename": context["filename"]} if context.get("filename") else {}]
    if sum(any(part) for part in parts_by_key.values()) > 1 and all(isinstance(v, dict | list) for v in value.values()):
        _name_by_keys(parts_by_key, out)
    records = [record for part in parts_by_key.values() for record in part]
    return records or (_events(fields, around) if has_times(found) else [])


def _zipped(record: Record, out: Collected) -> Record:
    """A record of parallel lists, as one with a list of `events`."""
    lists = {key: value for key, value in record.items() if isinstance(value, list) and not _is_nested(value)}
    if not has_times(meanings(lists)):
        return record
    lists = {key: value for key, value in lists.items() if meaning_of(key)}
    if len({len(value) for value in lists.values()}) > 1:
        raise LabelError(f"{out.path}: the lists {', '.join(lists)} differ in length.")
    events = [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
    return {**{key: value for key, value in record.items() if key not in lists}, "events": events}


def _name_by_keys(parts: dict[str, list[Record]], out: Collected) -> None:
    """The keys of several lists of events are their labels if they have none, else their recordings."""
    for key, part in parts.items():
        for record in part:
            if record and "filename" not in record and "label" in meanings(record):
                record["filename"] = key
                out.may_be_tiers = True
            elif record.keys() - {"filename"} and "label" not in meanings(record):
                record["label"] = key
