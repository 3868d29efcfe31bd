"""WAV files: checking the stated size, which FFmpeg does not, and plain samples through soundfile."""

import bisect
import io
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import soundfile
from numpy.typing import NDArray

from ..core.events import Span
from . import riff
from .binary import View
from .samples import Samples

_BLOCK = 1 << 16
_EXTENSIBLE = 0xFFFE
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")
#: By format tag and bits.
_TYPES = {
    (1, 8): "PCM_U8",
    (1, 16): "PCM_16",
    (1, 24): "PCM_24",
    (1, 32): "PCM_32",
    (3, 32): "FLOAT",
    (3, 64): "DOUBLE",
}
#: S/PDIF and DTS streams pose as 16-bit samples.
_DISGUISES = (b"\x72\xf8\x1f\x4e", b"\xff\x1f\x00\xe8", b"\xfe\x7f\x01\x80")


class WavLayout(NamedTuple):
    """Where a WAV file's audio lies. Sizes are in bytes; `subtype` is None where FFmpeg must decode it."""

    rate: int
    channels: int
    subtype: str | None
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


def layout(file: View) -> WavLayout | None:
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
    subtype = _TYPES.get((tag, bits)) if align * 8 == channels * bits and len(form) in (16, 18, 40) else None
    if subtype:
        bytes_per_second = rate * align
    if not bytes_per_second:
        return None
    start = chunk.start
    stated = chunk.size
    if subtype == "PCM_16" and any(map(file.at(start, 4096).__contains__, _DISGUISES)):
        subtype = None
    held = file.size - start
    # A program that writes to a pipe cannot go back to fill in the size.
    if stated == 0 or (stated > held and (stated >> 16 in (0x7FFF, 0xFFFF) or stated == 1 << 31)):
        stated = 0 if _is_chunk(file, start) else held
    if held - stated < max(bytes_per_second / 20, 512) or not _audio_follows(file, start + stated):
        held = min(held, stated)
    return WavLayout(rate, channels, subtype, bytes_per_second, start, held, stated)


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


def samples(data: bytes, found: WavLayout) -> NDArray[np.float32]:
    """A part of a file's audio as `(num_samples, num_channels)`. It is given bare, as the header may be false."""
    about = {"samplerate": found.rate, "channels": found.channels, "subtype": found.subtype, "endian": "LITTLE"}
    return soundfile.read(io.BytesIO(data), format="RAW", dtype="float32", always_2d=True, **about)[0]


def blocks(
    file: View, found: WavLayout, spans: Sequence[Span] | None = None
) -> Iterator[tuple[NDArray[np.float32], int]]:
    """All the audio, with its rate. Silence stands in for what lies far from the `spans`, which are in order."""
    size = _BLOCK * found.bytes_per_second // found.rate
    for first in range(0, found.size, size):
        start, end = first / found.bytes_per_second, (first + size) / found.bytes_per_second
        reached = bisect.bisect(spans or (), start, key=lambda span: span[1])
        is_far = spans is not None and (reached == len(spans) or spans[reached][0] >= end)
        if is_far and first + size <= found.size:
            yield np.zeros((_BLOCK, found.channels), np.float32), found.rate
        elif len(block := samples(file.at(found.start + first, min(size, found.size - first)), found)):
            yield block, found.rate


def encode_wav(mono: Samples, sampling_rate: int) -> bytes:
    """A 16-bit WAV file."""
    buffer = io.BytesIO()
    steps = (mono * 32768).round().clip(-32768, 32767).astype(np.int16)  # libsndfile would round down
    soundfile.write(buffer, steps, sampling_rate, format="WAV")
    return buffer.getvalue()
