"""`hf-bsed detect`."""

import argparse
import contextlib
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..archive.detections import with_detections
from ..archive.listing import list_recordings
from ..archive.records import Record
from ..archive.resuming import ResumableRun, analysed
from ..archive.writing import Request, Writer
from ..audio.clock import Clock
from ..audio.sources import read_blocks
from ..classifiers.places import report_removed
from ..core.errors import BsedError
from ..core.extras import require
from ..core.paths import is_device
from ..detection.detector import Detector
from ..labels.filenames import NameIndex
from ..labels.reading import read_labels
from ..labels.writing import SINGLE, format_of
from ..loading.resolving import model_files
from ..storage.apart import check_apart
from ..storage.atomic import writing
from ..storage.places import Outputs, Place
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
    request = Request(args.output, args.format or format_of(args.output), clock, args.save_clips, args.scores)
    if request.format in SINGLE and len(files) > 1 and not request.to_folder:
        raise BsedError(f"This format holds one recording, and there are {len(files)}. Give a folder as --output.")
    if args.plot:
        require("app", "matplotlib")
    if is_one_of_several() and not args.output:
        raise BsedError("With several processes, give --output.")
    group = process_group() if is_one_of_several() else None
    share = (group.process_index, group.num_processes) if group else (0, 1)
    with Outputs(model_files(args.model), *share) as outputs:
        claim = outputs.folder if request.to_folder else outputs.file
        place = claim(args.output) if args.output else None
        device = args.device or own_device(group)
        detector = detector_of(
            args, frequencies=args.frequencies, measure=args.measure, detections=table, device=device
        )
        if args.plot:
            request = request._replace(draw=_painter(detector, args.reference), reference=args.reference)
        writer = Writer(request, files, detector, outputs, place)
        if place is None or is_device(args.output):
            num_done = _print(writer, args.output)
        else:
            num_done = _write(writer, place, group)
    report_removed(writer.removed)
    if num_done < len(files):
        advice = " A rerun redoes only those." if args.output else ""
        logger.error("%d of %d files failed.%s", len(files) - num_done, len(files), advice)
    return int(num_done < len(files) or num_faults > 0)


def _painter(detector: Detector, reference_file: str | None) -> Callable[[str, Path, Record], bytes]:
    from ..plots.plotting import draw, picture

    reference = read_labels(reference_file) if reference_file else {}
    names = NameIndex(reference)

    def paint(name: str, file: Path, result: Record) -> bytes:
        blocks = read_blocks(file, detector.timing.sampling_rate, detector.options.channel, quiet=True)
        true_events = reference.get(names.find(name) or "")
        figure = draw(
            file.name, blocks, detector.timing, list(result.events), detector.stitched(result.parts), true_events
        )
        return picture(figure, "plot.png")

    return paint


def _print(writer: Writer, device: str | None) -> int:
    done = []

    def results() -> Iterator[tuple[str, Record]]:
        for name, result in analysed(writer, list(writer.files), not sys.stdout.isatty()):
            done.append(name)
            yield name, result

    with open(device, "a", encoding="utf-8") if device else contextlib.nullcontext(sys.stdout) as file:
        for piece in writer.text(results()):
            with writing(device or "standard output"):
                print(piece, end="", file=file, flush=True)
    return len(done)


def _write(writer: Writer, place: Place, group: "PartialState | None") -> int:
    """Returns the number of files that are done."""
    run = ResumableRun(writer, place, *((group.process_index, group.num_processes) if group else ()))
    run.work()
    if group is None:
        return run.finish()
    group.wait_for_everyone()
    num_done = run.finish() if group.is_main_process else len(writer.files)
    group.wait_for_everyone()
    return num_done
