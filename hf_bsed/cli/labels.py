"""`hf-bsed labels`."""

import argparse
import contextlib
import os
import sys
from pathlib import Path

from ..audio.folders import recordings_in
from ..audio.sources import measure
from ..classifiers.results import ResultTables
from ..core.errors import AudioError
from ..core.events import Event
from ..core.paths import digest, stamp
from ..labels.filenames import default_audio_dir
from ..labels.reading import read_durations, read_labels
from ..labels.writing import ENDINGS, chosen_format, is_folder, label_files
from ..storage.places import Outputs

Labels = dict[str, list[Event]]


def run(args: argparse.Namespace) -> None:
    format = chosen_format(args.format, args.output)
    to_folder = args.output and is_folder(args.output)
    converts = bool(args.output or args.format)  # the plain table keeps its four columns, for programs that read it
    with Outputs() as outputs:
        place = args.output and (outputs.folder if to_folder else outputs.file)(args.output)
        if os.path.isdir(args.file):
            labels = _read_folder(args, converts)
        else:
            labels = read_labels(args.file, args.label_column, args.encoding, converts, args.audio_dir)
        if args.min_score is not None:
            labels = {
                name: [e for e in events if e.get("score", 1) >= args.min_score] for name, events in labels.items()
            }
        if not args.output and format in ("tsv", "csv", "json"):
            labels = {
                name: [{k: e[k] for k in e if k != "score"} for e in events] or events
                for name, events in labels.items()
            }
        durations = read_durations(args.durations) if args.durations else {}
        audio: dict[str, Path] = {}
        if format in ("textgrid", "raven"):
            is_sequence = format == "raven" and len(labels) > 1 and not to_folder
            labels, audio = _with_audio(labels, args, is_sequence)
            if is_sequence or format == "textgrid":
                for name in audio.keys() - durations.keys():
                    with contextlib.suppress(AudioError):
                        durations[name] = measure(audio[name])
        inputs = digest("labels", stamp(args.file))
        files = label_files(labels, args.output or f"labels{ENDINGS[format]}", format, durations, audio)
        for path, text in files.items():
            if place:
                place.write(path, text, inputs)
            else:
                sys.stdout.write(str(text))


def _read_folder(args: argparse.Namespace, further: bool) -> Labels:
    """By the recordings' paths if the audio is at hand, or else as the tables name them."""
    tables = ResultTables(args.file, args.label_column, args.encoding)
    if args.audio_dir or recordings_in(Path(args.file)):
        args.audio_dir = args.audio_dir or args.file
        labels = tables.in_folder(Path(args.audio_dir)).logged().events
    else:
        labels = tables.as_named()
    if further:
        return labels
    keys = ("label", "start", "end", "score")
    return {name: [{key: e[key] for key in keys if key in e} for e in events] for name, events in labels.items()}


def _with_audio(labels: Labels, args: argparse.Namespace, is_sequence: bool) -> tuple[Labels, dict[str, Path]]:
    """The labels, and their recordings' files. A sequence gains the recordings without labels, as Raven opens those."""
    folder = Path(args.audio_dir or default_audio_dir(Path(args.file)))
    audio = {name: folder / name for name in labels if os.path.isfile(folder / name)}
    if not (is_sequence and len(audio) == len(labels) and all(path.is_relative_to(folder) for path in audio.values())):
        return labels, audio
    names = {path: name for name, path in audio.items()}
    paths = sorted({*recordings_in(folder), *names})
    audio = {names.get(path, path.relative_to(folder).as_posix()): path for path in paths}
    return {name: labels.get(name, []) for name in audio}, audio
