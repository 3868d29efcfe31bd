"""Opening and decoding audio and video files."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import av
import numpy as np
from av.stream import Disposition
from numpy.typing import NDArray

from ..core.errors import AudioError
from ..core.events import Span
from . import wav
from .binary import View, opened
from .packets import BARE, ogg_breaks_off, pieces
from .samples import MAX_CHANNELS, check_duration, check_rate
from .timeline import Timeline

MAX_DAYS = 14
_SUFFIXES = """
.wav .wave .w64 .rf64 .flac .ogg .oga .opus .mp3 .mp2 .m4a .m4b .aac .aif .aiff .aifc .au .caf .wma .wv .amr .ac3 .mka
.mp4 .m4v .mov .mkv .webm .avi .3gp .3g2 .3ga .bwf .weba .spx .ape .tta .eac3 .dts .mpga .mts .m2ts .ts .mpg .mpeg
.vob .wmv .asf .flv .ogv .mxf
"""
SUFFIXES = frozenset(_SUFFIXES.split())
_BLOCK = 1 << 16
#: Seconds by which a stated length may differ from that of intact audio, through codec delay and padding.
_PADDING = 0.3
#: Before version 19, PyAV refuses tags that are not UTF-8 unless told otherwise; since then it has no such option.
ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}


class Header(NamedTuple):
    """What a file says of itself: its length in seconds, if it states one, and its rate."""

    duration: float | None
    sampling_rate: int


def header(path: str | os.PathLike[str]) -> Header:
    """The length and rate of a file, without decoding it. A length that is only a guess from the bit rate is None."""
    name = os.fspath(path)
    with opened(path, name) as file:
        layout = wav.layout(file)
        if layout and layout.subtype:
            _check_layout(layout.rate, layout.channels, name)
            return Header(layout.duration, layout.rate)
        with audio_track(file, name, layout) as (container, stream):
            duration = layout.duration if layout else _stated_duration(container, stream)
            if duration is None and container.duration and container.format.name not in BARE:
                duration = container.duration / av.time_base
            return Header(duration, check_rate(stream.codec_context.sample_rate, name))


def decode(
    file: View,
    name: str,
    warn: Callable[[str], object],
    max_duration: float | None = None,
    spans: Sequence[Span] | None = None,
) -> Iterator[tuple[NDArray[Any], int]]:
    """Yield blocks of `(num_samples, num_channels)` floats with their rate, to the true end of the file.

    Then `warn` is told of any faults. A file whose header shows it to be longer than `max_duration` is refused.
    """
    layout = wav.layout(file)
    if layout and layout.subtype:
        _check_layout(layout.rate, layout.channels, name)
        check_duration(layout.size // (layout.bytes_per_second // layout.rate) / layout.rate, max_duration, name)
        yield from wav.blocks(file, layout, spans)
    else:
        with audio_track(file, name, layout) as (container, stream):
            kind = container.format.name
            stated = _stated_duration(container, stream)
            # The length of joined MP3 files is a guess that cannot be told from a statement.
            if stated and kind != "mp3" and max_duration is not None and stated > max_duration + _PADDING:
                check_duration(stated, max_duration, name)
            timeline = Timeline(kind, _origin(container))
            yield from _blocks(timeline.place(pieces(container, stream, file)), name)
            if timeline.damaged_at is not None and not timeline.has_audio:
                raise AudioError(f"{name}: the audio data is damaged throughout.")
            faults = list(timeline.faults(has_timestamps=kind not in BARE))
            if stated and not timeline.joined and timeline.length < stated - (0.01 if kind == "flac" else _PADDING):
                faults.append(
                    f"the header states {stated:.2f} s, but the file holds {timeline.length:.2f} s. Was it cut short?"
                )
            elif kind == "ogg" and ogg_breaks_off(file):
                faults.append(f"the file breaks off after {timeline.length:.2f} s. Was it cut short?")
            for fault in faults:
                warn(fault)
    if layout and layout.fault:
        warn(layout.fault)


@contextlib.contextmanager
def audio_track(file: Any, name: str, layout: wav.WavLayout | None) -> Iterator[tuple[Any, Any]]:
    """The open container, and the audio track that a player would choose."""
    # No protocol is allowed, so a playlist in disguise cannot open other files or addresses.
    options = {"protocol_whitelist": "none"}
    if layout and layout.size > layout.stated_size:
        options["ignore_length"] = "1"
    try:
        with av.open(file, "r", container_options=options, **ANY_TAGS) as container:
            tracks = [stream for stream in container.streams.audio if stream.codec_context is not None]
            if not tracks:
                raise AudioError(f"{name}: the file holds no audio track that can be decoded.")
            days = (container.duration or 0) / av.time_base / 86_400
            if days > MAX_DAYS:
                raise AudioError(f"{name}: the header claims {days:,.0f} days of audio; the limit is {MAX_DAYS}.")
            stream = next((track for track in tracks if Disposition.default in track.disposition), tracks[0])
            if stream.codec_context.sample_rate:
                _check_layout(stream.codec_context.sample_rate, stream.codec_context.channels, name)
            yield container, stream
    except av.FFmpegError as error:
        raise AudioError(f"{name}: not a readable audio file ({error.strerror}).") from error


def _origin(container: Any) -> float | None:
    """The timestamp at which playing starts, if another track than the one being read may come first."""
    videos = [stream for stream in container.streams.video if Disposition.attached_pic not in stream.disposition]
    tracks = [*container.streams.audio, *videos]
    return container.start_time / av.time_base if len(tracks) > 1 and container.start_time is not None else None


def _stated_duration(container: Any, stream: Any) -> float | None:
    """When the track ends, for formats that record this; for the others FFmpeg only estimates it."""
    kind = container.format.name.split(",")[0]
    origin = _origin(container)
    start = float((stream.start_time or 0) * stream.time_base)
    if kind == "matroska":
        if clock := re.fullmatch(r"(\d{1,6}):(\d\d):(\d\d(?:\.\d+)?)", stream.metadata.get("DURATION", "")):
            end = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
            end = min(end, (container.duration or 0) / av.time_base)  # tags can outlive a cut
        else:
            end = (container.duration or 0) / av.time_base if len(container.streams) == 1 else 0
        return max(end - (start if origin is None else origin), 0) or None
    # An MP3 file starts late only if a header gave the encoder's delay, and that header also gives the length.
    if stream.duration and (kind in ("flac", "aiff", "au", "mov", "avi", "wv", "tta") or (kind == "mp3" and start)):
        return float(stream.duration * stream.time_base) + (0 if origin is None else start - origin)
    return None


def _check_layout(rate: int, channels: int, name: str) -> None:
    check_rate(rate, name)
    if channels > MAX_CHANNELS:
        raise AudioError(f"{name}: it has {channels} channels; the limit is {MAX_CHANNELS}.")


def _blocks(placed: Iterator[av.AudioFrame | float], name: str) -> Iterator[tuple[NDArray[Any], int]]:
    """Gather frames and seconds of silence into blocks. Rate and channels may change midway, as in joined files."""

    def convert(frame: av.AudioFrame | None) -> Iterator[tuple[NDArray[Any], int]]:
        for block in converter.resample(frame) if converter else ():
            yield block.to_ndarray().reshape(block.samples, -1), block.rate

    def silence(rate: int, channels: int) -> Iterator[tuple[NDArray[Any], int]]:
        for left in range(round(pause * rate), 0, -_BLOCK):
            yield np.zeros((min(left, _BLOCK), channels), np.float32), rate

    converter = None
    kind = None
    pause = 0.0
    for frame in placed:
        if isinstance(frame, float):
            pause += frame
            continue
        if kind != (new_kind := (frame.rate, frame.layout.nb_channels, frame.format.name)) or pause:
            _check_layout(*new_kind[:2], name)
            yield from convert(None)
            yield from silence(*(kind or new_kind)[:2])
            converter = av.AudioResampler(format="flt", frame_size=_BLOCK)
            kind = new_kind
            pause = 0.0
        frame.pts = None
        yield from convert(frame)
    yield from convert(None)
    if kind:
        yield from silence(*kind[:2])
