"""Opening what is to be summarised: a table, a folder of tables, or events in memory."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..audio.folders import recordings_in
from ..classifiers.results import ResultTables
from ..core.errors import BsedError, LabelError
from ..core.events import Event
from ..core.paths import PathLike
from ..labels.analysed import Analysed, read_analysed
from ..labels.filenames import default_audio_dir
from .reading import read_events

Events = PathLike | Mapping[str, Sequence[Event]]


class EventTable(NamedTuple):
    """`folder` holds the audio, and `source` begins messages. Nothing is known of the recordings `left_out`."""

    events: Mapping[str, Sequence[Event]]
    folder: Path
    source: str = ""
    analysed: Analysed | None = None
    left_out: Collection[str] = ()


def open_table(
    events: Events | EventTable,
    audio_dir: PathLike | None,
    durations: Collection[str] | None,
    fail: Callable[[BsedError], None],
    with_classifier_score: bool = False,
    **reading: Any,
) -> EventTable:
    """`durations` names the recordings in place of the audio. `fail` is told of each table that has no recording."""
    if audio_dir is not None and not os.path.isdir(audio_dir):
        raise BsedError(f"{audio_dir}: there is no such folder.")
    if isinstance(events, EventTable):
        return events
    if isinstance(events, Mapping):
        return EventTable(events, Path(audio_dir or "."))
    path = Path(events)
    if not path.is_dir():
        found = read_events(path, with_classifier_score, audio_dir=audio_dir, **reading)
        return EventTable(found, Path(audio_dir or default_audio_dir(path)), f"{path}: ", read_analysed(path, found))
    folder = Path(audio_dir or path)
    names = [file.relative_to(folder).as_posix() for file in recordings_in(folder)] if durations is None else durations
    if not names:
        raise LabelError(
            f"{folder} holds no recordings, and their lengths are needed. Give --audio-dir or --durations."
        )
    matched = ResultTables(path, **reading).match({name: folder.absolute() / name for name in names})
    for fault in matched.faults:
        fail(LabelError(fault))
    return EventTable(matched.events, folder, f"{path}: ", None, set(names).difference(matched.with_silent))
