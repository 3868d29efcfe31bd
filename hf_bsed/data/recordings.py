"""Rows of a dataset as plain records that hold no audio until asked."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..audio.sources import read_audio, source_name
from ..core.errors import BsedError, LabelError
from ..core.events import POINT_LENGTH, Event, Span, merge_spans, widen_points

logger = logging.getLogger(__name__)


@dataclass
class Recording:
    """A labelled recording, or one labelled `region` of it; event times then count from the region's start.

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

    @property
    def key(self) -> tuple[str, int]:
        """The same for all regions of one recording."""
        return self.name, self.row

    @property
    def source(self) -> Any:
        """The whole recording, as the audio reader takes it."""
        audio = self.dataset[self.row]["audio"]
        return {**audio, "path": audio.get("path") or self.name} if isinstance(audio, Mapping) else audio


def event_list(value: Any, name: str) -> list[Event]:
    """The events of a dataset cell: a list of dicts, or a dict of parallel lists."""
    if isinstance(value, Mapping):
        value = [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
    events = []
    for item in value or []:
        label, start, end = (
            item.get(a, item.get(b)) for a, b in (("event_label", "label"), ("start", "onset"), ("end", "offset"))
        )
        if label is None or start is None or end is None or not 0 <= start <= end < float("inf"):
            raise LabelError(f"{name}: {item} is no event. It needs a label, and 0 <= start <= end in seconds.")
        events.append({"label": str(label), "start": float(start), "end": float(end)})
    return events


def cut_events(events: Iterable[Event], start: float, end: float) -> list[Event]:
    """The parts of `events` between `start` and `end`, in time from `start`."""
    return [
        {"label": e["label"], "start": max(e["start"], start) - start, "end": min(e["end"], end) - start}
        for e in events
        if e["start"] < end and (e["end"] > start or e["start"] == start)
    ]


def recordings_of(dataset: Any) -> list[Recording]:
    """The records of a `datasets.Dataset`, or of a list of rows, with `audio` and `events`."""
    columns = getattr(dataset, "column_names", None) or (list(dataset[0]) if len(dataset) else [])
    if not len(dataset) or not {"audio", "events"} <= set(columns):
        raise BsedError(
            f"The dataset needs rows with the columns 'audio' and 'events'; it has {len(dataset)} rows of {columns}."
        )
    rows = dataset
    if hasattr(dataset, "features"):
        import datasets

        feature = dataset.features["audio"]
        if isinstance(feature, datasets.Audio) and feature.decode:  # decoding there would need torchcodec
            dataset = dataset.cast_column("audio", datasets.Audio(decode=False))
        rows = dataset.remove_columns("audio") if "filename" in columns else dataset
        dataset = dataset.select_columns("audio")
    recordings, points = [], 0
    for index, row in enumerate(rows):
        name = row.get("filename") or source_name(row.get("audio"), f"row {index}")
        events = event_list(row["events"], name)
        points += sum(event["start"] == event["end"] for event in events)
        events = widen_points(events)
        group = name if row.get("group") in (None, "") else str(row["group"])
        about: dict[str, Any] = {"role": row.get("role") or "event", "kind": row.get("source_label") or ""}
        if not row.get("regions"):
            recordings.append(Recording(dataset, index, name, events, group, None, row.get("duration"), **about))
        for start, end in merge_spans((region["start"], region["end"]) for region in row.get("regions") or []):
            recordings.append(
                Recording(dataset, index, name, cut_events(events, start, end), group, (start, end), **about)
            )
    if points:
        logger.warning("%d point labels are taken to last %g s.", points, POINT_LENGTH)
    return recordings


def excerpts(recordings: Iterable[Recording], sampling_rate: int, channel: int | None = None) -> Iterator[Any]:
    """Each recording's audio source, cut to its region. Successive regions of one file share one decoding."""
    latest, whole = None, np.zeros(0, dtype=np.float32)
    for recording in recordings:
        if recording.region is None:
            yield recording.source
            continue
        if latest != recording.key:
            latest, whole = recording.key, read_audio(recording.source, sampling_rate, channel)
        first, stop = (round(time * sampling_rate) for time in recording.region)
        part = np.broadcast_to(whole[first:stop, None], (len(whole[first:stop]), (channel or 0) + 1))
        yield {"array": part, "sampling_rate": sampling_rate, "path": recording.name}
