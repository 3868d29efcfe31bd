"""`hf-bsed detect`."""

import argparse
import datetime
import hashlib
import logging
import os
import re
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import torch
from tqdm.auto import tqdm

from ..app.plotting import plot
from ..audio.containers import encode_wav
from ..audio.excerpts import event_audio
from ..audio.folders import audio_files
from ..audio.sources import native_rate
from ..core.errors import AudioError, BsedError
from ..core.events import merge_events
from ..core.extras import require
from ..core.files import atomic_path, write_text
from ..data.pairing import NameIndex
from ..hub.loading import load
from ..inference.archive import Journal, Result, detect_files
from ..labels.reading import read_labels
from ..labels.writing import FORMATS, SINGLE, Entry, format_labels, format_of, is_folder, output_stems
from ..pipeline.task import SoundEventDetectionPipeline
from .common import MODEL_HELP, add_model_options, pipeline_options

logger = logging.getLogger(__name__)

EXAMPLE = Path(__file__).parent.parent / "example.flac"


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("detect", help="find events in audio files or folders")
    parser.add_argument("audio", nargs="*", metavar="AUDIO_OR_FOLDER")
    parser.add_argument(
        "--example", action="store_true", help="analyse the few seconds of audio that come with the package"
    )
    parser.add_argument("--model", help=MODEL_HELP)
    parser.add_argument("--format", choices=list(FORMATS), help="default: what --output suggests, else tsv")
    parser.add_argument(
        "--output", metavar="PATH", help="a file, or a folder for one file per recording; a stopped run is resumed"
    )
    parser.add_argument(
        "--merge-gap", type=float, metavar="S", help="join events of one label that are at most this far apart"
    )
    parser.add_argument("--min-length", type=float, default=0.0, metavar="S", help="drop shorter events, after merging")
    parser.add_argument(
        "--save-clips", type=Path, metavar="DIR", help="save each event as a WAV file, in a folder for its label"
    )
    parser.add_argument(
        "--plot", action="store_true", help="draw each recording as a PNG, beside the output or in this folder"
    )
    parser.add_argument("--reference", metavar="LABELS", help="labels to draw in the plots too")
    add_model_options(parser)
    parser.set_defaults(run=run)


def _list_files(args: argparse.Namespace) -> dict[str, Path]:
    """The recordings by their names in the results: as given, or relative to the folder given."""
    files = {EXAMPLE.name: EXAMPLE} if args.example else {}
    for given in args.audio:
        path = Path(given)
        found = (
            {file.relative_to(path).as_posix(): file for file in audio_files(path)} if path.is_dir() else {given: path}
        )
        if args.save_clips and path.is_dir():  # clips saved inside the tree are not new recordings
            found = {
                name: file for name, file in found.items() if args.save_clips.resolve() not in file.resolve().parents
            }
        if not found:
            raise BsedError(f"{given}: there are no audio files in this folder.")
        for name, file in found.items():
            files[name if files.get(name, file) == file else file.as_posix()] = file
    if not files:
        raise BsedError("Name audio files or folders, or try --example.")
    return files


