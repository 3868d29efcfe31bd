"""The `hf-bsed` command. Results go to standard output; progress and warnings go to standard error.

Each command imports what it needs only when it runs, so that the quick ones start quickly.
"""

import importlib
import io
import os
import sys
from collections.abc import Sequence

from ..core.errors import BsedError
from ..core.extras import MissingExtraError
from .addresses import with_addresses
from .arguments import build_parser
from .common import configure_logging
from .processes import end_process_group


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    args = build_parser().parse_args(argv)
    configure_logging()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        module, _, function = args.run.partition(":")
        with with_addresses(args):
            status = getattr(importlib.import_module(f".{module}", __name__), function or "run")(args) or 0
        end_process_group()
        return status
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (BsedError, MissingExtraError, OSError) as error:
        message = f"{error.filename}: {error.strerror}." if isinstance(error, OSError) and error.filename else error
        print(f"error: {message}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Training, and detection with --output, resume when run again.", file=sys.stderr)
        return 130
