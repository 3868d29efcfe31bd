"""The chunks of a WAV file."""

from collections.abc import Iterator
from typing import NamedTuple

from .binary import View

_MAX_CHUNKS = 100


class Chunk(NamedTuple):
    """`start` is the position of its body, and `size` what its header states."""

    name: bytes
    start: int
    size: int


def chunks(file: View) -> Iterator[Chunk]:
    """Nothing if `file` is no WAV file."""
    magic = file.at(0, 12)
    if magic[:4] not in (b"RIFF", b"RF64") or magic[8:] != b"WAVE":
        return
    position = 12
    long_data_size = None
    for _ in range(_MAX_CHUNKS):
        head = file.at(position, 24)
        if len(head) < 8:
            return
        name = head[:4]
        size = int.from_bytes(head[4:8], "little")
        if name == b"ds64":
            long_data_size = int.from_bytes(head[16:24], "little")
        if name == b"data" and long_data_size is not None:
            size = long_data_size
        yield Chunk(name, position + 8, size)
        position += 8 + size + size % 2