class _Job:
    """One process's share of the work, and where its results go."""

    def __init__(self, args: argparse.Namespace, files: dict[str, Path], pipe: SoundEventDetectionPipeline) -> None:
        self.args, self.files, self.pipe = args, files, pipe
        self.format, self.stems = args.format or format_of(args.output), output_stems(files)
        self.folder = Path(args.output) if args.output and is_folder(args.output) else None
        self.reference = read_labels(args.reference) if args.reference else {}
        self.reference_names = NameIndex(self.reference)

    def results(self, names: list[str], show_progress: bool) -> Iterator[tuple[str, Result]]:
        """Analyse files, with their clips and plots. Bad ones are reported and left out."""
        outcomes = zip(names, detect_files(self.pipe, [self.files[name] for name in names]), strict=True)
        hidden = None if show_progress and len(names) > 1 else True
        for name, outcome in tqdm(outcomes, total=len(names), desc="Detecting", unit="file", disable=hidden):
            if isinstance(outcome, AudioError):
                logger.error("%s", outcome)
                continue
            events = outcome[0] if self.args.merge_gap is None else merge_events(outcome[0], self.args.merge_gap)
            events = [event for event in events if event["end"] - event["start"] >= self.args.min_length - 1e-9]
            if self.args.save_clips and events:
                self._save_clips(name, events)
            if self.args.plot:
                picture = f"{(self.folder or Path(self.args.output or '.').parent) / self.stems[name]}.png"
                reference = self.reference.get(self.reference_names.find(name) or "")
                plot(self.files[name], events, model=self.pipe, reference=reference, path=picture)
                logger.info("Drew %s", picture)
            yield name, (events, outcome[1])

    def _save_clips(self, name: str, events: list[Any]) -> None:
        rate, stem = native_rate(self.files[name]), self.stems[name]
        for event, samples in event_audio(self.files[name], events, rate, self.args.channel):
            label = re.sub(r"[^\w ,+-]", "_", event["label"])[:60].strip(" ") or "_"
            with atomic_path(
                f"{self.args.save_clips / label / stem}_{event['start']:.3f}-{event['end']:.3f}.wav"
            ) as scratch:
                scratch.write_bytes(encode_wav(samples, rate))

    def text(self, results: Iterable[tuple[str, Result]]) -> Iterator[str]:
        top = self.pipe.model.config.sampling_rate / 2
        entries = (Entry(name, events, duration, top) for name, (events, duration) in results)
        return format_labels(entries, self.format, scores=True, list_empty=False)

    def own_file(self, name: str) -> Path:
        return Path(f"{(self.folder or Path()) / self.stems[name]}{FORMATS[self.format]}")

    def settings(self) -> str:
        """Changes with anything that would change a result."""
        model = self.pipe.model
        digest = hashlib.sha256(model.config.to_json_string().encode())
        if isinstance(model, torch.nn.Module):
            digest.update(repr([float(weight.detach().float().flatten()[0]) for weight in model.parameters()]).encode())
        else:
            digest.update(repr(Path(self.args.model).stat().st_mtime_ns).encode())
        ignored = ("audio", "run", "batch_size", "device", "output")
        digest.update(repr(sorted((k, v) for k, v in vars(self.args).items() if k not in ignored)).encode())
        return digest.hexdigest()[:16]


def run(args: argparse.Namespace) -> int:
    files, options, group = _list_files(args), pipeline_options(args), None
    if (
        (args.format or format_of(args.output)) in SINGLE
        and len(files) > 1
        and not (args.output and is_folder(args.output))
    ):
        raise BsedError(f"This format holds one recording, and there are {len(files)}. Give a folder as --output.")
    if args.plot:
        require("app", "matplotlib")
    if int(os.environ.get("WORLD_SIZE", 1)) > 1:
        if not args.output:
            raise BsedError("With several processes, give --output.")
        require("train", "accelerate")
        from accelerate import PartialState

        group = PartialState(cpu=not torch.accelerator.is_available(), timeout=datetime.timedelta(days=7))
    job = _Job(args, files, load(args.model, **options))
    if group is not None and isinstance(job.pipe.model, torch.nn.Module):
        job.pipe.model.to(args.device or group.device)  # in a process group, transformers leaves the model where it is
    done = _write_resumably(job, group) if args.output else _print(job)
    if done < len(files):
        logger.error(
            "%d of %d files failed.%s", len(files) - done, len(files), " A rerun redoes only those." * bool(args.output)
        )
    return int(done < len(files))


def _print(job: _Job) -> int:
    done = 0

    def counted() -> Iterator[tuple[str, Result]]:
        nonlocal done
        for done, result in enumerate(job.results(list(job.files), not sys.stdout.isatty()), 1):  # noqa: B007
            yield result

    for piece in job.text(counted()):
        print(piece, end="", flush=True)
    return done


def _write_resumably(job: _Job, group: Any) -> int:
    """Journal each result, and keep the output whole and nearly up to date. Returns the number of files done."""
    process, num_processes = (group.process_index, group.num_processes) if group else (0, 1)
    output, files = Path(job.args.output), job.files
    place = job.folder / ".progress" if job.folder else output.with_name(f".{output.name}.progress")
    journal = Journal(place, job.settings(), process)
    done = {name for name in journal.read(files) if not job.folder or job.own_file(name).exists()}
    if done and process == 0:
        logger.info("Resuming: %d of %d files are done.", len(done), len(files))
    next_write = time.monotonic() + 1
    for name, result in job.results(
        [name for name in list(files)[process::num_processes] if name not in done], process == 0
    ):
        if job.folder:
            write_text(job.own_file(name), "".join(job.text([(name, result)])))
        journal.add(name, files[name], result)
        if not job.folder and process == 0 and (began := time.monotonic()) > next_write:
            write_text(output, "".join(job.text(journal.read(files).items())))
            next_write = began + max(1, 30 * (time.monotonic() - began))  # rewriting stays a small share of the time
    if group:
        group.wait_for_everyone()
    results = journal.read(files) if process == 0 else {}
    if process == 0 and not job.folder and results:
        write_text(output, "".join(job.text(results.items())))
    if len(results) == len(files):
        journal.remove()
    if group:
        group.wait_for_everyone()
        group.destroy_process_group()
    return len(results) if process == 0 else len(files)
