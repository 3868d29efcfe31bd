"""Bringing other people's datasets into our layout: a row for each recording, with `audio` and `events` or `tags`."""

import hashlib
import itertools
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.errors import LabelError
from ..core.events import Event, Span
from ..labels.collected import UNLABELLED
from ..labels.columns import SAMPLES, TIMES, has_times, meanings
from ..labels.documents import decode_cell
from . import audioset
from .building import column_kinds

logger = logging.getLogger(__name__)

Row = Mapping[str, Any]


@dataclass(frozen=True)
class DatasetLayout:
    """Where a dataset keeps its audio, names and events.

    The events are in the column `nested`, or else in the row's own `fields`: as parallel lists, or one to a row.
    """

    source: str
    features: Mapping[str, Any]
    audio: str
    name: str | None
    label_column: str | None
    nested: str | None = None
    fields: tuple[str, ...] = ()
    row_per_event: bool = False

    @property
    def is_audioset(self) -> bool:
        inner = _members(self.features.get(self.nested or ""))
        return self.audio == "mp3_bytes" or ("video_id" in self.features and "event_name" in inner)

    @property
    def has_our_events(self) -> bool:
        """Whether the events, if there are any, need no change."""
        feature = self.features.get("events")
        inner = _members(feature) if hasattr(feature, "feature") else {}
        is_ours = {"label", "start", "end"} <= inner.keys() and not hasattr(inner["label"], "names")
        return not self.fields and (
            self.nested is None or (is_ours and self.nested == "events" and not self.is_audioset)
        )


def _item(feature: Any) -> Any:
    """The feature of a list's items; any other feature itself."""
    return getattr(feature, "feature", feature)


def _members(feature: Any) -> Mapping[str, Any]:
    """The fields of a list of records, or of a record of lists."""
    return _item(feature) if isinstance(_item(feature), Mapping) else {}


def _label(value: Any, feature: Any) -> str | None:
    names = getattr(_item(_item(feature)), "names", None)
    if names is not None and isinstance(value, int):
        return names[value] if value >= 0 else None
    return None if value is None else str(value)


def class_names_in(dataset: Any, column: str) -> list[str]:
    """The names of the `ClassLabel` in a column of events, if it has one."""
    members = _members((getattr(dataset, "features", None) or {}).get(column))
    return next((_item(member).names for member in members.values() if hasattr(_item(member), "names")), [])


def find_layout(features: Mapping[str, Any], source: str, label_column: str | None = None) -> DatasetLayout:
    """Recognise a layout from a dataset's features, or raise."""
    columns = list(features)
    found = meanings(features)
    named = [columns[column.position] for column in found.get("filename", [])]
    name = next(
        (column for column in named if getattr(features[column], "dtype", "") in ("string", "large_string")), None
    )
    decoded = [column for column in columns if type(features[column]).__name__ == "Audio"]
    audio = next((column for column in ("audio", "mp3_bytes", *decoded, name) if column in features), None)
    lists = [
        column
        for column in columns
        if column != "absent" and column != "regions" and has_times(meanings(_members(features[column])))
    ]
    if audio is not None:
        labels = [columns[column.position] for column in found.get("label", [])]
        classes = next((column for column in labels if hasattr(_item(features[column]), "names")), None)
        about = source, features, audio, name, label_column or classes
        if "events" in features or lists:
            return DatasetLayout(*about, nested="events" if "events" in features else lists[0])
        if has_times(found) and ("label" in found or label_column in features):
            fields = [columns[c.position] for m in ("start", "end", "duration", "label") for c in found.get(m, [])]
            is_list = hasattr(features[fields[0]], "feature")
            fields = [column for column in fields if hasattr(features[column], "feature") or not is_list]
            fields += [label_column] if label_column is not None and label_column in features else []
            return DatasetLayout(*about, fields=tuple(fields), row_per_event=not is_list)
        if "tags" in features:
            return DatasetLayout(*about)
    raise LabelError(
        f"{source}: it needs the columns 'audio' and 'events' (or 'tags', or columns for the start, the end and the "
        f"label), and has {columns}."
    )


