"""What `hf-bsed detect` does with each recording: its events, clips, frame scores and picture."""

import argparse
import contextlib
import datetime
import functools
import itertools
import logging
import os
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

from ..audio.clock import Clock, with_times
from ..audio.containers import encode_wav, header
from ..audio.excerpts import event_audio
from ..audio.real_time import read_real_time
from ..audio.sources import native_rate, read_blocks
from ..core.errors import AudioError
from ..core.files import digest, relative_name, stamp
from ..inference.detector import Detector, Result, or_raise
from ..labels.names import NameIndex, output_stems
from ..labels.reading import read_labels
from ..labels.scores import FrameScores, format_scores
from ..labels.writing import FORMATS, SINGLE, Entry, format_labels, is_folder
from ..outputs.places import Outputs, Place
from .apart import check_apart

logger = logging.getLogger(__name__)

_JOURNAL_LAYOUT = 2


def _stems(files: dict[str, Path]) -> dict[str, Path]:
    """Where each recording's files go in an output folder. Recordings of one name keep the folders that differ."""
    counts = Counter(path.stem for path in files.values())
    twins = {
        name: PureWindowsPath(os.path.abspath(path)).parts  # this kind of path reads both separators, and drives
        for name, path in files.items()
        if counts[path.stem] > 1 and (os.path.isabs(name) or ".." in name)
    }
    num_shared = len(os.path.commonprefix([parts[:-1] for parts in twins.values()]))
    names = {name: name for name in files}
    for name, parts in twins.items():
        names[name] = "/".join(part.strip(":\\/") for part in parts[num_shared:])
    stems = output_stems(names.values() if len(set(names.values())) == len(names) else names)
    return dict(zip(files, stems.values(), strict=True))


def _holdable(format: str, keys: list[str]) -> list[str]:
    """The further keys to write. A format that has no columns warns of those it loses once, not for each file."""
    if format not in SINGLE:
        return keys
    list(format_labels([], format, scores=True, further=keys))
    return []


def _folder_name(label: str) -> str:
    return re.sub(r"[^\w ,+-]", "_", label)[:60].strip(" ") or "_"


