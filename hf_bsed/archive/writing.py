"""Writing what `hf-bsed detect` is asked for about each record: its events, clips, frame scores and picture."""

import contextlib
import functools
import logging
import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from ..audio.clock import Clock
from ..audio.containers import header
from ..audio.excerpts import event_audio
from ..audio.sources import native_rate
from ..audio.wav import encode_wav
from ..core.addresses import Address
from ..core.errors import AudioError
from ..core.paths import PathLike, digest, relative_name, stamp
from ..core.places import Removed
from ..detection.detector import Detector
from ..detection.recordings import UNHEARD
from ..labels.parquet import column_types, format_parquet
from ..labels.scores import FrameScores, format_scores
from ..labels.writing import ENDINGS, PARQUET, SINGLE, Entry, format_labels, is_folder
from ..storage.apart import check_apart
from ..storage.places import Data, Outputs, Place
from .listing import Source, stems_of
from .records import Record

logger = logging.getLogger(__name__)


class Request(NamedTuple):
    """What to write, and where. `draw` makes the PNG of a recording, from its name, file and record."""

    output: str | None
    format: str
    clock: Clock | None = None
    clips: PathLike | None = None
    scores: PathLike | None = None
    draw: Callable[[str, Source, Record], bytes] | None = None
    #: The file with labels that `draw` shows too.
    reference: str | None = None

    @property
    def to_folder(self) -> bool:
        return bool(self.output) and is_folder(self.output or "")

    def identity(self) -> str:
        """Changes with anything that changes what is written."""
        clock = self.clock and (self.clock.pattern and self.clock.pattern.text, str(self.clock.zone))
        return digest(self.format, clock, str(self.clips), str(self.scores), bool(self.draw), self.reference)


def _holdable(format: str, keys: list[str]) -> list[str]:
    """The extra columns to write. A format that has no columns warns once of those asked for that it loses."""
    if format not in SINGLE:
        return keys
    list(
        format_labels(
            [], format, scores=True, further=[key for key in keys if key not in ("parts", "classifier_score")]
        )
    )
    return []


def _folder_name(label: str) -> str:
    return re.sub(r"[^\w ,+-]", "_", label)[:60].strip(" ") or "_"


