"""The addresses among a command's arguments."""

import argparse
import contextlib
from collections.abc import Iterator

from ..core.addresses import Address
from ..core.errors import BsedError

#: By command, the arguments that it reads or writes in place.
_IN_PLACE = {
    "detect": ("audio", "output", "scores", "save_clips"),
    "summary": ("output", "plot"),
    "labels": ("output",),
    "measure": ("output",),
    "evaluate": ("errors", "plot"),
}
#: Tables, of which a command gets a local copy.
_TABLES = (
    "events",
    "predictions",
    "labels",
    "file",
    "table",
    "durations",
    "reference",
    "species_list",
    "sites",
    "map",
    "detections",
)


@contextlib.contextmanager
def with_addresses(args: argparse.Namespace) -> Iterator[None]:
    """Afterwards no argument shows credentials, and none is an address that its command would take for a path."""
    with contextlib.ExitStack() as copies:
        for name, value in vars(args).items():
            if name == "cluster":
                continue
            values = [Address.if_any(item) for item in (value if isinstance(value, list) else [value])]
            address = next((item for item in values if isinstance(item, Address)), None)
            if address and name in _TABLES:
                from ..labels.analysed import ENDING
                from ..storage.buckets import fetched

                values = [copies.enter_context(fetched(address, [ENDING]))]
            elif address and name not in _IN_PLACE.get(args.run, ()):
                raise BsedError(f"{address}: this command needs it on a disk. Download or mount it, and give its path.")
            setattr(args, name, values if isinstance(value, list) else values[0])
        yield
