"""Cutting events and other stretches out of a recording."""

from collections.abc import Iterable, Iterator
from typing import Any

from ..core.events import Event, Span, sort_events
from .buffer import AudioBuffer
from .samples import Samples
from .sources import native_rate, read_blocks


def event_audio(
    source: Any, events: Iterable[Event], sampling_rate: int, channel: int | None = None
) -> Iterator[tuple[Event, Samples]]:
    """Each event with its mono samples, in one pass that holds only the events under way."""
    blocks = read_blocks(source, sampling_rate, channel, quiet=True)
    buffer = AudioBuffer()
    for event in sort_events(events):
        while buffer.end <= event["end"] and (block := next(blocks, None)) is not None:
            buffer.add(block, sampling_rate)
            buffer.forget(event["start"])
        first, stop = (round(min(event[key], buffer.end) * sampling_rate) for key in ("start", "end"))
        yield event, buffer.cut(event["start"], stop - first, sampling_rate)


def excerpt(source: Any, span: Span, name: str) -> dict[str, Any]:
    """A stretch of a recording as a source of its own, at the recording's rate."""
    rate = native_rate(source)
    ((_, samples),) = event_audio(source, [{"label": "", "start": span[0], "end": span[1]}], rate)
    return {"array": samples, "sampling_rate": rate, "path": name}
