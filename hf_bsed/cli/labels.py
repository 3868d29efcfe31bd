"""`hf-bsed labels`."""

import argparse
import contextlib
import sys
from pathlib import Path

from ..audio.sources import measure
from ..core.errors import AudioError
from ..core.files import digest, stamp
from ..labels.names import default_audio_dir
from ..labels.reading import read_durations, read_labels
from ..labels.writing import FORMATS, format_of, is_folder, label_files
from ..outputs.places import Outputs


def run(args: argparse.Namespace) -> None:
    format, to_folder = args.format or format_of(args.output), args.output and is_folder(args.output)
    converts = bool(args.output or args.format)  # the plain table keeps its four columns, for programs that read it
    with Outputs() as outputs:
        place = args.output and (outputs.folder if to_folder else outputs.file)(args.output)
        labels = read_labels(args.file, args.label_column, args.encoding, converts, args.audio_dir)
        if args.min_score is not None:
            labels = {name: [e for e in own if e.get("score", 1) >= args.min_score] for name, own in labels.items()}
        if not args.output and format in ("tsv", "csv", "json"):
            labels = {name: [{k: e[k] for k in e if k != "score"} for e in own] or own for name, own in labels.items()}
        durations = read_durations(args.durations) if args.durations else {}
        if format == "textgrid" or (format == "raven" and len(labels) > 1 and not to_folder):
            for name in labels.keys() - durations.keys():
                with contextlib.suppress(AudioError):
                    durations[name] = measure(Path(args.audio_dir or default_audio_dir(Path(args.file)), name))
        inputs = digest("labels", stamp(args.file))
        for path, text in label_files(labels, args.output or f"labels{FORMATS[format]}", format, durations).items():
            place.write(path, text, inputs) if place else sys.stdout.write(text)
