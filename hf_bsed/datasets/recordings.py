"""Rows of a dataset as plain records that hold no audio until asked."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..audio.sources import read_audio, source_name
from ..core.errors import AudioError, BsedError, LabelError
from ..core.events import POINT_LENGTH, Event, Span, merge_spans, widen_points
from .layouts import adapt, class_names_in
from .scratch import ScratchFile

logger = logging.getLogger(__name__)


@dataclass
class Recording:
    """A recording, or one `region` of it from whose start times then count, and what is known of it.

    If it `is_complete`, there are no other events than `events`. If not, `absent` holds where a label is known not to
    be, and `tags`, unless `None`, all labels that occur somewhere.
    `duration` is known for some datasets before any audio is read. `row` is the place in `dataset`.
    """

    dataset: Any
    row: int
    name: str
    events: list[Event]
    group: str
    region: Span | None = None
    duration: float | None = None
    role: str = "event"
    kind: str = ""
    is_complete: bool = True
    absent: list[Event] = field(default_factory=list)
    tags: list[str] | None = None
    weight: float = 1.0  # how often a clip is drawn for scenes, against others of its role
    origin: int = 0  # which of several datasets

    @property
    def key(self) -> tuple[int, int, str]:
        """The same for all regions of one recording."""
        return self.origin, self.row, self.name

    @property
    def supervision(self) -> str:
        """`events`, `tags`, `checks` or `nothing`."""
        if self.is_complete or self.tags is not None:
            return "events" if self.is_complete else "tags"
        return "checks" if self.events or self.absent else "nothing"

    @property
    def labels(self) -> list[str]:
        """The label of each event, and the tags."""
        return [event["label"] for event in self.events] + (self.tags or [])

    @property
    def source(self) -> Any:
        """The whole recording, as the audio reader takes it."""
        audio = self.dataset[self.row]["audio"]
        return {**audio, "path": audio.get("path") or self.name} if isinstance(audio, Mapping) else audio

    def renamed(self, names: Mapping[str, str]) -> "Recording":
        """With only the labels in `names`, under their new names."""
        events, absent = (
            [{**e, "label": names[e["label"]]} for e in rows if e["label"] in names]
            for rows in (self.events, self.absent)
        )
        tags = None if self.tags is None else sorted({names[tag] for tag in self.tags if tag in names})
        return replace(self, events=events, absent=absent, tags=tags)

    def respelt(self, names: Mapping[str, str]) -> "Recording":
        """With all its labels, and those in `names` under their new names."""
        own = [*self.labels, *(event["label"] for event in self.absent)]
        return self.renamed({label: names.get(label, label) for label in own}) if names else self


def event_list(value: Any, name: str, class_names: Sequence[str] = ()) -> list[Event]:
    """The events of a dataset cell: a list of dicts, or a dict of parallel lists. Numbers are ids of `class_names`."""
    if isinstance(value, Mapping):
        value = [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
    events = []
    for item in [] if value is None else value:
        label, start, end = (
            item.get(a, item.get(b)) for a, b in (("event_label", "label"), ("start", "onset"), ("end", "offset"))
        )
        if label is None or start is None or end is None or not 0 <= start <= end < float("inf"):
            raise LabelError(f"{name}: {item} is no event. It needs a label, and 0 <= start <= end in seconds.")
        if class_names and not isinstance(label, str):
            if not 0 <= label < len(class_names):
                raise LabelError(f"{name}: the label id {label} is outside 0 to {len(class_names) - 1}.")
            label = class_names[int(label)]
        events.append({"label": str(label), "start": float(start), "end": float(end)})
    return events


def cut_events(events: Iterable[Event], start: float, end: float) -> list[Event]:
    """The parts of `events` between `start` and `end`, in time from `start`."""
    return [
        {"label": e["label"], "start": max(e["start"], start) - start, "end": min(e["end"], end) - start}
        for e in events
        if e["start"] < end and (e["end"] > start or e["start"] == start)
    ]


class _Downloaded(Sequence[dict[str, Any]]):
    """The rows of a streaming dataset. Their audio files wait in a temporary file, not in memory."""

    def __init__(self, stream: Iterable[dict[str, Any]]) -> None:
        self._file = ScratchFile()
        self._rows: list[dict[str, Any]] = []
        self._places: dict[int, tuple[int, int]] = {}
        for index, row in enumerate(stream):
            audio = row.get("audio")
            data = audio.get("bytes") if isinstance(audio, Mapping) else audio
            if isinstance(data, bytes) and data:
                self._places[index] = (self._file.size, self._file.size + len(data))
                self._file.append(data)
                row = {**row, "audio": {"path": source_name(audio, "") or None}}
            self._rows.append(row)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        row = self._rows[index]
        if index not in self._places:
            return row
        return {**row, "audio": {**row["audio"], "bytes": self._file.read(*self._places[index]).data}}


def recordings_of(dataset: Any) -> list[Recording]:
    """The records of a `datasets` dataset, streaming or not, or of a list of rows."""
    absent_names = class_names_in(dataset, "absent")
    dataset = adapt(dataset) if hasattr(dataset, "features") else dataset
    rows = dataset = dataset if hasattr(dataset, "__len__") else _Downloaded(dataset)
    columns = getattr(dataset, "column_names", None) or (list(dataset[0]) if len(dataset) else [])
    if not len(dataset) or "audio" not in columns or not {"events", "tags"} & set(columns):
        raise BsedError(
            f"The dataset needs rows with the columns 'audio' and 'events' or 'tags'; it has {len(dataset)} rows of "
            f"{columns}."
        )
    if hasattr(dataset, "features"):
        rows = dataset.remove_columns("audio") if "filename" in columns else dataset
        dataset = dataset.select_columns("audio")
    recordings = []
    points = 0
    for index, row in enumerate(rows):
        name = row.get("filename") or source_name(row.get("audio"), f"row {index}")
        events = event_list(row.get("events"), name)
        absent = event_list(row.get("absent"), name, absent_names)
        points += sum(event["start"] == event["end"] for event in events)
        events = widen_points(events)
        group = name if row.get("group") in (None, "") else str(row["group"])
        whole = Recording(dataset, index, name, events, group, None, row.get("duration"))
        whole.role = row.get("role") or "event"
        whole.kind = row.get("source_label") or ""
        whole.weight = float(row.get("weight") or 1)
        regions = merge_spans((region["start"], region["end"]) for region in row.get("regions") or [])
        recordings += [replace(whole, events=cut_events(events, *span), region=span, duration=None) for span in regions]
        tags = row.get("tags") if row.get("events") is None or row.get("checked") else None
        if row.get("checked") or tags is not None:
            tags = tags and sorted({str(tag) for tag in ([tags] if isinstance(tags, str) else tags)})
            recordings.append(replace(whole, is_complete=False, absent=widen_points(absent), tags=tags))
        elif not regions:
            recordings.append(whole)
    if points:
        logger.warning("%d point labels are taken to last %g s.", points, POINT_LENGTH)
    return recordings


def excerpts(recordings: Iterable[Recording], sampling_rate: int, channel: int | None = None) -> Iterator[Any]:
    """Each recording's audio source, cut to its region. Successive regions of one file share one decoding."""
    latest = None
    whole = np.zeros(0, dtype=np.float32)
    for recording in recordings:
        try:
            if recording.region is not None and latest != recording.key:
                latest = recording.key
                whole = read_audio(recording.source, sampling_rate, channel)
        except AudioError:  # whoever reads the source meets the error again, and reports it
            latest = None
        if recording.region is None or latest is None:
            source = recording.source
            yield {"bytes": source, "path": recording.name} if isinstance(source, bytes) else source
            continue
        first, stop = (round(time * sampling_rate) for time in recording.region)
        part = np.broadcast_to(whole[first:stop, None], (len(whole[first:stop]), (channel or 0) + 1))
        yield {"array": part, "sampling_rate": sampling_rate, "path": recording.name}


def summary_of(recordings: Sequence[Recording]) -> dict[str, Any]:
    """For the model card."""
    summary: dict[str, Any] = {
        "recordings": len(recordings),
        "minutes": round(sum(recording.duration or 0 for recording in recordings) / 60, 1),
        "events": sum(len(recording.events) for recording in recordings),
    }
    kinds = Counter(recording.supervision for recording in recordings)
    if kinds.keys() != {"events"}:
        summary["kinds"] = dict(kinds)
    return summary
