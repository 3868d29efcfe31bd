"""The commands and their flags. `run` names the module, and perhaps the function, that does the work."""

import argparse
import math
from pathlib import Path
from typing import Any

from .. import __version__
from ..core.addresses import Address
from ..core.bundled import recipe_names
from ..detection.decoding import DECODERS

_FORMATS = ("tsv", "csv", "json", "audacity", "raven", "textgrid", "parquet")
_MODEL = "a folder, Hub id, .onnx file or short name such as birdnet; default: the bundled model"
_CLASSIFIER = "birdnet, yamnet, a .tflite or .onnx file, or a transformers audio model"
_AUDIO_DIR = "default: audio/ beside the label file, else its folder"
_DEVICE = "such as cpu, cuda:1 or mps; default: the best for the model"


class _Once(argparse.Action):
    """An input that a second one must not replace in silence."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, value: Any, flag: str | None = None
    ) -> None:
        if getattr(namespace, self.dest) is not None:
            parser.error(f"{flag} can be given only once.")
        setattr(namespace, self.dest, value)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="hf-bsed", description="Sound event detection: audio in, events out.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for add in (_detect, _train, _evaluate, _summary, _measure, _labels, _listen, _models, _review):
        add(commands)
    return parser


def _command(commands: Any, name: str, help: str, run: str | None = None) -> Any:
    """Returns the new command's `add_argument`."""
    parser = commands.add_parser(name, help=help, description=help)
    parser.set_defaults(run=run or name)
    return parser.add_argument


def score(text: str) -> float:
    if math.isnan(value := float(text)):
        raise ValueError(text)
    return value


def threshold(text: str) -> tuple[str | None, float]:
    label, _, value = text.rpartition("=")
    return label or None, float(value)


def shard(text: str) -> tuple[int, int]:
    number, total = map(int, text.split("/"))
    if not 1 <= number <= total:
        raise argparse.ArgumentTypeError(f"{text}: shards are counted from 1, as in 1/4 to 4/4")
    return number - 1, total


def path_or_address(text: str) -> Path | Address:
    return given if isinstance(given := Address.if_any(text), Address) else Path(given)


def _place_options(add: Any) -> None:
    add("--lat", type=float, help="keep only the birds that BirdNET expects at this latitude and longitude")
    add("--lon", type=float)
    add("--week", type=int, help="1 to 48, or -1 for the whole year; default: by each recording's date")
    add("--sites", metavar="FILE", help="a table of site, lat and lon, where a site is a folder of recordings")


def _classifier_options(add: Any) -> None:
    add("--classifier", metavar="C", help=f"says what is heard: {_CLASSIFIER}")
    add("--species-list", metavar="FILE", help="the labels that the classifier may give, one to a row")
    help = "of a classifier's events: a whole song or bout, or each note or cough; default: whole for birds, else part"
    add("--unit", choices=("whole", "part"), help=help)
    _place_options(add)


def _model_options(add: Any) -> None:
    """The options that say how a model runs; `detector_of` collects them."""
    help = "0 to 1, for all labels or as LABEL=0.3; repeatable; default: those saved with the model"
    add("--threshold", type=threshold, action="append", help=help)
    _classifier_options(add)
    add("--decoder", choices=DECODERS, help="default: the model's")
    add("--label", action="append", dest="only_labels", metavar="LABEL", help="only this label; repeatable")
    add("--max-events", type=int, help="of one label in 250 frames")
    add("--max-classes", type=int, help="consider only the most active labels of a window")
    add("--channel", type=int, help="counted from 0; default: the mean of all")
    add("--batch-size", type=int, help="windows in one forward pass")
    add("--device", help=_DEVICE)


def _tidying_options(add: Any) -> None:
    add("--merge-gap", type=float, metavar="S", help="join events of one label that are at most this far apart")
    add("--min-length", type=float, metavar="S", help="drop shorter events, after merging")


def _reading_options(add: Any) -> None:
    add("--label-column", help="the column or tier with the labels, if that is not clear")
    add("--encoding", help="of label files in none of UTF-8, UTF-16 and Windows-1252, such as cp1251")
    add("--min-score", type=score, metavar="S", help="drop rows of the label files that are scored lower")


def _clock_options(add: Any) -> None:
    add("--clock-pattern", metavar="PATTERN", help="how names give the start, such as %%d-%%m-%%Y_%%H%%M%%S")
    add("--timezone", metavar="ZONE", help="such as Europe/Paris or UTC-5: of times without one; others are converted")


