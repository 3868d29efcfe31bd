"""Decoding a track's packets, and noticing those that are damaged or lost."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import av

from .binary import View

#: Formats that are a bare run of frames, whose times FFmpeg only counts, with the most bytes that a frame takes.
BARE = {"mp3": 2_000, "aac": 8_192, "ac3": 4_096, "eac3": 8_192}
_ATTEMPTS = 20
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICS")
_OGG_PAGE = 65_307
_LAST_PAGE = 0x4


@dataclass(slots=True)
class DecodedPiece:
    """Decoded audio or, without a frame, a stretch that could not be decoded. Times are the file's, in seconds."""

    frame: av.AudioFrame | None
    time: float | None
    duration: float
    position: int | None
    damaged: bool = False
    #: Data may be missing before it, so even a small step in time is real.
    after_loss: bool = False
    #: Its time says nothing of what came before.
    restarts: bool = False


def pieces(container: Any, stream: Any, file: View) -> Iterator[DecodedPiece]:
    """The audio of `stream` in the order in which it is stored."""
    decoded = _decoded(container, stream, file)
    if container.format.name == "ogg":
        return _by_ogg_page(decoded, file)
    return _from_flac_start(decoded, file) if container.format.name == "flac" else decoded


def _from_flac_start(decoded: Iterator[DecodedPiece], file: View) -> Iterator[DecodedPiece]:
    """Mark a loss if the first frame does not follow the metadata. A clip cut from a longer file also starts late."""
    end = 4
    block = b"\0"
    while file.at(0, 4) == b"fLaC" and block and block[0] < 0x80 and end < file.size:
        block = file.at(end, 4)
        end += 4 + int.from_bytes(block[1:], "big")
    for piece in itertools.islice(decoded, 1):
        piece.after_loss = end > 4 and (piece.frame is None or (piece.position or 0) > end)
        yield piece
    yield from decoded


def _decoded(container: Any, stream: Any, file: View) -> Iterator[DecodedPiece]:
    largest = BARE.get(container.format.name)
    tick = float(stream.time_base)
    good_bytes = 0
    good_seconds = 0.0
    for packet in _packets(container, stream, file):
        if packet is None:
            yield DecodedPiece(None, None, 0.0, None, damaged=True)
            continue
        try:
            frames = packet.decode()
            failed = False
        except av.FFmpegError:
            frames = []
            failed = True
        duration = (packet.duration or 0) * tick
        position = packet.pos
        if failed or (largest and packet.size > largest):
            is_tag = bool(largest) and bytes(packet).lstrip(b"\0").startswith(_TAGS)  # as between joined files
            lost = min(duration, 10) if failed else 0.0
            if largest and good_bytes and not is_tag:
                # Unreadable bytes arrive as one large packet. Only the bit rate tells how long they lasted.
                estimate = packet.size * good_seconds / good_bytes
                if duration and estimate > 2 * duration:
                    lost = (round(estimate / duration) - (not failed)) * duration
            yield DecodedPiece(None, None, lost, position, damaged=not is_tag)
        else:
            good_bytes = good_bytes + packet.size
            good_seconds = good_seconds + duration
        for frame in frames:
            time = None if largest or frame.pts is None else frame.pts * tick
            yield DecodedPiece(frame, time, frame.samples / (frame.rate or 1), position)


def _packets(container: Any, stream: Any, file: View) -> Iterator[Any]:
    """The packets, with None where FFmpeg lost its place. It searches only so far each time, so it is asked again."""
    reached = -1
    attempts = 0
    while attempts < _ATTEMPTS:
        try:
            yield from container.demux(stream)
            return
        except av.InvalidDataError:
            yield None
        attempts = 0 if file.tell() > reached else attempts + 1
        reached = max(reached, file.tell())


def _by_ogg_page(decoded: Iterator[DecodedPiece], file: View) -> Iterator[DecodedPiece]:
    """Mark where pages are missing and where a chained stream begins.

    An Ogg page states only when it ends. After a loss, FFmpeg may count on from the page before, so such a page is
    held back and dated by the one that follows.
    """
    held: list[DecodedPiece] = []
    serial = b""
    number = 0
    count = 0
    for position, page in _pages(decoded):
        head = file.at(position, 27) if position >= 0 else b""
        lost = False
        if head.startswith(b"OggS"):
            previous = number
            number = int.from_bytes(head[18:22], "little")
            count = count + 1 if head[14:18] == serial and number > previous else 0
            lost = count > 0 and number > previous + 1 if serial else _audio_precedes(file, position)
            serial = head[14:18]
            page[0].after_loss = lost
            page[0].restarts = count < 2 and not lost
        if held and count and not lost and page[0].time is not None:
            time = page[0].time
            for piece in reversed(held):
                piece.time = time = time - piece.duration
        yield from held
        held = page if lost else []
        if not lost:
            yield from page
    yield from held


def _pages(decoded: Iterator[DecodedPiece]) -> Iterator[tuple[int, list[DecodedPiece]]]:
    for position, group in itertools.groupby(decoded, lambda piece: piece.position):
        rest = iter(group)
        while page := list(itertools.islice(rest, 255)):  # the most packets that a page holds
            yield -1 if position is None else position, page


def _page_size(page: bytes) -> int:
    return 27 + page[26] + sum(page[27 : 27 + page[26]]) if len(page) > 26 else 27


def _audio_precedes(file: View, position: int) -> bool:
    """Whether anything but pages of headers lies before the first page that could be read."""
    first = 0
    serial = file.at(position + 14, 4)
    while first < position:
        page = file.at(first, 27 + 255)
        if not page.startswith(b"OggS"):
            return first > 0
        if page[14:18] == serial and int.from_bytes(page[6:14], "little", signed=True) > 0:
            return True
        first += _page_size(page)
    return first > position


def ogg_breaks_off(file: View) -> bool:
    """Whether an Ogg file ends within a page, or in other bytes before its closing page."""
    tail = file.at(max(file.size - _OGG_PAGE, 0), _OGG_PAGE)
    page = tail[max(tail.rfind(b"OggS\0"), 0) :]
    surplus = len(page) - _page_size(page)
    return surplus < 0 or (surplus > 0 and not page[5] & _LAST_PAGE)