def _events(row: Row, layout: DatasetLayout) -> list[Event] | None:
    """A row's events; `None` if the row does not tell them."""
    value = row[layout.nested] if layout.nested else {name: row[name] for name in layout.fields}
    value = decode_cell(value) if isinstance(value, str) else value
    if value is None:
        return None
    features = _members(layout.features[layout.nested]) if layout.nested else layout.features
    where = f"{layout.source}, {row.get(layout.name or '') or 'a row'}"
    if isinstance(value, Mapping) and not layout.row_per_event:
        lists = {key: cell or [] for key, cell in value.items()}
        if len({len(cell) for cell in lists.values()}) > 1:
            raise LabelError(f"{where}: the lists {', '.join(lists)} differ in length.")
        value = [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
    events = []
    for item in value if isinstance(value, list) else [value]:
        try:
            key = _label_key(item, layout.label_column)
            span = _span(item)
            labels = [
                _label(entry, features.get(key))
                for entry in (item[key] if isinstance(item[key], list) else [item[key]])
            ]
            if span is None and layout.row_per_event:
                return None if any(labels) else []
            if span is None:
                raise ValueError("it has no start")
        except (KeyError, ValueError, TypeError, AttributeError, IndexError):
            raise LabelError(
                f"{where}: {item!r:.200} is no event. It needs a label, and a start and an end in seconds."
            ) from None
        events += [{"label": label, "start": span[0], "end": span[1]} for label in labels]
    if layout.is_audioset:
        return audioset.standard_events(events)
    return [{**event, "label": event["label"] or UNLABELLED} for event in events]


def _label_key(item: Row, wanted: str | None) -> str:
    return wanted if wanted is not None and wanted in item else list(item)[meanings(item)["label"][0].position]


def _span(item: Row) -> Span | None:
    """An event's start and end in seconds; `None` if it has no start."""
    values = list(item.values())
    seconds = {}
    for meaning, (column, *_) in meanings(item).items():
        if meaning in TIMES and values[column.position] is not None:
            if column.scale == SAMPLES and meaning == "start":
                raise ValueError("the rate is unknown")
            if column.scale == SAMPLES:
                continue
            seconds[meaning] = round(float(values[column.position]) * column.scale, 9)
    if "start" not in seconds:
        return None
    return seconds["start"], seconds["end"] if "end" in seconds else round(seconds["start"] + seconds["duration"], 9)


def _new_cells(row: Row, layout: DatasetLayout, folder: Path | None) -> dict[str, Any]:
    """The cells of a row that our layout adds or replaces. `audio` is among them only if it is a path."""
    cells: dict[str, Any] = {}
    if not layout.has_our_events:
        cells["events"] = _events(row, layout)
    if "tags" in layout.features and _changes_tags(layout):
        tags = decode_cell(row["tags"]) if isinstance(row["tags"], str) else row["tags"]
        if isinstance(tags, str):
            tags = tags.split(",")
        elif isinstance(tags, int):
            tags = [tags]
        names = (_label(tag, layout.features["tags"]) for tag in tags or [])
        is_unknown = tags is None and (layout.nested or layout.fields)
        cells["tags"] = None if is_unknown else [name.strip() for name in names if name and name.strip()]
    if layout.name not in (None, "filename") and "filename" not in layout.features:
        cells["filename"] = row[layout.name]
    if layout.audio == layout.name:
        path = row[layout.audio]
        cells["audio"] = str((folder / path).absolute()) if folder and os.path.isfile(folder / path) else path
    if layout.audio == "mp3_bytes" and "duration" not in layout.features:
        cells["duration"] = audioset.CLIP_LENGTH
    return cells


def _changes_tags(layout: DatasetLayout) -> bool:
    feature = layout.features["tags"]
    return not hasattr(feature, "feature") or hasattr(_item(feature), "names")


def _recording_key(row: Row, layout: DatasetLayout) -> Any:
    if layout.name is not None:
        return row[layout.name]
    audio = row[layout.audio]
    if isinstance(audio, Mapping) and audio.get("bytes") is None and audio.get("path"):
        return audio["path"]
    data = audio.get("bytes") if isinstance(audio, Mapping) else audio
    return hashlib.sha256(data if isinstance(data, bytes) else repr(audio).encode()).digest()


def _joined(rows: Iterable[dict[str, Any]]) -> dict[str, Any] | None:
    """The rows of one recording as one; `None` if one of them has a label but no times."""
    rows = list(rows)
    if any(row["events"] is None for row in rows):
        return None
    return {**rows[0], "events": [event for row in rows for event in row["events"]]}


def adapt(
    dataset: Any, source: str = "The dataset", folder: Path | None = None, label_column: str | None = None
) -> Any:
    """A `Dataset`, `IterableDataset` or dict of them in our layout, with audio that `datasets` will not decode.

    Labels of a `ClassLabel` become their names, parallel lists become `events`, and rows of one event each become a
    row for each recording. Adapting twice changes nothing. Anything else, such as a list of rows, passes as it is.

    Args:
        source: what messages call the dataset.
        folder: where relative paths of audio files may start.
        label_column: the column, or field of the events, that holds the label.
    """
    if isinstance(dataset, dict):
        return type(dataset)({name: adapt(part, source, folder, label_column) for name, part in dataset.items()})
    if not hasattr(dataset, "cast_column"):
        return dataset
    import datasets

    is_stream = isinstance(dataset, datasets.IterableDataset)
    features = dataset.features
    if features is None:  # a stream that has not been looked at
        first: Row = next(iter(dataset), {})
        features = datasets.Dataset.from_list(
            [{**first, **({"audio": {"path": ""}} if "audio" in first else {})}]
        ).features
    layout = find_layout(features, source, label_column)
    for name, feature in features.items():
        if isinstance(feature, datasets.Audio) and feature.decode:
            dataset = dataset.cast_column(name, datasets.Audio(decode=False))
    is_ready = layout.has_our_events and layout.audio == "audio" and not ("tags" in features and _changes_tags(layout))
    if is_ready:
        return dataset
    if is_stream:
        return datasets.IterableDataset.from_generator(lambda: _stream(dataset, layout, folder))
    return _rewrite(dataset.with_format(None), layout, folder)


def _stream(dataset: Any, layout: DatasetLayout, folder: Path | None) -> Iterator[dict[str, Any]]:
    def convert(row: Row) -> dict[str, Any]:
        kept = {name: value for name, value in row.items() if name not in layout.fields}
        audio = row[layout.audio] if layout.audio == layout.name else kept.pop(layout.audio)
        return {**kept, "audio": audio, **_new_cells(row, layout, folder)}

    if not layout.row_per_event:
        yield from map(convert, dataset)
        return
    seen = set()
    for key, rows in itertools.groupby(dataset, lambda row: _recording_key(row, layout)):
        if key in seen:
            raise LabelError(
                f"{layout.source}: the rows of {key} are scattered, so it cannot be streamed. Load it whole."
            )
        seen.add(key)
        if (joined := _joined(map(convert, rows))) is not None:
            yield joined
        else:
            logger.warning("%s: %s has labels without times and is left out.", layout.source, key)


def _rewrite(dataset: Any, layout: DatasetLayout, folder: Path | None) -> Any:
    """Replace the columns that change. The audio stays where it is, unread if the rows have names."""
    import datasets

    needs_audio = layout.audio == layout.name or (layout.row_per_event and layout.name is None)
    rows = dataset if needs_audio else dataset.remove_columns(layout.audio)
    by_recording: dict[Any, list[tuple[int, dict[str, Any]]]] = {}
    for index, row in enumerate(rows):
        key = _recording_key(row, layout) if layout.row_per_event else index
        by_recording.setdefault(key, []).append((index, _new_cells(row, layout, folder)))
    cells = {members[0][0]: members[0][1] for members in by_recording.values()}
    if layout.row_per_event:
        joined = {members[0][0]: _joined(row for _, row in members) for members in by_recording.values()}
        cells = {index: row for index, row in joined.items() if row is not None}
        if len(cells) < len(joined):
            logger.warning(
                "%s: %d recordings have labels without times and are left out.", layout.source, len(joined) - len(cells)
            )
        dataset = dataset.select(list(cells))
    if not cells:
        raise LabelError(f"{layout.source}: it has no rows with events or tags.")
    columns = {name: [row[name] for row in cells.values()] for name in next(iter(cells.values()))}
    text = datasets.Value("string")
    kinds = {**column_kinds(), "audio": text}
    new = datasets.Dataset.from_dict(columns, datasets.Features({name: kinds.get(name, text) for name in columns}))
    if "audio" in columns:
        new = new.cast_column("audio", datasets.Audio(decode=False))
    elif layout.audio != "audio":
        dataset = dataset.rename_column(layout.audio, "audio")
    moved = {*columns, *layout.fields} | ({layout.nested} if "events" in columns else set())
    kept = [name for name in dataset.column_names if name not in moved]
    return datasets.concatenate_datasets([dataset.select_columns(kept), new], axis=1) if kept else new
