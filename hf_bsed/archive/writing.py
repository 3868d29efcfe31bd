"""Writing what `hf-bsed detect` is asked for about each record: its events, clips, frame scores and picture."""

import contextlib
import functools
import itertools
import logging
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from ..audio.clock import Clock
from ..audio.containers import header
from ..audio.excerpts import event_audio
from ..audio.sources import native_rate
from ..audio.wav import encode_wav
from ..core.errors import AudioError
from ..core.paths import digest, relative_name, stamp
from ..core.places import Removed
from ..detection.detector import Detector
from ..labels.scores import FrameScores, format_scores
from ..labels.writing import FORMATS, SINGLE, Entry, format_labels, is_folder
from ..storage.apart import check_apart
from ..storage.places import Outputs, Place
from .listing import stems_of
from .records import Record

logger = logging.getLogger(__name__)


class Request(NamedTuple):
    """What to write, and where. `draw` makes the PNG of a recording, from its name, file and record."""

    output: str | None
    format: str
    clock: Clock | None = None
    clips: Path | None = None
    scores: Path | None = None
    draw: Callable[[str, Path, Record], bytes] | None = None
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
    """For one process's share of the `files`. `place` is that of the request's output, if it has one."""

    def __init__(
        self, request: Request, files: dict[str, Path], detector: Detector, outputs: Outputs, place: Place | None
    ) -> None:
        self.request = request
        self.files = files
        self.detector = detector
        #: The files written about each recording, which must still be there for a stopped run to pass it over.
        self.written: dict[str, list[str]] = defaultdict(list)
        #: The sure detections that each recording's place ruled out.
        self.removed: dict[str, Mapping[str, Removed]] = {}
        self.to_folder = request.to_folder
        self._place = place
        self._stems = stems_of(files)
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

    @property
    def thresholds(self) -> dict[str, float]:
        """Those at which events count. A threshold of 0 asks for all candidates, and leaves the model's in force."""
        saved = self.detector.with_options(threshold=None).thresholds
        return {label: self.detector.thresholds[label] or saved[label] for label in self.detector.wanted}

    def path(self, folder: Path, name: str, ending: str) -> Path:
        return Path(f"{folder / self._stems[name]}{ending}")

    def table_path(self, name: str) -> Path:
        """Of a recording's events, in an output folder."""
        return self.path(Path(self.request.output or ""), name, FORMATS[self.request.format])

    def write(self, place: Place, path: Path, data: str | bytes, name: str, kind: str = "table") -> None:
        """Write one kind of file about a recording."""
        place.write(path, data, self._inputs(name), self._about(place, name, kind))
        self.written[name].append(os.fspath(path))

    def _inputs(self, name: str) -> str:
        return digest("detect", self.model, stamp(self.files[name]))

    def _about(self, place: Place, name: str, kind: str) -> str:
        """The same after the folder that holds both the recording and the output has moved."""
        path = os.path.join(os.path.realpath(self.files[name].parent), self.files[name].name)
        return digest(kind, relative_name(path, place.folder))

    def take(self, name: str, record: Record) -> bool:
        """Report a record's faults, and write what is asked for beside its events. Returns whether it can be used."""
        for warning in record.warnings:
            logger.warning("%s", warning)
        if record.removed:
            self.removed[name] = record.removed
        try:
            if record.error:
                raise AudioError(record.error)
            self._write_extras(name, record)
        except AudioError as error:
            self._fail(name, error)
            return False
        return True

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
            self.write(self._scores, self.path(request.scores, name, ".tsv"), text, name, "scores")
        if request.draw:
            self._save_picture(name, request.draw(name, self.files[name], record))

    def _save_clips(self, place: Place, folder: Path, name: str, record: Record) -> None:
        rate = native_rate(self.files[name])
        options = self.detector.options
        for event, samples in event_audio(self.files[name], record.events, rate, options.channel):
            ending = f"_{event['start']:.3f}-{event['end']:.3f}.wav"
            path = self.path(folder / _folder_name(event["label"]), name, ending)
            self.write(place, path, encode_wav(samples, rate), name, "clips")
        asked = [_folder_name(label) for label in self.detector.wanted] if options.labels else None
        place.retire(self._about(place, name, "clips"), self._inputs(name), asked)

    def _save_picture(self, name: str, picture: bytes) -> None:
        output = Path(self.request.output or "")
        path = self.path(output if self.to_folder else output.parent, name, ".png")
        with Outputs() as outputs:  # a loose picture is claimed by itself, as other runs may draw in its folder
            place = self._place if self._place and self.to_folder else outputs.file(path)
            self.write(place, path, picture, name, "plot")
        logger.info("Drew %s", path)

    def text(self, records: Iterable[tuple[str, Record]]) -> Iterator[str]:
        """The records, which are in the order of `files`, as one label file."""
        return format_labels(
            self._entries(records),
            self.request.format,
            scores=True,
            list_empty=False,
            further=self._further,
            paths=True,
        )

    def _entries(self, records: Iterable[tuple[str, Record]]) -> Iterator[Entry]:
        top = self.detector.timing.sampling_rate / 2
        sequence = iter(self.files if self.request.format == "raven" and not self.to_folder else ())
        for name, record in records:
            for skipped in itertools.takewhile(name.__ne__, sequence):  # Raven's times run on through failed files
                with contextlib.suppress(AudioError):
                    yield Entry(skipped, [], header(self.files[skipped]).duration)
            yield Entry(
                name, list(record.events), record.duration, top, self.detector.options.channel, self.files[name]
            )
