"""JSON label files: Label Studio exports, JAMS, and plain lists of events."""

import json
import re
from typing import Any
from urllib.parse import unquote

from ..core.errors import LabelError
from .collected import UNNAMED, Collected
from .rows import Row
from .tables import parse_rows

MAX_DEPTH = 64
#: What Label Studio puts before the name of an uploaded file.
UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}-")


def parse_json(text: str, out: Collected, label_column: str | None) -> None:
    """Read one JSON document, or one on each line."""
    try:
        document = _load(text)
    except json.JSONDecodeError as error:
        raise out.error(f"line {error.lineno}", f"not valid JSON ({error.msg}).") from error
    except RecursionError as error:
        raise LabelError(f"{out.path}: it is nested more than {MAX_DEPTH} deep.") from error
    except ValueError as error:
        raise LabelError(f"{out.path}: it holds a number that is too long.") from error
    try:
        if isinstance(document, dict) and "file_metadata" in document:
            return _jams(document, out)
        items = document.get("events", [document]) if isinstance(document, dict) else document
        if not all(isinstance(item, dict) for item in items):
            raise TypeError("an item is no object")
        if any("annotations" in item or "annotation_id" in item or "annotator" in item for item in items):
            return _label_studio(items, out)
        names = list(dict.fromkeys(key for item in items for key in item))[:100]
        cells = [["" if item.get(name) is None else str(item[name]) for name in names] for item in items]
    except (KeyError, TypeError, AttributeError, IndexError, OverflowError) as error:
        raise LabelError(
            f"{out.path}: not a Label Studio export, JAMS file or list of events ({error!r:.100})."
        ) from error
    rows = [Row(f"item {number}", row) for number, row in enumerate([names, *cells]) if any(row)]
    parse_rows(rows, out, label_column)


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
        place, data = f"annotation {number}", annotation["data"]
        for item in [] if isinstance(data, dict) else data:
            value = item["value"]
            if isinstance(value, dict) and value.get("role") == "background":
                out.warn(place, "Scaper's backgrounds are not events and are left out.")
                continue
            start, label = _seconds(item["time"], place, out), value["label"] if isinstance(value, dict) else value
            end = round(start + _seconds(item["duration"], place, out), 9)
            out.add(place, UNNAMED, "" if label is None else str(label), start, end)
        if isinstance(data, dict):
            out.warn(place, "dense annotations, such as pitch contours, are not events and are left out.")


def _label_studio(tasks: list[dict[str, Any]], out: Collected) -> None:
    for number, task in enumerate(tasks, 1):
        place, data = f"task {task.get('id', number)}", task.get("data", task)
        address = (
            data.get("audio") or data.get("url") or [value for value in data.values() if isinstance(value, str)][0]
        )
        name = unquote(address.split("?d=")[-1].split("?")[0])
        name = name if "?d=" in address else UPLOAD_PREFIX.sub("", name.rsplit("/", 1)[-1])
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
        else:  # the JSON-MIN export
            regions = [
                region
                for value in task.values()
                if isinstance(value, list)
                for region in value
                if isinstance(region, dict)
            ]
        out.add_recording(name)
        for region in regions:
            if not {"start", "end", "labels"} <= region.keys():
                out.warn(place, "results that are not labelled regions are left out.")
                continue
            start, end = (_seconds(region[key], place, out) for key in ("start", "end"))
            for label in [region["labels"]] if isinstance(region["labels"], str) else region["labels"] or [""]:
                out.add(place, name, str(label), start, end)
