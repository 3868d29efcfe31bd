"""`hf-bsed summary`."""

import argparse
import logging
import sys

from ..audio.clock import Clock
from ..classifiers.places import Places
from ..core.errors import BsedError
from ..core.extras import require
from ..core.paths import digest, stamp
from ..labels.analysed import path_beside
from ..labels.writing import format_of
from ..storage.apart import check_apart
from ..storage.places import Outputs
from ..survey.summarising import Selection, Survey
from ..survey.writing import FORMATS, format_rows

logger = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    clock = Clock(args.clock_pattern, args.timezone)
    format = args.format or format_of(args.output)
    format = format if format in FORMATS else "tsv"
    places = Places.given(args.lat, args.lon, args.week, args.sites)
    selection = Selection(args.only_labels, args.min_score, args.species_list, places, args.checks)
    if args.classifier:
        from ..classifiers.loading import load_classifier

        load_classifier(args.classifier)  # its range model is found from now on
    failures = []
    if args.plot:
        require("app", "matplotlib")

    def fail(error: BsedError) -> None:
        logger.error("%s", error)
        failures.append(error)

    inputs = [args.events, path_beside(args.events), args.durations, args.checks, args.sites, args.species_list]
    check_apart([args.output, args.plot], inputs)
    with Outputs() as outputs:
        table, picture = (path and outputs.file(path) for path in (args.output, args.plot))
        sources = args.events, args.audio_dir, args.durations, clock
        reading = {"label_column": args.label_column, "encoding": args.encoding}
        survey = Survey(*sources, args.per, bool(args.plot), selection, fail, **reading)
        if not survey.recordings:
            advice = " --per file needs no dates." if survey.needs_dates else ""
            raise BsedError(f"No recording could be used.{advice}")
        lines = format_rows(*survey.table(), format)
        made_from = digest("summary", stamp(args.events))
        if picture:
            picture.write(args.plot, survey.picture(args.plot), made_from)
        if table:
            table.write(args.output, lines, made_from)
        else:
            sys.stdout.writelines(lines)
    if failures:
        logger.error("%d recordings are left out of the summary, with their events.", len(failures))
    return int(bool(failures))
