"""From the outputs of successive windows to each recording's events."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..core.errors import AudioError
from ..core.events import Event, sort_events
from ..decoding.decoder import Decoder
from ..nn.selection import Detection
from .stitching import Stitcher
from .windows import Frames

_SURE = 0.7  # presence


def decode_window(frames: Frames, decoder: Decoder) -> list[Detection]:
    """One window's scored events, in recording time."""
    found = decoder.decode(frames.presence, frames.durations, frames.end - frames.start)
    if decoder.name == "epn":
        found = _reach_cuts(found, frames, decoder.frame_length)
    return [(label, frames.start + start, frames.start + end, score) for label, start, end, score in found]


def _reach_cuts(found: list[Detection], frames: Frames, frame_length: float) -> list[Detection]:
    """Where a sound is surely present up to an edge that cuts the recording, make its proposals one that reaches it.

    A proposal network misjudges long distances to an edge, which would leave gaps in a long event.
    """
    length, sure = frames.end - frames.start, frames.presence >= _SURE
    for is_end, is_cut in ((False, frames.start > 0), (True, not frames.is_last)):
        inwards = sure[::-1] if is_end else sure
        for label in np.flatnonzero(inwards[0] & is_cut).tolist():
            reach = int(np.append(inwards[:, label], False).argmin()) * frame_length
            low, high = (length - reach, length) if is_end else (0.0, reach)
            own = [event for event in found if event[0] == label]
            found = [event for event in found if event[0] != label] + _join(own, max(low, 0.0), min(high, length))
    return sorted(found)


def _join(events: list[Detection], low: float, high: float) -> list[Detection]:
    """Replace the events of one label that lie mostly from `low` to `high` by one that covers it, up to the others."""
    before = [event for event in events if event[1] + event[2] < 2 * low]
    after = [event for event in events if event[1] + event[2] > 2 * high]
    parts = [event for event in events if event not in before + after]
    if not parts:
        return events
    _, starts, ends, scores = np.array(parts).T
    start = max([min(low, float(starts.min())), *(event[2] for event in before)])
    end = min([max(high, float(ends.max())), *(event[1] for event in after)])
    return [*before, (parts[0][0], start, end, float(np.average(scores, weights=ends - starts))), *after]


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
