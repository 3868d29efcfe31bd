"""Measuring the events of any label table."""

import logging
import os
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..audio.bands import SURROUNDINGS
from ..audio.buffer import AudioBuffer
from ..audio.sources import mono_blocks
from ..classifiers.results import ResultTables
from ..core.errors import AudioError, BsedError, check_count
from ..core.events import LONGEST_HEARD, Event, merge_spans
from ..core.paths import PathLike
from ..detection.steps import Measuring
from ..labels.collected import is_region
from ..labels.filenames import default_audio_dir

logger = logging.getLogger(__name__)

_MEASUREMENTS = ("low", "high", "peak", "level", "snr")
#: A box from 0 Hz to at least here is one that a program wrote for want of a band.
_NO_BAND = 8000.0


class Measured(NamedTuple):
    """By the recordings' paths below the audio folder."""

    events: dict[str, list[Event]]
    durations: dict[str, float]
    audio: dict[str, Path]


def measure(
    table: PathLike,
    audio_dir: PathLike | None = None,
    *,
    channel: int | None = None,
    label_column: str | None = None,
    encoding: str | None = None,
) -> dict[str, list[Event]]:
    """The events of a label file or a folder of tables by recording, with `low`, `high`, `peak`, `level` and `snr`.

    A band that a row has is kept, and measured in. `channel` counts from 0; by default it is a row's own, or else the
    mean of all. The other arguments are as in `read_labels`.
    """

    def fail(error: BsedError) -> None:
        raise error

    return measure_table(Path(table), audio_dir, channel, fail, label_column=label_column, encoding=encoding).events


def measure_table(
    table: Path, audio_dir: PathLike | None, channel: int | None, fail: Callable[[BsedError], None], **reading: Any
) -> Measured:
    """`fail` is told of each recording that is missing or unreadable. That one is left out."""
    check_count("channel", channel, 0)
    folder = Path(audio_dir or (table if table.is_dir() else default_audio_dir(table)))
    if not os.path.isdir(folder):
        raise BsedError(f"{folder}: there is no such folder.")
    matched = ResultTables(table, whole_labels=table.is_dir(), **reading).in_folder(folder)
    for fault in matched.faults:
        fail(AudioError(fault))
    measured = Measured({}, {}, {})
    for name, events in matched.events.items():
        by_channel = defaultdict(list)
        for event in events:
            by_channel[event.get("channel") if channel is None else channel].append(event)
        try:
            for number, rows in by_channel.items():
                measured.durations[name] = _add_measurements(folder / name, rows, number)
        except AudioError as error:
            fail(error)
            continue
        measured.events[name] = events
        measured.audio[name] = folder / name
    return measured


def _add_measurements(path: Path, events: Sequence[Event], channel: int | None) -> float:
    """In one pass that holds only the latest audio. Returns the recording's length."""
    buffer = AudioBuffer()
    step = Measuring(buffer, with_levels=True)
    waiting = deque(sorted((event for event in events if not is_region(event)), key=lambda event: event["end"]))
    spans = merge_spans((event["start"] - SURROUNDINGS, event["end"] + SURROUNDINGS) for event in waiting)
    faults: list[str] = []

    def settle(event: Event) -> None:
        found: Mapping[str, Any] = step.measured(event, _own_band(event, buffer.rate))
        event.update({key: found[key] for key in _MEASUREMENTS})

    for block, rate in mono_blocks(path, channel, str(path), warn=faults.append, spans=spans):
        buffer.add(block, rate)
        while waiting and waiting[0]["end"] + SURROUNDINGS <= buffer.end:
            settle(waiting.popleft())
        buffer.forget(buffer.end - LONGEST_HEARD - 2 * SURROUNDINGS)
    if late := sum(event["start"] >= buffer.end for event in waiting):
        faults.append(f"{late} events begin after it ends, and are not measured.")
    for event in waiting:
        if event["start"] < buffer.end:
            settle(event)
    for fault in faults:
        logger.warning("%s: %s", path, fault)
    return buffer.end


def _own_band(event: Event, rate: int) -> tuple[float, float] | None:
    low, high = event.get("low", 0.0), event.get("high", rate / 2)
    return None if high <= low or (low == 0 and high >= min(_NO_BAND, rate / 2)) else (low, high)
