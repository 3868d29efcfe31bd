"""`hf-bsed detect`: which files, and where their events go."""

import argparse
import contextlib
import datetime
import logging
import os
import sys
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..audio.folders import recordings_in
from ..core.bundled import EXAMPLE
from ..core.errors import BsedError, some
from ..core.events import Event
from ..core.extras import require
from ..core.files import digest, is_device, stamp, writing
from ..hub.loading import model_files
from ..inference.detector import Result
from ..labels.analysed import ANALYSED, FAILED, WAITING, Analysed, Outcome, path_beside
from ..labels.writing import FORMATS, SINGLE, format_of, is_folder
from ..outputs.journal import Journal
from ..outputs.places import Outputs
from .common import detector_of
from .detect_job import Job

logger = logging.getLogger(__name__)


def _list_files(args: argparse.Namespace) -> dict[str, Path]:
    """The recordings by their names in the results: as given, or relative to the folder given unless two collide."""
    named: dict[str, dict[Path, None]] = defaultdict(dict, {EXAMPLE.name: {EXAMPLE: None}} if args.example else {})
    clips = args.save_clips and Path(os.path.realpath(args.save_clips))
    for given in args.audio:
        path = Path(given)
        if not os.path.isdir(path):
            named[given][path] = None
            continue
        if clips and Path(os.path.realpath(path)).is_relative_to(clips):
            raise BsedError(f"{given}: clips saved there would pass for recordings. Give them a folder of their own.")
        found = [
            file for file in recordings_in(path) if not (clips and Path(os.path.realpath(file)).is_relative_to(clips))
        ]
        if not found:
            raise BsedError(f"{given}: there are no audio files in this folder.")
        for file in found:
            named[file.relative_to(path).as_posix()][file] = None
    if not named:
        raise BsedError("Name audio files or folders, or try --example.")
    return {name if len(files) == 1 else file.as_posix(): file for name, files in named.items() for file in files}


def _process_group(args: argparse.Namespace) -> Any:
    """The processes that share the files, if a launcher started several."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        return None
    if not args.output:
        raise BsedError("With several processes, give --output.")
    require("train", "accelerate")
    import torch
    from accelerate import PartialState

    return PartialState(cpu=not torch.accelerator.is_available(), timeout=datetime.timedelta(days=7))


def run(args: argparse.Namespace) -> int:
    files, format = _list_files(args), args.format or format_of(args.output)
    to_folder = bool(args.output) and is_folder(args.output)
    if format in SINGLE and len(files) > 1 and not to_folder:
        raise BsedError(f"This format holds one recording, and there are {len(files)}. Give a folder as --output.")
    if args.plot:
        require("app", "matplotlib")
    group = _process_group(args)
    share: tuple[int, int] = (group.process_index, group.num_processes) if group else (0, 1)
    with Outputs(model_files(args.model), *share) as outputs:
        place = args.output and (outputs.folder if to_folder else outputs.file)(args.output)
        detector = detector_of(
            args, frequencies=args.frequencies, **{"device": args.device or group.device} if group else {}
        )
        job = Job(args, files, detector, format, outputs, place)
        if not place or is_device(args.output):
            done = _print(job, args.output)
        else:
            done = _write_resumably(job, to_folder, *share, group)
    if done < len(files):
        advice = " A rerun redoes only those." * bool(args.output)
        logger.error("%d of %d files failed.%s", len(files) - done, len(files), advice)
    return int(done < len(files))


def _print(job: Job, device: str | None) -> int:
    done = []

    def results() -> Iterator[tuple[str, Result]]:
        for name, result in job.results(list(job.files), not sys.stdout.isatty()):
            done.append(name)
            yield name, result

    with open(device, "a", encoding="utf-8") if device else contextlib.nullcontext(sys.stdout) as file:
        for piece in job.text(results()):
            with writing(device or "standard output"):
                print(piece, end="", file=file, flush=True)
    return len(done)


class _Done(NamedTuple):
    """What the journal keeps of a recording. `written` lists the files about it, and `start` is in ISO 8601."""

    events: list[Event]
    duration: float
    written: list[str]
    start: str | None

    @property
    def outcome(self) -> Outcome:
        return Outcome(ANALYSED, self.duration, datetime.datetime.fromisoformat(self.start) if self.start else None)


def _write_resumably(job: Job, to_folder: bool, process: int, num_processes: int, group: Any) -> int:
    """Journal each result, and keep the output whole and nearly up to date. Returns the number of files done."""
    output, files, place = Path(job.args.output), job.files, job.place
    journal = Journal(place.state, job.settings, process)
    journalled, is_intact = journal.read(files)
    done = {name for name, entry in journalled.items() if all(map(os.path.exists, _Done(*entry).written))}
    if done and process == 0:
        logger.info("Resuming: %d of %d files are done.", len(done), len(files))
    unfinished = digest("unfinished", job.model)
    everything = digest("detect", job.model, [(name, stamp(path)) for name, path in files.items()])

    def write_table(status_of_others: str) -> Collection[str]:
        results = {name: _Done(*entry) for name, entry in journal.read(files)[0].items()}
        if to_folder or not (results or output.exists()):  # else an earlier table would pass for this run's
            return results.keys()
        inputs = everything if len(results) == len(files) else unfinished
        earlier = []
        if is_intact:
            earlier.append(unfinished)
        if results:
            earlier.append(everything)
        text = job.text((name, Result(result.events, result.duration)) for name, result in results.items())
        place.write(output, "".join(text), inputs, earlier=earlier)
        if job.format not in SINGLE:
            outcomes = dict.fromkeys(files, Outcome(status_of_others))
            outcomes |= {name: result.outcome for name, result in results.items()}
            analysed = Analysed(outcomes, job.thresholds)
            place.write(path_beside(output), "".join(analysed.lines()), inputs, earlier=earlier)
        return results.keys()

    next_write = time.monotonic() + 1
    share = [name for name in list(files)[process::num_processes] if name not in done]
    for name, result in job.results(share, process == 0):
        if to_folder:
            try:
                job.write(place, job.path(output, name, FORMATS[job.format]), "".join(job.text([(name, result)])), name)
            except PermissionError as error:
                logger.error("%s: %s.", error.filename, error.strerror)
                continue
        start = job.starts[name].isoformat() if name in job.starts else None
        journal.add(name, files[name], _Done(result.events, result.duration, job.written.pop(name, []), start))
        done.add(name)
        if not to_folder and process == 0 and (began := time.monotonic()) > next_write:
            with contextlib.suppress(PermissionError):  # someone is looking at it; the journal has the results
                write_table(WAITING)
            next_write = began + max(1, 30 * (time.monotonic() - began))  # rewriting stays a small share of the time
    if group:
        group.wait_for_everyone()
    try:
        listed = write_table(FAILED) if process == 0 else files.keys()
    except PermissionError as error:
        raise BsedError(
            f"{error.filename}: {error.strerror}. Close it and run the same command again: the results are kept."
        ) from error
    if changed := sorted(done.difference(listed)):
        logger.error("These changed while they were analysed, so their results do not count: %s", some(changed))
    if process == 0 and len(listed) == len(files):
        journal.remove()
    if group:
        group.wait_for_everyone()
        group.destroy_process_group()
    return len(listed)
