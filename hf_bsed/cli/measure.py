"""`hf-bsed measure`."""

import argparse
import logging
import sys
from pathlib import Path

from ..core.errors import BsedError
from ..core.paths import digest, stamp
from ..labels.writing import ENDINGS, chosen_format, is_folder, label_files
from ..storage.apart import check_apart
from ..storage.places import Outputs
from ..survey.measuring import measure_table

logger = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    format = chosen_format(args.format, args.output)
    failures = []

    def fail(error: BsedError) -> None:
        logger.error("%s", error)
        failures.append(error)

    check_apart([args.output], [args.table])
    with Outputs() as outputs:
        place = args.output and (outputs.folder if is_folder(args.output) else outputs.file)(args.output)
        reading = {"label_column": args.label_column, "encoding": args.encoding}
        events, durations, audio = measure_table(Path(args.table), args.audio_dir, args.channel, fail, **reading)
        if args.min_score is not None:
            events = {name: [e for e in rows if e.get("score", 1) >= args.min_score] for name, rows in events.items()}
        for path, text in label_files(events, args.output or f"a{ENDINGS[format]}", format, durations, audio).items():
            if place:
                place.write(path, text, digest("measure", stamp(args.table)))
            else:
                sys.stdout.write(str(text))
    return int(bool(failures))
