"""What the commands share: options, logging and settings."""

import argparse
import logging
import sys
from collections.abc import Iterable
from typing import Any

import yaml
from tqdm.auto import tqdm

from ..core.errors import BsedError
from ..model.configuration import DECODERS


class _Handler(logging.Handler):
    """Writes to standard error without breaking a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        is_notice = record.name.endswith("modeling")
        prefix = "" if record.levelno < logging.WARNING or is_notice else f"{record.levelname.lower()}: "
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)
        sys.stderr.flush()


def configure_logging() -> None:
    """Show the package's progress messages and warnings."""
    logger = logging.getLogger("hf_bsed")
    logger.handlers, logger.propagate = [_Handler()], False
    logger.setLevel(logging.INFO)


def parse_settings(pairs: Iterable[str]) -> dict[str, Any]:
    """`name=value` pairs, the values in YAML."""
    settings = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise BsedError(f"--set takes SETTING=VALUE, not {pair!r}.")
        try:
            settings[name.strip().replace("-", "_")] = yaml.safe_load(value)
        except yaml.YAMLError as error:
            raise BsedError(f"--set {pair}: the value is not valid YAML.") from error
    return settings


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """The options that say how a model runs; `pipeline_options` collects them."""
    parser.add_argument("--threshold", type=float, help="0 to 1; default: those saved with the model")
    parser.add_argument("--decoder", choices=DECODERS, help="default: the model's")
    parser.add_argument(
        "--label", action="append", dest="only_labels", metavar="LABEL", help="only this label; repeatable"
    )
    parser.add_argument("--max-events", type=int, help="of one label in 250 frames")
    parser.add_argument("--max-classes", type=int, help="consider only the most active labels of a window")
    parser.add_argument("--channel", type=int, help="counted from 0; default: the mean of all")
    parser.add_argument("--batch-size", type=int, help="windows in one forward pass")
    parser.add_argument("--device", help="such as cpu, cuda:1 or mps; default: the best available")


def pipeline_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `hf_bsed.load` that the user gave."""
    options = {
        name: getattr(args, name)
        for name in ("threshold", "decoder", "max_events", "max_classes", "channel", "batch_size", "device")
    }
    return {name: value for name, value in {**options, "labels": args.only_labels}.items() if value is not None}


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """The options of label files."""
    parser.add_argument("--label-column", help="the column or TextGrid tier with the labels, if that is not clear")
    parser.add_argument("--encoding", help="of label files in none of UTF-8, UTF-16 and Windows-1252, such as cp1251")


MODEL_HELP = "a folder, Hub id, .onnx file or short name such as audioset-beats; default: the bundled model"
