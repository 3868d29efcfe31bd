"""The recordings on a page and their detections. Requests name a recording by its id, never by a path."""

import itertools
import math
import os
import threading
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..audio.folders import recordings_in
from ..core.errors import AudioError, BsedError
from ..core.events import Event, sort_events
from ..core.paths import digest
from ..labels.filenames import NameIndex
from ..labels.text import printable
from ..storage.cache import Arrays, as_array, from_array

Thresholds = Mapping[str, float]
_OWN_KEYS = ("label", "start", "end", "score")
_SHORT_TEXT = 32  # characters


class UnknownRecording(BsedError):
    """An id that this server did not give out."""


class Detections(NamedTuple):
    """One recording's events in order of their starts. `label` holds codes, and `score` is NaN where there is none."""

    start: NDArray[np.float64]
    end: NDArray[np.float64]
    score: NDArray[np.float64]
    label: NDArray[np.int32]
    #: The further columns, by name. `None` stands where an event has no value.
    further: Mapping[str, NDArray[Any]] = MappingProxyType({})


NOTHING = Detections(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, np.int32))


@dataclass(eq=False)
class ListedRecording:
    """`detections` are those of a table under review. `warnings` are faults that do not keep it from being analysed."""

    id: str
    name: str
    path: Path
    duration: float | None = None
    problem: str | None = None
    detections: Detections | None = None
    user_labels: list[Event] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def in_page_words(self, message: str) -> str:
        """Without the server's path."""
        cause = message.removeprefix(f"{self.path}: ").removeprefix(f"{self.name}: ")
        return printable(f"{self.name}: {cause.replace(str(self.path), self.name)}")

    def fail(self, error: Exception) -> AudioError:
        self.problem = self.in_page_words(str(error))
        return AudioError(self.problem)


def _column(values: list[Any]) -> NDArray[Any]:
    """Numbers and short texts are copied, so that the memory of the events that they came from can be given back."""
    kinds = set(map(type, values))
    is_plain = kinds in ({int}, {float}) or (kinds == {str} and max(map(len, values)) <= _SHORT_TEXT)
    return np.array(values) if is_plain else np.fromiter(values, object, len(values))


def _path_key(name: str) -> str:
    return unicodedata.normalize("NFC", printable(name)).casefold().replace("\\", "/").removeprefix("./")


class Catalogue:
    """The recordings in `folder`. `revision` changes whenever the page has something new to show."""

    def __init__(self, folder: Path) -> None:
        self.folder = Path(os.path.realpath(folder))
        self.recordings: dict[str, ListedRecording] = {}
        #: By code. It only grows, so that a code keeps its meaning.
        self.labels: list[str] = []
        self.notes: list[str] = []
        self.revision = 0
        self._codes: dict[str, int] = {}
        self._lock = threading.Lock()
        self._counter = itertools.count(1)
        self._by_path: dict[str, list[ListedRecording]] = defaultdict(list)
        self.index = NameIndex([])

    @classmethod
    def of_folder(cls, folder: Path) -> "Catalogue":
        if not folder.is_dir():
            raise BsedError(f"{folder}: this is no folder. Name the folder that holds the recordings.")
        self = cls(folder)
        for path in recordings_in(self.folder):
            name = path.relative_to(self.folder).as_posix()
            self.recordings[digest(name)] = ListedRecording(digest(name), name, path)
            for spelling in {name, os.path.splitext(name)[0]}:
                self._by_path[_path_key(spelling)].append(self.recordings[digest(name)])
        if not self.recordings:
            raise BsedError(f"{folder}: there are no audio files in this folder.")
        self.index = NameIndex((r.name for r in self.recordings.values()), root=self.folder.name)
        return self

    def changed(self) -> None:
        self.revision = next(self._counter)

    def get(self, id: str) -> ListedRecording:
        if (recording := self.recordings.get(id)) is None:
            raise UnknownRecording("The server no longer has this recording. Was it restarted? Open it again.")
        return recording

    def at(self, name: str) -> ListedRecording | None:
        """The recording at that very path. Only its letter case and extension may be left to guess."""
        if recording := self.recordings.get(digest(name)):
            return recording
        inside = _path_key(name).removeprefix(f"{_path_key(str(self.folder))}/")
        found = self._by_path.get(inside, [])
        return found[0] if len(found) == 1 else None

    def holds(self, path: Path) -> bool:
        """Whether `path` is a plain file that, links followed, lies in the folder."""
        return Path(os.path.realpath(path)).is_relative_to(self.folder) and path.is_file()

    def source(self, recording: ListedRecording) -> Path:
        """The file to read. It is checked each time, as it may have gone or become a link."""
        if self.holds(recording.path):
            return recording.path
        cause = "it is no file inside the folder." if recording.path.exists() else "the file is gone."
        raise recording.fail(AudioError(cause))

    def code(self, label: str) -> int:
        with self._lock:
            if label not in self._codes:
                self._codes[label] = len(self.labels)
                self.labels.append(label)
            return self._codes[label]

    def pack(self, events: Iterable[Event]) -> Detections:
        ordered = sort_events(events)
        start, end, score = (np.array([e.get(key, np.nan) for e in ordered], float) for key in _OWN_KEYS[1:])
        keys = [key for key in dict.fromkeys(itertools.chain.from_iterable(ordered)) if key not in _OWN_KEYS]
        further = {key: _column([e.get(key) for e in ordered]) for key in keys}
        codes = {label: self.code(label) for label in dict.fromkeys(e["label"] for e in ordered)}
        label = np.array([codes[e["label"]] for e in ordered], np.int32)
        return Detections(start.round(6), end.round(6), score, label, further)

    def unpack(self, found: Detections, rows: NDArray[np.intp]) -> list[Event]:
        """The chosen rows as events, with their further columns under `further`."""
        events = []
        columns: list[NDArray[Any]] = [*found[:4], *found.further.values()]
        for start, end, score, code, *values in zip(*(column[rows].tolist() for column in columns), strict=True):
            event: Event = {"label": self.labels[code], "start": start, "end": end}
            if not math.isnan(score):
                event["score"] = score
            if further := {key: value for key, value in zip(found.further, values, strict=True) if value is not None}:
                event["further"] = further
            events.append(event)
        return events

    def stored(self, found: Detections) -> Arrays:
        """As the cache keeps them. Codes hold for one run only, so the labels go with them."""
        codes, label = np.unique(found.label, return_inverse=True)
        objects = {key: column.tolist() if column.dtype.kind in "OU" else None for key, column in found.further.items()}
        numbers = {f"further.{key}": column for key, column in found.further.items() if objects[key] is None}
        texts = as_array([[self.labels[code] for code in codes], objects])
        return {"spans": np.stack(found[:3]), "label": label.astype(np.int32), "texts": texts, **numbers}

    def restored(self, arrays: Arrays) -> Detections:
        labels, objects = from_array(arrays["texts"])
        further = {key: arrays[f"further.{key}"] if own is None else _column(own) for key, own in objects.items()}
        start, end, score = arrays["spans"]
        return Detections(start, end, score, np.array(list(map(self.code, labels)), np.int32)[arrays["label"]], further)

    def limits(self, thresholds: Thresholds, codes: NDArray[np.int32]) -> NDArray[np.float64]:
        """The threshold of each detection. A label without one shows everything."""
        return np.array([thresholds.get(label, -np.inf) for label in self.labels], float)[codes]

    def shown(self, found: Detections, thresholds: Thresholds) -> NDArray[np.bool_]:
        return ~(found.score < self.limits(thresholds, found.label))
