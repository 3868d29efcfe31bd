"""The `hf-bsed` command. Results go to standard output; progress and warnings go to standard error."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

import transformers  # isort: skip

from .. import __version__
from ..core.errors import BsedError
from ..core.extras import MissingExtraError
from . import detect, evaluate, labels, listen, models, train
from .common import configure_logging


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    parser = argparse.ArgumentParser(prog="hf-bsed", description="Sound event detection: audio in, events out.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (detect, train, evaluate, labels, listen, models):
        module.add_commands(commands)
    args = parser.parse_args(argv)
    configure_logging()
    transformers.logging.disable_progress_bar()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    try:
        return args.run(args) or 0
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (BsedError, MissingExtraError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Training, and detection with --output, resume when run again.", file=sys.stderr)
        return 130