class Writer:
    """`place` is that of the request's output, if it has one."""

    def __init__(
        self, request: Request, files: dict[str, Source], detector: Detector, outputs: Outputs, place: Place | None
    ) -> None:
        self.request = request
        self.files = files
        self.detector = detector
        #: The files written about each recording, which must still be there for a later run to pass it over.
        self.written: dict[str, list[str]] = defaultdict(list)
        #: The sure detections that each recording's place ruled out.
        self.removed: dict[str, Mapping[str, Removed]] = {}
        self.to_folder = request.to_folder
        self._place = place
        self._has_warned_of_ultrasound = False
        self.writes_about_each = bool(self.to_folder or request.clips or request.scores or request.draw)
        pattern = request.clock and request.clock.pattern
        #: Whether a recording's place or start can change when it moves.
        self.reads_folder_names = bool(detector.choice.places or (pattern and "/" in pattern.text))
        self.reads_tables = bool(detector.choice.places or detector.options.detections)
        self.highest_frequency = detector.timing.sampling_rate / 2
        self._clips = outputs.folder(request.clips) if request.clips else None
        self._scores = outputs.folder(request.scores) if request.scores else None
        columns = detector.further_keys
        if request.clock:  # before the classifier's, which came later
            columns.insert(len(detector.options.measurements), "time")
        self._further = _holdable(request.format, columns)
        if request.scores and request.output:
            tables = map(self.table_path, files) if self.to_folder else [Path(request.output)]
            check_apart(tables, (self.path(request.scores, name, ".tsv") for name in files))

    @functools.cached_property
    def model(self) -> str:
        return digest(self.detector.model_identity(), self.detector.settings.thresholds)

    @functools.cached_property
    def identity(self) -> str:
        """Of the run. One with another identity starts anew."""
        return digest(self.detector.identity(with_tables=False), self.request.identity())

    def told_of(self, name: str) -> str:
        """What the sites and detections say of a recording, if there are any. A change there concerns only that one."""
        return self.detector.told_of(self.files[name]) if self.reads_tables else ""

    def paths_identity(self) -> str:
        """Raven's tables say where the audio is."""
        return digest([os.path.abspath(file) for file in self.files.values() if self.request.format == "raven"])

    @functools.cached_property
    def _stems(self) -> dict[str, Path]:
        return stems_of(self.files)

    def stem(self, name: str) -> str:
        return self._stems[name].as_posix()

    def has(self, path: str) -> bool:
        """Whether a file that was `written` is still there."""
        places = (place for place in (self._place, self._clips, self._scores) if place)
        return any(place.has(path) for place in places) or os.path.exists(path)

    @functools.cached_property
    def thresholds(self) -> dict[str, float]:
        """Those at which events count. A threshold of 0 asks for all candidates, and leaves the model's in force."""
        saved = self.detector.with_options(threshold=None).thresholds
        return {label: self.detector.thresholds[label] or saved[label] for label in self.detector.wanted}

    def path(self, folder: PathLike, name: str, ending: str) -> Path:
        return Path(f"{Path(folder, self._stems[name])}{ending}")

    def table_path(self, name: str) -> Path:
        """Of a recording's events, in an output folder."""
        return self.path(Path(self.request.output or ""), name, ENDINGS[self.request.format])

    def write_table(self, name: str, record: Record, as_before: Collection[str]) -> None:
        """Into an output folder. One that is among those `as_before` stays, with any corrections."""
        assert self._place
        path = self.table_path(name)
        if os.fspath(path) in as_before and self._place.has(path):
            self.written[name].append(os.fspath(path))
        else:
            self._write(
                self._place, path, self.label_file([(name, record)], column_types(record.events)), name, "table"
            )

    def _write(self, place: Place, path: Path, data: Data, name: str, kind: str) -> None:
        place.write(path, data, self._inputs(name, kind), self._about(place, name, kind))
        self.written[name].append(os.fspath(path))

    def _inputs(self, name: str, kind: str) -> str:
        made_by = self.identity + self.told_of(name) if kind == "table" else self.model
        return digest("detect", made_by, stamp(self.files[name]))

    def _about(self, place: Place, name: str, kind: str) -> str:
        """The same after the folder that holds both the recording and the output has moved."""
        file = self.files[name]
        if isinstance(file, Address):
            return digest(kind, file)
        return digest(kind, relative_name(os.path.join(os.path.realpath(file.parent), file.name), place.folder))

    def take(self, name: str, record: Record) -> Record:
        """Report a record's faults, and write what is asked for beside its events. That can fail it too."""
        for warning in record.warnings:
            is_of_ultrasound = UNHEARD.partition("{")[0] in warning  # each worker's record has it
            if not (is_of_ultrasound and self._has_warned_of_ultrasound):
                logger.warning("%s", warning)
            self._has_warned_of_ultrasound |= is_of_ultrasound
        if record.removed:
            self.removed[name] = record.removed
        try:
            if record.error:
                raise AudioError(record.error)
            self._write_extras(name, record)
        except AudioError as error:
            self._fail(name, error)
            return Record(error=str(error))
        return record

    def _fail(self, name: str, error: AudioError) -> None:
        logger.error("%s", error)
        places = {"table": self._place, "clips": self._clips, "scores": self._scores, "plot": self._place}
        for kind, place in places.items():
            if place:
                place.retire(self._about(place, name, kind), None)

    def _write_extras(self, name: str, record: Record) -> None:
        request = self.request
        if self._clips and request.clips:
            self._save_clips(self._clips, request.clips, name, record)
        if self._scores and request.scores:
            frames = self.detector.stitched(record.parts)
            edges = self.detector.decoder.edges(len(frames.presence), record.duration)
            text = "".join(format_scores(FrameScores(frames.presence, edges, frames.labels)))
            self._write(self._scores, self.path(request.scores, name, ".tsv"), text, name, "scores")
        if request.draw:
            self._save_picture(name, request.draw(name, self.files[name], record))

    def _save_clips(self, place: Place, folder: PathLike, name: str, record: Record) -> None:
        rate = native_rate(self.files[name])
        options = self.detector.options
        for event, samples in event_audio(self.files[name], record.events, rate, options.channel):
            ending = f"_{event['start']:.3f}-{event['end']:.3f}.wav"
            path = self.path(Path(folder, _folder_name(event["label"])), name, ending)
            self._write(place, path, encode_wav(samples, rate), name, "clips")
        asked = [_folder_name(label) for label in self.detector.wanted] if options.labels else None
        place.retire(self._about(place, name, "clips"), self._inputs(name, "clips"), asked)

    def _save_picture(self, name: str, picture: bytes) -> None:
        output = Path(self.request.output or "")
        path = self.path(output if self.to_folder else output.parent, name, ".png")
        with Outputs() as outputs:  # a loose picture is claimed by itself, as other runs may draw in its folder
            is_loose = not (self.to_folder or isinstance(self.request.output, Address))
            place = outputs.file(path) if is_loose or not self._place else self._place
            self._write(place, path, picture, name, "plot")
        logger.info("Drew %s", path)

    def label_file(
        self, records: Iterable[tuple[str, Record]], types: Mapping[str, str] = {}
    ) -> Iterator[str] | Iterator[bytes]:
        """The records as one file, with a column for any further keys whose `types` are given."""
        format = self.request.format
        further = list(dict.fromkeys([*self._further, *(() if format in SINGLE else types)]))
        if format == PARQUET:
            usual = {"time": "string", "parts": "int64"}
            columns = {key: types.get(key, usual.get(key, "double")) for key in further}
            return format_parquet(((name, record.events) for name, record in records), columns)
        return format_labels(self._entries(records), format, scores=True, list_empty=False, further=further, paths=True)

    def _entries(self, records: Iterable[tuple[str, Record]]) -> Iterator[Entry]:
        for name, record in records:
            file, duration = self.files.get(name), record.duration
            if record.error and file and self.request.format == "raven":  # its times run on through failed files
                with contextlib.suppress(AudioError):
                    duration = header(file).duration  # type: ignore[assignment]
            if record.events or duration != 0:
                channel = self.detector.options.channel
                yield Entry(name, list(record.events), duration, self.highest_frequency, channel, file)
