"""`hf-bsed detect`."""

import argparse
import contextlib
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..archive.detections import with_detections
from ..archive.listing import Source, list_recordings
from ..archive.records import Record
from ..archive.runs import LastingRun, Shard, analysed
from ..archive.staffing import Staffing
from ..archive.workers import one_core
from ..archive.writing import Request, Writer
from ..audio.clock import Clock
from ..audio.sources import read_blocks
from ..classifiers.places import report_removed
from ..core.errors import BsedError, check_count
from ..core.extras import require
from ..core.paths import is_device
from ..detection.detector import Detector
from ..labels.filenames import NameIndex
from ..labels.reading import read_labels
from ..labels.writing import SINGLE, chosen_format
from ..loading.resolving import model_files
from ..storage.apart import check_apart
from ..storage.atomic import writing
from ..storage.places import Outputs
from .common import detector_of
from .processes import is_one_of_several, own_device, process_group

if TYPE_CHECKING:
    from accelerate import PartialState

logger = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    files = list_recordings(args.audio, args.example, args.save_clips)
    check_apart([args.output], [args.detections, args.sites])
    table, files, num_faults = with_detections(args.detections, files) if args.detections else (None, files, 0)
    is_timed = args.clock or args.clock_pattern is not None or args.timezone is not None
    clock = Clock(args.clock_pattern, args.timezone) if is_timed else None
    request = Request(args.output, chosen_format(args.format, args.output), clock, args.save_clips, args.scores)
    lasts = bool(args.output) and not is_device(args.output)
    _check(args, request, len(files), lasts)
    group = process_group() if is_one_of_several() else None
    shard = Shard(*args.shard or ())
    if group:
        shard = Shard(shard.number * group.num_processes + group.process_index, shard.total * group.num_processes)
    staffing = Staffing(args.jobs, args.cluster, keeps_to_one=bool(group))
    threads = one_core() if args.jobs == 1 else contextlib.nullcontext()
    with Outputs(model_files(args.model), *shard) as outputs, threads:
        claim = outputs.folder if request.to_folder else outputs.file
        place = claim(args.output) if args.output else None
        device = args.device or own_device(group)
        detector = detector_of(
            args, frequencies=args.frequencies, measure=args.measure, detections=table, device=device
        )
        if args.plot:
            request = request._replace(draw=_painter(detector, args.reference), reference=args.reference)
        writer = Writer(request, files, detector, outputs, place)
        if place and lasts:
            num_failed = _write(LastingRun(writer, place, shard), staffing, group)
        else:
            num_failed = _print(writer, staffing, args.output)
    report_removed(writer.removed)
    if num_failed:
        advice = " A rerun redoes only those." if args.output else ""
        logger.error("%d of %d files failed.%s", num_failed, len(files), advice)
    return int(num_failed + num_faults > 0)


def _check(args: argparse.Namespace, request: Request, num_files: int, lasts: bool) -> None:
    if request.format in SINGLE and num_files > 1 and not request.to_folder:
        raise BsedError(f"This format holds one recording, and there are {num_files}. Give a folder as --output.")
    if (args.shard or is_one_of_several()) and not lasts:
        raise BsedError("With several processes, give --output.")
    check_count("--jobs", args.jobs)
    if args.jobs and args.cluster:
        raise BsedError("--jobs is for this machine, and a cluster has its own workers. Give --jobs or --cluster.")
    if args.plot:
        require("app", "matplotlib")


def _painter(detector: Detector, reference_file: str | None) -> Callable[[str, Source, Record], bytes]:
    from ..plots.plotting import draw, picture

    reference = read_labels(reference_file) if reference_file else {}
    names = NameIndex(reference)

    def paint(name: str, file: Source, result: Record) -> bytes:
        blocks = read_blocks(file, detector.timing.sampling_rate, detector.options.channel, quiet=True)
        true_events = reference.get(names.find(name) or "")
        figure = draw(
            Path(file).name, blocks, detector.timing, list(result.events), detector.stitched(result.parts), true_events
        )
        return picture(figure, "plot.png")

    return paint


def _print(writer: Writer, staffing: Staffing, device: str | None) -> int:
    """Returns the number of files that failed."""
    failed = []

    def noted(records: Iterator[tuple[str, Record]]) -> Iterator[tuple[str, Record]]:
        for name, record in records:
            if record.error:
                failed.append(name)
            yield name, record

    with (
        open(device, "a", encoding="utf-8") if device else contextlib.nullcontext(sys.stdout) as file,
        analysed(writer, staffing, list(writer.files), not sys.stdout.isatty(), in_order=True) as records,
    ):
        for piece in writer.label_file(noted(records)):
            with writing(device or "standard output"):
                print(piece, end="", file=file, flush=True)
    return len(failed)


def _write(run: LastingRun, staffing: Staffing, group: "PartialState | None") -> int:
    """Returns the number of files that failed. A launcher would end all its processes once one of them has failed."""
    is_first = group is None or group.is_main_process
    in_share = run.work(staffing, show_progress=is_first)
    if group:
        group.wait_for_everyone()
    in_all = run.finish() if is_first else 0
    if group:
        group.wait_for_everyone()
    return in_share if in_all is None else in_all