def _detect(commands: Any) -> None:
    add = _command(commands, "detect", "find events in audio files or folders")
    add("audio", nargs="*", metavar="AUDIO_OR_FOLDER", help="paths, or addresses such as s3://bucket/season")
    add("--example", action="store_true", help="analyse the few seconds of audio that come with the package")
    add("--model", help=_MODEL)
    add("--format", choices=_FORMATS, help="default: what --output suggests, else tsv")
    add("--output", metavar="PATH", help="a file, or a folder for one file per recording; a rerun adds what is new")
    add("--jobs", type=int, metavar="N", help="processes on this machine; default: as many as help")
    add("--shard", type=shard, metavar="I/N", help="do the I-th of N shares, counted from 1, for job arrays")
    add("--cluster", metavar="ADDRESS", help="use the workers of this Dask scheduler")
    _tidying_options(add)
    add("--frequencies", action="store_true", help="add each event's band: the columns low and high, in Hz")
    add("--measure", action="store_true", help="add the band, peak (Hz), level (dB of full scale) and snr (dB)")
    add("--detections", metavar="PATH", action=_Once, help="time the rows of this table or folder; no classifier runs")
    add("--clock", action="store_true", help="add the column time, from each recording's metadata or name")
    _clock_options(add)
    add("--max-duration", type=float, metavar="S", help="refuse longer recordings")
    add("--scores", metavar="DIR", help="save each recording's frame scores as a table")
    add("--save-clips", metavar="DIR", help="save each event as a WAV file, in a folder for its label")
    add("--plot", action="store_true", help="draw each recording as a PNG, beside the output or in this folder")
    add("--reference", metavar="LABELS", help="labels to draw in the plots too")
    _model_options(add)


def _train(commands: Any) -> None:
    add = _command(commands, "train", "train a detector on events, tags, examples or checks")
    add(
        "sources", nargs="+", metavar="SOURCE", help="a label file, a folder of audio and label files, or a Hub dataset"
    )
    add("--audio-dir", action="append", help=f"repeatable; {_AUDIO_DIR}")
    add("--output", required=True, metavar="MODEL_DIR", help="a stopped run there is resumed")
    help = "probe fits a linear probe in seconds, network trains one; default: auto, which goes by the data"
    add("--method", choices=("auto", "probe", "network"), help=help)
    add("--recipe", help=f"a YAML file or one of: {', '.join(recipe_names())}; default: chosen from the data")
    add("--from", dest="start_from", metavar="MODEL", help="fine-tune this model, or a Hub audio encoder")
    add("--classifier", metavar="C", help=f"learn the labels from its embeddings: {_CLASSIFIER}")
    flag = {"action": "store_true", "default": None}
    add("--keep-labels", **flag, help="keep the labels of --from that the sources do not name")
    add("--examples", **flag, help="take the events as examples; the rest of their files is unknown")
    add("--unlabelled", "--unlabeled", action="append", metavar="FOLDER", help="more audio to learn from; repeatable")
    add("--validation", action=_Once, metavar="LABELS", help="validate on these instead of a part of the training data")
    add("--scenes", **flag, help="mix scenes from isolated clips: a table, or a folder per class")
    add("--steps")
    add("--minutes", metavar="N", help="fit the whole run into this time")
    add("--target-precision", metavar="P", help="choose thresholds for this precision, such as 0.9, not for F1")
    add("--seed")
    add("--device", help=_DEVICE)
    add("--push-to-hub", metavar="REPO_ID", help="push the model at each evaluation and at the end")
    add("--report-to", metavar="TRACKERS", help="Accelerate's trackers, such as tensorboard,wandb")
    add("--restart", **flag, help="set a stopped run aside and start anew")
    add("--finish", **flag, help="save the model of a stopped run, without more training")
    add("--set", action="append", default=[], metavar="SETTING=VALUE", help="any recipe setting; repeatable")
    _reading_options(add)


def _evaluate(commands: Any) -> None:
    add = _command(commands, "evaluate", "score a model, an event table or frame scores")
    add("labels", help="the reference: a label file, tag table, folder or Hub dataset")
    add("--audio-dir", action=_Once, help=_AUDIO_DIR)
    system = commands.choices["evaluate"].add_mutually_exclusive_group().add_argument
    system("--model", help="a folder, Hub id, .onnx file or short name such as 'default'")
    system("--predictions", metavar="PATH", action=_Once, help="another system's events: a table, or a folder of them")
    system("--scores", metavar="DIR", help="frame scores, one table for each recording")
    add("--durations", metavar="TSV", help="filename and duration, in place of the audio")
    add("--map", metavar="FILE", help="two columns, the reference's label and the model's; or 'audioset'")
    add("--errors", metavar="FILE", help="write every miss, false alarm, confusion, split and merge")
    add("--collar", type=float, default=0.2, metavar="S", help="default: 0.2")
    add("--bootstrap", type=int, default=200, metavar="N", help="resamples for the intervals; 0 for none")
    add("--json", action="store_true", help="print one JSON object")
    add("--plot", nargs="?", const="psd_roc.png", metavar="FILE", help="draw the PSD-ROC")
    _model_options(add)
    _reading_options(add)


