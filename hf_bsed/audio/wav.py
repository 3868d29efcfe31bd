"""WAV files: checking the stated size, which FFmpeg does not, and reading plain samples, many times faster."""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import riff
from .binary import View

_BLOCK = 1 << 16
_EXTENSIBLE = 0xFFFE
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")
#: By format tag and bits.
_TYPES = {(1, 8): "u1", (1, 16): "<i2", (1, 24): "V3", (1, 32): "<i4", (3, 32): "<f4", (3, 64): "<f8"}
#: S/PDIF and DTS streams pose as 16-bit samples.
_DISGUISES = (b"\x72\xf8\x1f\x4e", b"\xff\x1f\x00\xe8", b"\xfe\x7f\x01\x80")


class Layout(NamedTuple):
    """Where a WAV file's audio lies. Sizes are in bytes; `dtype` is None where FFmpeg must decode it."""

    rate: int
    channels: int
    dtype: str | None
    bytes_per_second: int
    start: int
    size: int
    stated_size: int

    @property
    def duration(self) -> float:
        return self.size / self.bytes_per_second

    @property
    def fault(self) -> str | None:
        """What is wrong with the header, if anything."""
        if abs(self.size - self.stated_size) < self.bytes_per_second / 100:
            return None
        lengths = f"{self.stated_size / self.bytes_per_second:.2f} s, but the file holds {self.duration:.2f} s"
        return f"the header states {lengths}. " + (
            "Was it cut short?" if self.size < self.stated_size else "All of it was read."
        )


def layout(file: View) -> Layout | None:
    """The layout of `file`, or None if it is not a WAV file of the usual build."""
    form = b""
    for chunk in riff.chunks(file):
        if chunk.name == b"fmt ":
            form = form or file.at(chunk.start, min(chunk.size, 40))
        if chunk.name == b"data":
            break
    else:
        return None
    if len(form) < 16:
        return None
    tag, channels, rate, bytes_per_second, align, bits = struct.unpack_from("<HHIIHH", form)
    if tag == _EXTENSIBLE and form[26:] == _GUID_TAIL and form[18:20] == form[14:16]:
        tag = int.from_bytes(form[24:26], "little")
    dtype = _TYPES.get((tag, bits)) if align * 8 == channels * bits and len(form) in (16, 18, 40) else None
    if dtype:
        bytes_per_second = rate * align
    if not bytes_per_second:
        return None
    start, stated = chunk.start, chunk.size
    if dtype == "<i2" and any(map(file.at(start, 4096).__contains__, _DISGUISES)):
        dtype = None
    held = file.size - start
    # A program that writes to a pipe cannot go back to fill in the size.
    if stated == 0 or (stated > held and (stated >> 16 in (0x7FFF, 0xFFFF) or stated == 1 << 31)):
        stated = 0 if _is_chunk(file, start) else held
    if held - stated < max(bytes_per_second / 20, 512) or not _audio_follows(file, start + stated):
        held = min(held, stated)
    return Layout(rate, channels, dtype, bytes_per_second, start, held, stated)


def _is_chunk(file: View, position: int) -> bool:
    head = file.at(position, 8)
    fits = position + 8 + int.from_bytes(head[4:], "little") <= file.size + 1
    known = head.startswith((b"ID3", b"APETAGEX", b"LIST", b"id3 "))
    return known or (len(head) == 8 and fits and all(32 <= byte < 127 for byte in head[:4]))


def _audio_follows(file: View, position: int) -> bool:
    """Whether the bytes from `position` are neither a further chunk nor padding."""
    if _is_chunk(file, position) or (position % 2 and _is_chunk(file, position + 1)):
        return False
    return any(file.at(first, _BLOCK).strip(b"\0") for first in range(position, file.size, _BLOCK))


def blocks(file: View, found: Layout) -> Iterator[tuple[NDArray[Any], int]]:
    """Yield `(num_samples, num_channels)` floats, scaled as FFmpeg scales them, with their rate."""
    align = found.bytes_per_second // found.rate
    for first in range(0, found.size, _BLOCK * align):
        data = file.at(found.start + first, min(_BLOCK * align, found.size - first))
        values = np.frombuffer(data, found.dtype, len(data) // align * found.channels)
        if found.dtype == "V3":
            wide = np.zeros((len(values), 4), np.uint8)
            wide[:, 1:] = values.view(np.uint8).reshape(-1, 3)
            values = wide.view("<i4")
        samples = values.astype(np.float32)
        if values.dtype.kind != "f":
            samples *= 2.0 ** (1 - 8 * values.itemsize)
        if values.dtype.kind == "u":
            samples -= 1
        if len(samples):
            yield samples.reshape(-1, found.channels), found.rate
