"""`hf-bsed labels`."""

import argparse
import contextlib
import sys
from pathlib import Path
from typing import Any

from ..audio.sources import measure
from ..core.errors import AudioError
from ..core.files import write_text
from ..data.tables import default_audio_dir
from ..labels.reading import read_durations, read_labels
from ..labels.writing import FORMATS, Entry, format_labels, format_of, is_folder, write_labels
from .common import add_reading_options


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("labels", help="print any label file as a table, or convert it")
    parser.add_argument("file")
    parser.add_argument("--format", choices=list(FORMATS), help="default: what --output suggests, else tsv")
    parser.add_argument("--output", metavar="PATH", help="a file, or a folder for one file per recording")
    parser.add_argument("--audio-dir", help="where Raven and TextGrid output finds the recordings' lengths")
    parser.add_argument("--durations", metavar="TSV", help="filename and duration, in place of the audio")
    add_reading_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    format = args.format or format_of(args.output)
    found = read_labels(args.file, args.label_column, args.encoding)
    labels = {
        name: [{key: e[key] for key in ("label", "start", "end")} for e in events] for name, events in found.items()
    }
    durations = read_durations(args.durations) if args.durations else {}
    to_folder = args.output and is_folder(args.output)
    if format == "textgrid" or (format == "raven" and len(labels) > 1 and not to_folder):
        for name in labels.keys() - durations.keys():
            with contextlib.suppress(AudioError):
                durations[name] = measure(Path(args.audio_dir or default_audio_dir(Path(args.file)), name))
    if to_folder:
        return write_labels(labels, args.output, format, durations)
    text = "".join(
        format_labels(
            (Entry(name, events, durations.get(name)) for name, events in labels.items()), format, scores=False
        )
    )
    if args.output:
        write_text(args.output, text)
    else:
        sys.stdout.write(text)
