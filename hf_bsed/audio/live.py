"""Audio as it arrives, from a pipe or a microphone: a rate, and blocks of `(num_samples, num_channels)`."""

import contextlib
import io
import itertools
import logging
import queue
from collections.abc import Iterator
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from ..core.errors import AudioError
from ..core.extras import require
from .containers import ANY_TAGS

logger = logging.getLogger(__name__)

Blocks = Iterator[NDArray[Any]]

_SIGNATURES = (
    *(b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff", b"FORM", b".snd", b"caff", b"fLaC", b"OggS", b"wvpk", b"TTA1"),
    *(b"\x1a\x45\xdf\xa3", b"\x30\x26\xb2\x75", b"FLV\x01", b"#!AMR", b"ID3\x02", b"ID3\x03", b"ID3\x04"),
)
#: Formats without a signature, which may also be joined in the middle. Only decoding tells them from samples.
_UNSIGNED = ("mp3", "aac", "mpegts", "ac3", "eac3", "mpeg", "loas")
_TRIAL_BYTES = 8192
_STALLED = 5.0  # seconds without a block from a microphone


class _Rejoined:
    """A pipe with its first bytes put back. Reading returns whatever has arrived."""

    def __init__(self, head: bytes, pipe: io.BufferedReader) -> None:
        self._head = io.BytesIO(head)
        self._pipe = pipe

    def read(self, count: int) -> bytes:
        return self._head.read(count) or self._pipe.read1(count)


def from_pipe(pipe: io.BufferedReader, rate: int, channels: int) -> tuple[int, Blocks]:
    """Any format that FFmpeg can decode as it comes; else 16-bit samples with `rate` and `channels`."""
    head = pipe.read(12)
    if head.startswith(_SIGNATURES) or head[4:8] == b"ftyp":
        if pipe.seekable():  # a file, whose index may lie at its end
            pipe.seek(-len(head), io.SEEK_CUR)
            return _decoded(pipe, None)
        return _decoded(_Rejoined(head, pipe), None)
    head += pipe.read(_TRIAL_BYTES - len(head))
    if format := next((format for format in _UNSIGNED if _decodes_as(head, format)), None):
        return _decoded(_Rejoined(head, pipe), format)
    return rate, _samples(_Rejoined(head, pipe), channels)


def _decodes_as(head: bytes, format: str) -> bool:
    num_frames = num_bytes = 0
    try:
        with av.open(io.BytesIO(head), "r", format=format) as container:
            if format in ("mpegts", "mpeg"):  # video may fill all of these bytes
                return bool(container.streams) and (format == "mpegts" or head.startswith(b"\0\0\1\xba"))
            for packet in itertools.islice(container.demux(audio=0), _TRIAL_BYTES):
                if packet.size < _TRIAL_BYTES / 3 and _frames_of(packet):
                    num_frames += 1
                    num_bytes += packet.size
    except (av.FFmpegError, IndexError):
        pass
    return num_frames >= 2 and num_bytes > len(head) / 2


def _frames_of(packet: Any) -> list[av.AudioFrame]:
    try:
        return packet.decode()
    except av.FFmpegError:
        return []


def _samples(pipe: _Rejoined, channels: int) -> Blocks:
    held = b""
    while data := pipe.read(1 << 15):
        held += data
        whole = len(held) - len(held) % (2 * channels)
        yield np.frombuffer(held[:whole], dtype="<i2").reshape(-1, channels)
        held = held[whole:]


def _decoded(pipe: Any, format: str | None) -> tuple[int, Blocks]:
    frames = _frames(pipe, format)
    first = next(frames, None)
    if first is None:
        raise AudioError("standard input: no audio in it can be decoded. An MP4 file cannot be piped: use detect.")

    def blocks() -> Blocks:
        converter = None
        kind = None
        for frame in itertools.chain([first], frames):
            if converter is None or kind != (frame.rate, frame.layout.name, frame.format.name):
                kind = (frame.rate, frame.layout.name, frame.format.name)
                converter = av.AudioResampler("flt", first.layout, first.rate)
            frame.pts = None
            for converted in converter.resample(frame):
                yield converted.to_ndarray().reshape(converted.samples, -1)

    return first.rate, blocks()


def _frames(pipe: Any, format: str | None) -> Iterator[av.AudioFrame]:
    # A program that writes WAV to a pipe cannot know its length. Probing is kept short, as it holds back the audio.
    options = {"protocol_whitelist": "none", "ignore_length": "1", "analyzeduration": "100000", "probesize": "32768"}
    try:
        with av.open(pipe, "r", format=format, container_options=options, buffer_size=4096, **ANY_TAGS) as container:
            if container.streams.audio:
                for packet in container.demux(audio=0):
                    yield from _frames_of(packet)
    except av.FFmpegError as error:
        raise AudioError(f"standard input: the audio cannot be decoded ({error.strerror}).") from error


def from_microphone(name: str | None, rate: int | None, channels: int) -> tuple[int, Blocks]:
    """`name` is a device's number or a part of its name. The blocks end in an error if the device stops."""
    require("app", "sounddevice")
    arrived: queue.Queue[NDArray[Any]] = queue.Queue()

    def receive(block: NDArray[Any], count: int, time: object, status: object) -> None:
        if status:
            logger.warning("microphone: %s", status)
        arrived.put(block.copy())

    try:
        import sounddevice

        device = None if name is None else _device_number(name, sounddevice)
        recorder = sounddevice.InputStream(
            device=device, samplerate=rate, channels=channels, dtype="float32", callback=receive
        )
    except AudioError:
        raise
    except Exception as error:  # a missing PortAudio library and a busy device each raise their own
        raise AudioError(
            f"Cannot open the microphone ({error}). It needs PortAudio; or pipe audio to `hf-bsed listen -`."
        ) from error

    def blocks() -> Blocks:
        with recorder, contextlib.suppress(queue.Empty):
            while recorder.active or not arrived.empty():
                yield arrived.get(timeout=_STALLED)
        raise AudioError("The microphone has stopped. Was it unplugged?")

    return round(recorder.samplerate), blocks()


def _device_number(name: str, sounddevice: Any) -> int:
    """A device is listed once for each of the system's audio interfaces. The first interface that has it is taken."""
    if name.strip().isdecimal():
        return int(name)
    inputs = {
        number: device for number, device in enumerate(sounddevice.query_devices()) if device["max_input_channels"]
    }
    words = name.casefold().split()
    matches = [number for number, device in inputs.items() if all(word in device["name"].casefold() for word in words)]
    matches = [number for number in matches if inputs[number]["name"].casefold() == name.casefold()] or matches
    matches = [number for number in matches if inputs[number]["hostapi"] == inputs[matches[0]]["hostapi"]]
    if len(matches) == 1:
        return matches[0]
    listed = "; ".join(f"{number}: {inputs[number]['name']}" for number in matches or inputs)
    raise AudioError(
        f"{len(matches)} microphones are called {name!r}. Give the number of one: {listed or 'none is here'}."
    )
