"""What the commands share: logging, settings, and the detector that the flags describe."""

import argparse
import logging
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import wrapt

from ..core.errors import BsedError, check_number

if TYPE_CHECKING:
    from ..detection.detector import Detector

_OPTIONS = (
    "decoder",
    "max_events",
    "max_classes",
    "channel",
    "batch_size",
    "merge_gap",
    "min_length",
    "max_duration",
    "classifier",
    "species_list",
    "unit",
    "lat",
    "lon",
    "week",
    "sites",
)


class _Handler(logging.Handler):
    """Writes to standard error without breaking a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "" if record.levelno < logging.WARNING or hasattr(record, "plain") else f"{record.levelname.lower()}: "
        line = prefix + record.getMessage()
        (sys.modules["tqdm"].tqdm.write if "tqdm" in sys.modules else print)(line, file=sys.stderr)
        sys.stderr.flush()


def configure_logging() -> None:
    """Show the package's progress messages and warnings, and none of transformers' bars."""
    logger = logging.getLogger("hf_bsed")
    logger.handlers = [_Handler()]
    logger.propagate = False
    logger.setLevel(logging.INFO)
    wrapt.register_post_import_hook(lambda module: module.disable_progress_bar(), "transformers.utils.logging")


def parse_settings(pairs: Iterable[str]) -> dict[str, Any]:
    """`name=value` pairs, the values in YAML."""
    from ..core.typed import parse_yaml

    settings = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise BsedError(f"--set takes SETTING=VALUE, not {pair!r}.")
        try:
            settings[name.strip().replace("-", "_")] = parse_yaml(value)
        except BsedError as error:
            raise BsedError(f"--set {pair[:80]}: {error}") from error
    return settings


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that the user gave, but for the thresholds."""
    options = {name: getattr(args, name, None) for name in (*_OPTIONS, "device")} | {"labels": args.only_labels}
    return {name: value for name, value in options.items() if value is not None}


def thresholds_of(args: argparse.Namespace) -> tuple[float | None, dict[str, float]]:
    """The threshold for all labels, if given, and those by label."""
    given = dict(args.threshold or ())
    for value in given.values():
        check_number("A threshold", value, 1)
    return given.pop(None, None), given


def detector_of(args: argparse.Namespace, **changes: Any) -> "Detector":
    from ..detection.detector import Detector

    usual, by_label = thresholds_of(args)
    detector = Detector(args.model, **{**model_options(args), **changes})
    for_all = {} if usual is None else dict.fromkeys(detector.labels, usual)
    return detector.with_options(threshold=for_all | by_label)