class Job:
    """One process's share of the work. `place` is that of `--output`, if there is one."""

    def __init__(
        self,
        args: argparse.Namespace,
        files: dict[str, Path],
        detector: Detector,
        format: str,
        outputs: Outputs,
        place: Any,
    ) -> None:
        self.args, self.files, self.detector, self.format, self.place = args, files, detector, format, place
        self._stems = _stems(files)
        is_timed = args.clock or args.clock_pattern is not None or args.timezone is not None
        self._clock = Clock(args.clock_pattern, args.timezone) if is_timed else None
        self._further = _holdable(format, ["low", "high"] * args.frequencies + ["time"] * is_timed)
        self._reference = read_labels(args.reference) if args.reference else {}
        self._reference_names = NameIndex(self._reference)
        self._clips, self._scores = (folder and outputs.folder(folder) for folder in (args.save_clips, args.scores))
        #: The files written about each recording, which must still be there for a stopped run to pass it over.
        self.written: dict[str, list[str]] = defaultdict(list)
        #: With `--clock`, when each recording began.
        self.starts: dict[str, datetime.datetime] = {}
        self._has_folder = bool(args.output) and is_folder(args.output)
        if args.scores and args.output:
            own = [self.path(Path(args.output), name, FORMATS[format]) for name in files] if self._has_folder else []
            check_apart(own or [args.output], (self.path(args.scores, name, ".tsv") for name in files))

    @functools.cached_property
    def model(self) -> str:
        return self.detector.backend.identity()

    @property
    def settings(self) -> str:
        """Changes with anything that would change a result."""
        ignored = ("audio", "run", "batch_size", "device", "output")
        return digest(
            _JOURNAL_LAYOUT, self.model, sorted((k, str(v)) for k, v in vars(self.args).items() if k not in ignored)
        )

    @property
    def thresholds(self) -> dict[str, float]:
        """Those at which events count. A threshold of 0 asks for all candidates, and leaves the model's in force."""
        decoder = self.detector.decoder
        saved = self.detector.with_options(threshold=None).decoder.thresholds
        return {decoder.labels[index]: decoder.thresholds[index] or saved[index] for index in decoder.wanted}

    def path(self, folder: Path, name: str, ending: str) -> Path:
        return Path(f"{folder / self._stems[name]}{ending}")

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

    def results(self, names: list[str], show_progress: bool) -> Iterator[tuple[str, Result]]:
        """Analyse files, and write what is asked for beside their events. Bad ones are reported and left out."""
        if self._clock:
            self._read_starts(self._clock, names)
            names = [name for name in names if name in self.starts]
        keep_parts, paths = bool(self._scores or self.args.plot), [self.files[name] for name in names]
        outcomes: Iterable[Any] = zip(names, self.detector.detect(paths, keep_parts, read_ahead=True), strict=True)
        if show_progress and len(names) > 1 and sys.stderr.isatty():
            from tqdm import tqdm

            outcomes = tqdm(outcomes, total=len(names), desc="Detecting", unit="file")
        for name, outcome in outcomes:
            try:
                self._write_extras(name, or_raise(outcome))
                if self._clock and outcome.events:
                    timed = with_times(outcome.events, self.starts[name], read_real_time(self.files[name]))
                    outcome = outcome._replace(events=timed)
            except AudioError as error:
                self._fail(name, error)
                continue
            yield name, outcome

    def _read_starts(self, clock: Clock, names: list[str]) -> None:
        """Files without a date fail before any time is spent on them."""
        for name in names:
            try:
                self.starts[name] = clock.start(self.files[name])
            except AudioError as error:
                self._fail(name, error)

    def _fail(self, name: str, error: AudioError) -> None:
        logger.error("%s", error)
        places = {"table": self.place, "clips": self._clips, "scores": self._scores, "plot": self.place}
        for kind, place in places.items():
            if place:
                place.retire(self._about(place, name, kind), None)

    def _write_extras(self, name: str, result: Result) -> None:
        if self._clips:
            self._save_clips(name, result)
            asked = self.args.only_labels and list(map(_folder_name, self.args.only_labels))
            self._clips.retire(self._about(self._clips, name, "clips"), self._inputs(name), asked)
        if self._scores:
            frames = self.detector.frames(result.parts)
            edges = self.detector.decoder.edges(len(frames.presence), result.duration)
            text = "".join(format_scores(FrameScores(frames.presence, edges, frames.labels)))
            self.write(self._scores, self.path(self.args.scores, name, ".tsv"), text, name, "scores")
        if self.args.plot:
            self._draw(name, result)

    def _save_clips(self, name: str, result: Result) -> None:
        rate = native_rate(self.files[name])
        for event, samples in event_audio(self.files[name], result.events, rate, self.args.channel):
            label = _folder_name(event["label"])
            path = self.path(self.args.save_clips / label, name, f"_{event['start']:.3f}-{event['end']:.3f}.wav")
            self.write(self._clips, path, encode_wav(samples, rate), name, "clips")

    def _draw(self, name: str, result: Result) -> None:
        from ..app.plotting import draw, picture

        output, timing, file = self.args.output or "", self.detector.timing, self.files[name]
        path = self.path(Path(output) if self._has_folder else Path(output).parent, name, ".png")
        blocks = read_blocks(file, timing.sampling_rate, self.args.channel, quiet=True)
        reference = self._reference.get(self._reference_names.find(name) or "")
        figure = draw(file.name, blocks, timing, result.events, self.detector.frames(result.parts), reference)
        with Outputs() as outputs:  # a loose picture is claimed by itself, as other runs may draw in its folder
            self.write(
                self.place if self._has_folder else outputs.file(path), path, picture(figure, path), name, "plot"
            )
        logger.info("Drew %s", path)

    def text(self, results: Iterable[tuple[str, Result]]) -> Iterator[str]:
        """The results, which are in the order of `files`, as one label file."""
        return format_labels(
            self._entries(results), self.format, scores=True, list_empty=False, further=self._further, paths=True
        )

    def _entries(self, results: Iterable[tuple[str, Result]]) -> Iterator[Entry]:
        top = self.detector.timing.sampling_rate / 2
        sequence = iter(self.files if self.format == "raven" and not self._has_folder else ())
        for name, result in results:
            for skipped in itertools.takewhile(name.__ne__, sequence):  # Raven's times run on through failed files
                with contextlib.suppress(AudioError):
                    yield Entry(skipped, [], header(self.files[skipped]).duration)
            yield Entry(name, result.events, result.duration, top, self.args.channel, self.files[name])
