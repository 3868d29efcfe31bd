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
from typing import Any

from ..audio.folders import audio_files
from ..core.bundled import EXAMPLE
from ..core.errors import BsedError, some
from ..core.extras import require
from ..core.files import digest, is_device, stamp
from ..hub.loading import model_files
from ..inference.detector import Result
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
            file for file in audio_files(path) if not (clips and Path(os.path.realpath(file)).is_relative_to(clips))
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
            print(piece, end="", file=file, flush=True)
    return len(done)


def _write_resumably(job: Job, to_folder: bool, process: int, num_processes: int, group: Any) -> int:
    """Journal each result, and keep the output whole and nearly up to date. Returns the number of files done."""
    output, files, place = Path(job.args.output), job.files, job.place
    journal, unfinished = Journal(place.state, job.settings, process), digest("unfinished", job.model)
    done, is_intact = journal.read(files)
    done = {name: own for name, own in done.items() if all(map(os.path.exists, own[2]))}
    if done and process == 0:
        logger.info("Resuming: %d of %d files are done.", len(done), len(files))
    everything = digest("detect", job.model, [(name, stamp(path)) for name, path in files.items()])

    def write_table() -> Collection[str]:
        results = journal.read(files)[0]
        if not to_folder and (results or output.exists()):  # an earlier table must not pass for this run's
            text = "".join(job.text((name, Result(*own[:2])) for name, own in results.items()))
            inputs = everything if len(results) == len(files) else unfinished
            place.write(output, text, inputs, earlier=[unfinished] * is_intact + [everything] * bool(results))
        return results.keys()

    next_write = time.monotonic() + 1
    for name, result in job.results([n for n in list(files)[process::num_processes] if n not in done], process == 0):
        if to_folder:
            job.write(place, job.path(output, name, FORMATS[job.format]), "".join(job.text([(name, result)])), name)
        journal.add(name, files[name], [*result[:2], job.written.pop(name, [])])
        done[name] = None
        if not to_folder and process == 0 and (began := time.monotonic()) > next_write:
            write_table()
            next_write = began + max(1, 30 * (time.monotonic() - began))  # rewriting stays a small share of the time
    if group:
        group.wait_for_everyone()
    listed = write_table() if process == 0 else files.keys()
    if changed := [name for name in done if name not in listed]:
        logger.error("These changed while they were analysed, so their results do not count: %s", some(changed))
    count = len(listed)
    if process == 0 and count == len(files):
        journal.remove()
    if group:
        group.wait_for_everyone()
        group.destroy_process_group()
    return count
