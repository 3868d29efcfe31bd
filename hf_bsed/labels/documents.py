"""JSON label files: Label Studio exports, JAMS, and events in any other records."""

import ast
import contextlib
import json
from typing import Any
from urllib.parse import unquote

from ..core.errors import LabelError
from .collected import UNNAMED, Collected
from .columns import has_times, meanings
from .filenames import UPLOAD_PREFIX
from .nested import parse_records
from .rows import Row, time_pair

MAX_DEPTH = 64


def parse_json(text: str, out: Collected) -> None:
    """Read one JSON document, or one on each line."""
    try:
        document = _load(text)
    except json.JSONDecodeError as error:
        raise out.error(f"line {error.lineno}", f"not valid JSON ({error.msg}).") from error
    except RecursionError as error:
        raise LabelError(f"{out.path}: it is nested more than {MAX_DEPTH} deep.") from error
    except ValueError as error:
        raise LabelError(f"{out.path}: it holds a number that is too long.") from error
    parse_document(document, out)


def parse_document(document: Any, out: Collected) -> None:
    """Read decoded JSON."""
    items = document if isinstance(document, list) else [document]
    try:
        if isinstance(document, dict) and "file_metadata" in document:
            _jams(document, out)
        elif any(map(_is_task, items)):
            _label_studio(items, out)
        else:
            parse_records(document, out)
    except (KeyError, TypeError, AttributeError, IndexError, OverflowError, RecursionError) as error:
        raise LabelError(
            f"{out.path}: not a Label Studio export, JAMS file or list of events ({error!r:.100})."
        ) from error


def decode_cell(cell: str) -> Any:
    """The list or record that a cell holds, as JSON or as Python prints it; else the cell."""
    if cell.startswith(("[", "{")):
        for load in (_load, ast.literal_eval):
            with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                return load(cell)
    return cell


def records_in_cells(rows: list[Row], out: Collected) -> list[dict[str, Any]]:
    """The rows of a table as records, if its events are lists inside its cells; else nothing."""
    for index, row in enumerate(rows[:1000]):
        if has_times(meanings(row.cells[:1000])):
            break
        nested = [i for i, cell in enumerate(row.cells) if cell.replace(" ", "").startswith(('[{"', "[{'"))]
        headers = [
            i
            for i, above in enumerate(rows[:index] if nested else [])
            if len(above.cells) >= len(row.cells) and time_pair(above.cells) is None
        ]
        if headers:
            names = rows[headers[0]].cells
            records = []
            for data_row in rows[headers[0] + 1 :]:
                cell = data_row.cell(nested[0])
                if isinstance(events := decode_cell(cell or "[]"), str):
                    raise out.error(data_row.place, f"expected a list of events as JSON, found {cell[:60]!r}.")
                records.append(
                    {**dict(zip(names, map(decode_cell, data_row.cells), strict=False)), names[nested[0]]: events}
                )
            return records
    return []


def _load(text: str) -> Any:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        try:
            document = [json.loads(line) for line in text.split("\n") if line.strip()]
        except json.JSONDecodeError:
            raise error from None
    level = [document]
    for _ in range(MAX_DEPTH):
        level = [v for x in level for v in (x.values() if isinstance(x, dict) else x) if isinstance(v, dict | list)]
    if level:
        raise RecursionError
    return document


def _seconds(value: Any, place: str, out: Collected) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise out.error(place, f"the time {value!r:.60} is not a number.")
    return float(value)


def _jams(document: dict[str, Any], out: Collected) -> None:
    out.add_recording(UNNAMED)
    for number, annotation in enumerate(document["annotations"], 1):
        place = f"annotation {number}"
        data = annotation["data"]
        for item in [] if isinstance(data, dict) else data:
            value = item["value"]
            if isinstance(value, dict) and value.get("role") == "background":
                out.warn(place, "Scaper's backgrounds are not events and are left out.")
                continue
            start = _seconds(item["time"], place, out)
            label = value["label"] if isinstance(value, dict) else value
            end = round(start + _seconds(item["duration"], place, out), 9)
            out.add(place, UNNAMED, "" if label is None else str(label), start, end)
        if isinstance(data, dict):
            out.warn(place, "dense annotations, such as pitch contours, are not events and are left out.")


def _regions(task: dict[str, Any]) -> list[dict[str, Any]]:
    return [item for value in task.values() if isinstance(value, list) for item in value if isinstance(item, dict)]


def _is_task(item: Any) -> bool:
    if not isinstance(item, dict) or has_times(meanings(item)):
        return False
    if "annotations" in item:
        return ("data" in item and not item["annotations"]) or any("result" in region for region in _regions(item))
    is_export = "annotation_id" in item or "annotator" in item
    return is_export and ("lead_time" in item or any("labels" in region for region in _regions(item)))


def _label_studio(tasks: list[dict[str, Any]], out: Collected) -> None:
    for number, task in enumerate(tasks, 1):
        place = f"task {task.get('id', number)}"
        data = task.get("data", task)
        address = (
            data.get("audio") or data.get("url") or [value for value in data.values() if isinstance(value, str)][0]
        )
        name = unquote(address.split("?d=")[-1].split("?")[0])
        if "?d=" not in address:
            short = UPLOAD_PREFIX.sub("", name.rsplit("/", 1)[-1])
            name = short if "/upload/" in name else name.split("://")[-1]
            out.short_names[name] = short
        if "annotations" in task:
            done = [annotation for annotation in task["annotations"] if not annotation.get("was_cancelled")]
            if not done:
                out.warn(place, "tasks that nobody has labelled are left out.")
                continue
            if len(done) > 1:
                out.warn(
                    place, "of several annotations of a task, the one marked as ground truth or else the last is used."
                )
            chosen = max(reversed(done), key=lambda annotation: bool(annotation.get("ground_truth")))
            regions = [result.get("value", {}) for result in chosen["result"]]
        else:  # the minimal exports, as JSON or CSV
            regions = _regions(task)
            if not regions and task.get("annotation_id") == "":
                out.warn(place, "tasks that nobody has labelled are left out.")
                continue
        out.add_recording(name)
        for region in regions:
            if not {"start", "end", "labels"} <= region.keys():
                out.warn(place, "results that are not labelled regions are left out.")
                continue
            start, end = (_seconds(region[key], place, out) for key in ("start", "end"))
            for label in [region["labels"]] if isinstance(region["labels"], str) else region["labels"] or [""]:
                further = {
                    key: value for key, value in region.items() if key not in ("start", "end", "labels", "label")
                }
                out.add(place, name, str(label), start, end, further)
