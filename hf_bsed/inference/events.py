"""From the outputs of successive windows to each recording's events."""

from collections.abc import Iterable, Iterator

from ..decoding.decoder import Decoder
from ..errors import AudioError
from ..events import Event, sort_events
from ..nn.selection import Detection
from .stitching import Stitcher
from .windows import Frames


def decode_window(frames: Frames, decoder: Decoder) -> list[Detection]:
    """One window's scored events, in recording time."""
    found = decoder.decode(frames.presence, frames.durations, frames.end - frames.start)
    return [(label, frames.start + start, frames.start + end, score) for label, start, end, score in found]


def events_by_recording(outputs: Iterable[Frames | AudioError], decoder: Decoder) -> Iterator[list[Event] | AudioError]:
    """One result for each recording: its events, or the error that ended it."""
    stitcher, events = Stitcher(), []
    for frames in outputs:
        if isinstance(frames, AudioError):
            yield frames
        else:
            events += decoder.report(stitcher.take(frames.start))
            stitcher.add(decode_window(frames, decoder), frames.start, frames.end, frames.seam)
            if not frames.is_last:
                continue
            yield sort_events(events + decoder.report(stitcher.take()))
        stitcher, events = Stitcher(), []


def recording_events(parts: list[Frames], decoder: Decoder) -> list[Event]:
    """The events of one recording whose outputs are at hand."""
    (events,) = events_by_recording(parts, decoder)
    assert isinstance(events, list)
    return events
