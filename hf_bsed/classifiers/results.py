"""What a classifier found in another program, such as BirdNET-Analyzer: a table, or a folder of tables."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ..audio.folders import files_below, recordings_in
from ..core.errors import LabelError, some
from ..core.events import Event, sort_events
from ..core.paths import PathLike, digest, stamp
from ..labels.analysed import ENDING, path_beside
from ..labels.collected import UNNAMED, Collected
from ..labels.endings import Endings
from ..labels.filenames import base_name, shorter_names
from ..labels.reading import LABEL_SUFFIXES, parse_file
from ..labels.units import to_seconds
from .names import other_spellings, whole_label

logger = logging.getLogger(__name__)

#: What lies among results, and holds none.
_ASIDE = re.compile(rf"params\.csv$|species_list\.txt$|{re.escape(ENDING)}$", re.IGNORECASE)


class Matched(NamedTuple):
    """`events` has the recordings that the tables speak of, and `unlisted` the others that count as silent.

    `faults` names each table without its recording, and each recording whose table cannot be read.
    """

    events: dict[str, list[Event]]
    unlisted: list[str]
    faults: list[str]

    def logged(self) -> "Matched":
        """Itself, once its faults are shown."""
        for fault in self.faults:
            logger.warning("%s", fault)
        return self

    @property
    def with_silent(self) -> dict[str, list[Event]]:
        return self.events | {name: [] for name in self.unlisted}


class ResultTables:
    """Events keep their extra columns. With `whole_labels`, a row with both names is labelled `Scientific_Common`."""

    def __init__(
        self, path: PathLike, label_column: str | None = None, encoding: str | None = None, whole_labels: bool = True
    ) -> None:
        self.path = Path(path)
        self._unread: dict[Path, LabelError] = {}
        if self.path.is_dir():
            self._files = self._read_folder(label_column, encoding)
        else:
            self._files = [parse_file(self.path, label_column, encoding, further=True)]
            if self._files[0].tags:
                raise LabelError(f"{path}: it holds tags without times (weak labels), not events.")
        self.identity = digest([stamp(file.path) for file in self._files], label_column, encoding)
        if whole_labels and label_column is None:
            for event in self.rows():
                event["label"] = whole_label(event)
            spellings = other_spellings({event["label"] for event in self.rows()})
            for event in self.rows():
                event["label"] = spellings.get(event["label"], event["label"])

    def rows(self) -> Iterable[Event]:
        return (event for file in self._files for events in file.events.values() for event in events)

    def _read_folder(self, label_column: str | None, encoding: str | None) -> list[Collected]:
        files = []
        warned: set[str] = set()
        for path in files_below(self.path, {*LABEL_SUFFIXES, ".parquet"}):
            try:
                if not _ASIDE.search(path.name):
                    files.append(parse_file(path, label_column, encoding, further=True, warned=warned))
            except LabelError as error:
                self._unread[path] = error
        files = [file for file in files if not (file.tags or file.checked)]
        scored = {file.path for file in files if _has(file, "score")}
        own = {file.path for file in files if path_beside(file.path).exists() or _has(file, "classifier_score")}
        foreign = scored - own or scored
        if others := {
            file.path for file in files if foreign and file.path not in foreign and any(file.events.values())
        }:
            logger.warning("These have no scores, or are from detect, and are left out: %s", some(sorted(others)))
        if not files:
            raise next(iter(self._unread.values()), LabelError(f"{self.path}: it holds no tables of events."))
        return [file for file in files if file.path not in others]

    def _place(self, table: Path) -> str:
        """A table's path as that of its recording, but for what tools add to the name."""
        folder = self.path if self.path.is_dir() else self.path.parent
        return Path(folder.absolute().name, table.relative_to(folder).with_suffix("")).as_posix()

    def _stated(self, file: Collected, name: str) -> str:
        """The path that a table gives. A bare name lies where the table does."""
        if file.events[name] and (above := file.events[name][0].get("INDIR")):  # as in Kaleidoscope
            return f"{above}/{name}"
        is_bare = base_name(name) == name and self.path.is_dir() and file.path.parent != self.path
        return (file.path.parent.relative_to(self.path) / name).as_posix() if is_bare else name

    def in_folder(self, folder: Path) -> Matched:
        """By the recordings' paths below `folder`."""
        return self.match({path.relative_to(folder).as_posix(): path.absolute() for path in recordings_in(folder)})

    def as_named(self) -> dict[str, list[Event]]:
        """Without the audio: by the paths in the tables, or else by the tables' own."""
        paths = [self._stated(file, name) for file in self._files for name in file.events if name != UNNAMED]
        unnamed = [self._place(file.path) for file in self._files if UNNAMED in file.events]
        known = Endings({path: path for path in paths}).match(unnamed)
        paths += [[place, *shorter_names(place)][-1].partition("/")[2] for place in unnamed if place not in known]
        return self.match({path: path for path in paths}).events

    def match(self, recordings: Mapping[str, PathLike], must_match: bool = True) -> Matched:
        """`recordings` gives each one's name and its fullest path. A row that several tables hold counts once."""
        endings = Endings(recordings)
        stated = {(file.path, name): self._stated(file, name) for file in self._files for name in file.events if name}
        placed = {file.path: self._place(file.path) for file in self._files if not any(file.events)}
        unread = {self._place(path): error for path, error in self._unread.items()}
        try:
            by_path, by_place = (endings.match(dict.fromkeys(paths.values())) for paths in (stated, placed))
            failed = {name: unread.pop(place) for place, name in endings.match(list(unread)).items()}
        except LabelError as error:
            raise LabelError(f"{self.path}: {error}") from error
        if len(recordings) == 1 and not self.path.is_dir():
            by_place = dict.fromkeys(placed.values(), next(iter(recordings)))
        for cause in unread.values():
            logger.warning("Skipped %s", cause)

        tables: dict[str, list[list[Event]]] = defaultdict(list)
        faults = [str(error) for error in failed.values()]
        for file in self._files:
            found = {
                name: by_path.get(stated[file.path, name]) if name else by_place.get(placed.get(file.path, ""))
                for name in file.events or [UNNAMED]
            }
            audio = {name: Path(recordings[match]) for name, match in found.items() if match}
            to_seconds(file, {name: path for name, path in audio.items() if os.path.isfile(path)})
            for name, match in found.items():
                if match:
                    tables[match].append(file.events.get(name, []))
                elif name or file.events.get(name):
                    faults.append(f"{file.path}: {name or 'its recording'} is not among the recordings.")
        if must_match and faults and not tables:
            raise LabelError(f"None of the tables has its recording here. {some(faults, 1)}")
        events = {name: _once(tables[name]) for name in recordings if name in tables and name not in failed}
        unlisted = [name for name in recordings if name not in tables and name not in failed]
        if unlisted and not all(events.values()):  # this program writes a table even where it finds nothing
            logger.warning("%d recordings have no table, and do not count: %s", len(unlisted), some(unlisted))
            unlisted = []
        return Matched(events, unlisted, faults)


def _has(file: Collected, column: str) -> bool:
    return any(column in event for events in file.events.values() for event in events)


def _once(tables: list[list[Event]]) -> list[Event]:
    """The rows of all, but for those that an earlier table has too, as when results are saved in several formats."""

    def key(event: Event) -> tuple[str, float, float]:
        return event["label"], round(event["start"], 2), round(event["end"], 2)

    events = tables[0]
    for table in tables[1:]:
        known = set(map(key, events))
        events = sort_events([*events, *(event for event in table if key(event) not in known)])
    return events
