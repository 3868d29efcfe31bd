"""Several sources of supervision as one list of recordings."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..audio.folders import recordings_in
from ..audio.sources import source_name
from ..core.errors import BsedError, LabelError
from ..core.events import Event, merge_events
from ..core.paths import PathLike
from .loading import load_dataset
from .recordings import Recording, recordings_of


def read_sources(
    sources: Any, examples: bool = False, unlabelled: PathLike | Sequence[PathLike] | None = None
) -> list[Recording]:
    """The recordings of one dataset or path, or of a list of them, and of folders of `unlabelled` audio."""
    is_several = isinstance(sources, list | tuple) and sources and not isinstance(sources[0], Mapping)
    parts = []
    for source in sources if is_several else [sources]:
        recordings = recordings_of(load_dataset(source) if isinstance(source, str | os.PathLike) else source)
        parts.append(as_examples(recordings) if examples else recordings)
    folders = [unlabelled] if isinstance(unlabelled, str | os.PathLike) else unlabelled or []
    return combine([*parts, *map(unlabelled_recordings, folders)])


def unlabelled_recordings(folder: PathLike) -> list[Recording]:
    """The audio files in a tree, of which nothing is known."""
    paths = recordings_in(Path(folder)) if Path(folder).is_dir() else []
    if not paths:
        raise BsedError(f"{folder}: this is no folder with audio files in it.")
    rows = [{"audio": path} for path in paths]
    names = [path.relative_to(folder).as_posix() for path in paths]
    return [Recording(rows, index, name, [], name, is_complete=False) for index, name in enumerate(names)]


def as_examples(recordings: Iterable[Recording]) -> list[Recording]:
    """Take events as right, and the rest of their files as unknown. Regions that were labelled in full stay so."""
    return [r if r.region else replace(r, is_complete=False) for r in recordings]


def combine(sources: Sequence[list[Recording]]) -> list[Recording]:
    """One record for each audio file, with all that the sources say of it. A contradiction is an error."""
    combined: dict[object, Recording] = {}
    for origin, recordings in enumerate(sources):
        for place, recording in enumerate(recordings):
            recording = replace(recording, origin=origin)
            path = source_name(recording.source, "") if len(sources) > 1 and recording.region is None else ""
            key = os.path.realpath(path) if os.path.isfile(path) else (origin, place)
            combined[key] = _both(combined[key], recording) if key in combined else recording
    return list(combined.values())


def _covered(event: Event, others: Iterable[Event]) -> float:
    """The share of an event that events of its label cover."""
    label_events = merge_events(other for other in others if other["label"] == event["label"])
    common = sum(max(0, min(event["end"], e["end"]) - max(event["start"], e["start"])) for e in label_events)
    return common / (event["end"] - event["start"])


def _both(first: Recording, second: Recording) -> Recording:
    def contradiction(what: str) -> LabelError:
        return LabelError(f"{first.name}: two sources contradict each other: {what}. Correct one of them.")

    def at(event: Event) -> str:
        return f"{event['label']!r} at {event['start']:g} s"

    for one, other in ((first, second), (second, first)):
        if one.supervision in ("events", "tags") and (extra := sorted(set(other.labels) - set(one.labels))):
            raise contradiction(f"one has {extra[0]!r} there, and the other's {one.supervision} do not")
        for event in other.events if one.is_complete else ():
            if not _covered(event, one.events):
                raise contradiction(f"one has {at(event)}, and the other's events do not")
        for event in other.absent if one.is_complete else ():
            if _covered(event, one.events) > 0.5:
                raise contradiction(f"one calls {at(event)} wrong, and the other has it as an event")
    if first.is_complete or second.is_complete:
        return first if first.is_complete else second
    tags = second.tags if first.tags is None else first.tags
    return replace(
        first, events=merge_events(first.events + second.events), absent=first.absent + second.absent, tags=tags
    )
