"""Decoding audio and video files with PyAV, and writing WAV."""

import io
import logging
import os
import wave
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import av
from numpy.typing import NDArray

from ..core.errors import AudioError
from .samples import MAX_CHANNELS, Samples, check_rate

logger = logging.getLogger(__name__)

MAX_DAYS = 14
SUFFIXES = frozenset(
    [
        ".wav",
        ".wave",
        ".w64",
        ".rf64",
        ".flac",
        ".ogg",
        ".oga",
        ".opus",
        ".mp3",
        ".mp2",
        ".m4a",
        ".m4b",
        ".aac",
        ".aif",
        ".aiff",
        ".aifc",
        ".au",
        ".caf",
        ".wma",
        ".wv",
        ".amr",
        ".ac3",
        ".mka",
        ".mp4",
        ".m4v",
        ".mov",
        ".mkv",
        ".webm",
        ".avi",
        ".3gp",
    ]
)
_BLOCK = 1 << 16
#: Before version 19, PyAV refuses tags that are not UTF-8 unless told otherwise; since then it has no such option.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}


class Header(NamedTuple):
    """What a file says of itself: its length in seconds, if it states one, and its rate."""

    duration: float | None
    sampling_rate: int


def header(path: str | os.PathLike[str]) -> Header:
    """The length and rate of a file, without decoding it."""
    name = os.fspath(path)
    try:
        with (
            open(path, "rb") as file,
            av.open(file, "r", container_options={"protocol_whitelist": "none"}, **_ANY_TAGS) as container,
        ):
            if not container.streams.audio or container.streams.audio[0].codec_context is None:
                raise AudioError(f"{name}: the file holds no audio track that can be decoded.")
            duration = container.duration / av.time_base if container.duration else None
            return Header(duration, check_rate(container.streams.audio[0].rate, name))
    except (av.FFmpegError, OSError) as error:
        raise AudioError(f"{name}: not a readable audio file ({error.strerror}).") from error


def decode(file: IO[bytes], name: str) -> Iterator[tuple[NDArray[Any], int]]:
    """Yield blocks of `(num_samples, num_channels)` floats with their rate, to the true end of the file."""
    try:
        # No protocol is allowed, so a playlist in disguise cannot open other files or addresses.
        with av.open(file, "r", container_options={"protocol_whitelist": "none"}, **_ANY_TAGS) as container:
            if not container.streams.audio or container.streams.audio[0].codec_context is None:
                raise AudioError(f"{name}: the file holds no audio track that can be decoded.")
            days = (container.duration or 0) / av.time_base / 86_400
            if days > MAX_DAYS:
                raise AudioError(f"{name}: the header claims {days:,.0f} days of audio; the limit is {MAX_DAYS}.")
            stream = container.streams.audio[0]
            if stream.rate:
                _check_layout(stream.rate, stream.channels, name)
            yield from _blocks(_frames(container, stream, name), name)
    except av.FFmpegError as error:
        raise AudioError(f"{name}: not a readable audio file ({error.strerror}).") from error


def _check_layout(rate: int, channels: int, name: str) -> None:
    check_rate(rate, name)
    if channels > MAX_CHANNELS:
        raise AudioError(f"{name}: it has {channels} channels; the limit is {MAX_CHANNELS}.")


def _frames(container: Any, stream: Any, name: str) -> Iterator[av.AudioFrame]:
    """Decoded frames. A damaged packet becomes silence, so that later times stay right."""
    damaged, last = 0, None
    for packet in container.demux(stream):
        try:
            for last in packet.decode():
                yield last
        except av.InvalidDataError:
            damaged += 1
            if last is not None and packet.duration:
                count = round(min(packet.duration * packet.time_base, 10) * last.rate)
                silence = av.AudioFrame(last.format.name, last.layout, max(count, 1))
                silence.rate = last.rate
                for plane in silence.planes:
                    plane.update(bytes(plane.buffer_size))
                yield silence
    if damaged and last is None:
        raise AudioError(f"{name}: the audio data is damaged throughout.")
    if damaged:
        logger.warning("%s: %d damaged packets were read as silence.", name, damaged)


def _blocks(frames: Iterator[av.AudioFrame], name: str) -> Iterator[tuple[NDArray[Any], int]]:
    """Gather small frames into blocks. Rate and channels may change midway, as in joined files."""

    def convert(frame: av.AudioFrame | None) -> Iterator[tuple[NDArray[Any], int]]:
        for block in converter.resample(frame) if converter else ():
            yield block.to_ndarray().reshape(block.samples, -1), block.rate

    converter, kind = None, None
    for frame in frames:
        if kind != (new_kind := (frame.rate, frame.layout.nb_channels, frame.format.name)):
            _check_layout(*new_kind[:2], name)
            yield from convert(None)
            converter, kind = av.AudioResampler(format="flt", frame_size=_BLOCK), new_kind
        frame.pts = None
        yield from convert(frame)
    yield from convert(None)


def encode_wav(samples: Samples, sampling_rate: int) -> bytes:
    """Mono samples as a 16-bit WAV file."""
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setparams((1, 2, sampling_rate, 0, "NONE", ""))
        file.writeframes((samples * 32768).round().clip(-32768, 32767).astype("<i2").tobytes())
    return buffer.getvalue()
