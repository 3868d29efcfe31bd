"""`hf-bsed summary`."""

import argparse
import logging
import sys

from ..audio.clock import Clock
from ..core.errors import BsedError
from ..core.extras import require
from ..core.paths import digest, stamp
from ..labels.analysed import path_beside
from ..labels.writing import format_of
from ..storage.apart import check_apart
from ..storage.places import Outputs
from ..survey.counts import count
from ..survey.summarising import Survey
from ..survey.writing import FORMATS, format_counts

logger = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    clock = Clock(args.clock_pattern, args.timezone)
    format = args.format or format_of(args.output)
    format = format if format in FORMATS else "tsv"
    failures = []
    if args.plot:
        require("app", "matplotlib")

    def fail(error: BsedError) -> None:
        logger.error("%s", error)
        failures.append(error)

    check_apart([args.output, args.plot], [args.events, path_beside(args.events), args.durations])
    with Outputs() as outputs:
        table, picture = (path and outputs.file(path) for path in (args.output, args.plot))
        needs_dates = args.per != "file" or args.plot
        sources = args.events, args.audio_dir, args.durations, clock if needs_dates else None
        reading = {"label_column": args.label_column, "encoding": args.encoding}
        survey = Survey(*sources, args.only_labels, args.min_score, fail, **reading)
        if not survey.recordings:
            advice = " --per file needs no dates." if needs_dates else ""
            raise BsedError(f"No recording could be used.{advice}")
        lines = format_counts(count(survey.recordings, survey.labels, args.per), format)
        inputs = digest("summary", stamp(args.events))
        if picture:
            picture.write(args.plot, survey.picture(args.plot), inputs)
        if table:
            table.write(args.output, lines, inputs)
        else:
            sys.stdout.writelines(lines)
    if failures:
        logger.error("%d recordings are left out of the summary, with their events.", len(failures))
    return int(bool(failures))