def _summary(commands: Any) -> None:
    add = _command(commands, "summary", "count events by site, label and hour, day or file; or list the species")
    add("events", help="a table from detect, any label file, or a folder of tables")
    add("--per", choices=("hour", "day", "file", "site"), default="hour", help="default: hour")
    add("--audio-dir", action=_Once, help=f"the recordings, in a folder for each site; {_AUDIO_DIR}")
    add("--durations", metavar="TSV", help="filename and duration, in place of the audio")
    _clock_options(add)
    add("--label", action="append", dest="only_labels", metavar="LABEL", help="only this label; repeatable")
    add("--format", choices=_FORMATS[:3], help="default: what --output suggests, else tsv")
    add("--output", metavar="FILE")
    add("--plot", metavar="FILE", help="draw the activity by date and time of day; with --per site, the species")
    add("--checks", metavar="FILE", help="verdicts from review; with --per site, by default checks.tsv among the audio")
    add("--species-list", metavar="FILE", help="count only these labels, one to a row")
    _place_options(add)
    add("--classifier", metavar="FILE", help="BirdNET-Analyzer's model, so that its range model is not downloaded")
    _reading_options(add)


def _labels(commands: Any) -> None:
    add = _command(commands, "labels", "print any label file as a table, or convert it")
    add("file", help="a label file, or a folder of tables")
    add("--format", choices=_FORMATS, help="default: what --output suggests, else tsv")
    add("--output", metavar="PATH", help="a file, or a folder for one file per recording")
    add("--audio-dir", action=_Once, help="where the recordings are, for their lengths and rates")
    add("--durations", metavar="TSV", help="filename and duration, in place of the audio")
    _reading_options(add)


def _measure(commands: Any) -> None:
    add = _command(commands, "measure", "add the band, peak frequency, level and signal-to-noise ratio to a table")
    add("table", help="a label file, or a folder of tables")
    add("--audio-dir", action=_Once, help=_AUDIO_DIR)
    add("--channel", type=int, help="counted from 0; default: a row's own, else the mean of all")
    add("--format", choices=_FORMATS, help="default: what --output suggests, else tsv")
    add("--output", metavar="PATH", help="a file, or a folder for one file per recording")
    _reading_options(add)


def _listen(commands: Any) -> None:
    add = _command(commands, "listen", "detect events live, as JSON lines")
    add(
        "source",
        nargs="?",
        choices=["-"],
        help="- reads standard input: WAV, FLAC, MP3, Ogg and the like, or bare 16-bit PCM; default: the microphone",
    )
    add("--model", help=_MODEL)
    add("--delay", type=float, default=1.0, metavar="S", help="how late an event may be reported; default: 1")
    add("--rate", type=int, metavar="HZ", help="default: the model's for PCM, the device's for a microphone")
    add("--channels", type=int, default=1, metavar="N")
    add("--microphone", metavar="NAME", help="its number or a part of its name; default: the system's")
    add("--clock", action="store_true", help="add each event's time by this computer's clock")
    add("--timezone", metavar="ZONE", help="of those times, such as UTC or Europe/Paris; default: this computer's")
    _tidying_options(add)
    _model_options(add)


def _models(commands: Any) -> None:
    add = _command(commands, "info", "show a model's labels, thresholds, timing and licence")
    add("model", nargs="?", help=_MODEL)
    add("--json", action="store_true", help="print one JSON object")

    add = _command(commands, "convert", "convert a PretrainedSED, EfficientSED or BEATs checkpoint", "models:convert")
    add("checkpoint")
    add("--output", required=True, metavar="MODEL_DIR")

    add = _command(commands, "push", "upload a model, with its card, to the Hugging Face Hub", "models:push")
    add("model", metavar="MODEL_DIR")
    add("repo_id")
    access = commands.choices["push"].add_mutually_exclusive_group().add_argument
    access("--public", action="store_true", help="let anyone see a new repository")
    access("--private", action="store_true", help="the default")

    add = _command(commands, "export", "write a model as one ONNX file", "models:export_model")
    add("model", help="a folder, Hub id or short name such as 'default'")
    add("--output", required=True, metavar="FILE.onnx")
    add("--int8", action="store_true", help="8-bit dense layers: smaller, and faster for transformers")

    add = _command(commands, "demo", "try a model in the browser")
    add("--model", help=_MODEL)
    _classifier_options(add)
    add("--host", default="127.0.0.1", help="default: this computer only")
    add("--port", type=int, help="default: the first free one from 7860")


def _review(commands: Any) -> None:
    add = _command(commands, "review", "listen to detections in the browser, correct them and retrain")
    add("folder", type=Path, metavar="FOLDER", help="the recordings")
    source = commands.choices["review"].add_mutually_exclusive_group().add_argument
    source("--model", help=_MODEL)
    help = "review this table or folder of tables; no model runs"
    source("--events", type=path_or_address, metavar="PATH", help=help)
    _classifier_options(add)
    add("--checks", type=Path, metavar="FILE", help="where the verdicts go; default: FOLDER/checks.tsv")
    add("--host", default="127.0.0.1", help="default: this computer only; any other address asks for a token")
    add("--port", type=int, help="default: the first free one from 7860")
