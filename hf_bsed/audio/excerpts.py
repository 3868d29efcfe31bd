"""Cutting events and other stretches out of a recording."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..core.events import Event, Span, sort_events
from .samples import Samples
from .sources import native_rate, read_blocks


def event_audio(
    source: Any, events: Iterable[Event], sampling_rate: int, channel: int | None = None
) -> Iterator[tuple[Event, Samples]]:
    """Each event with its mono samples, in one pass that holds only the events under way."""
    waiting = deque(sort_events(events))
    under_way: list[tuple[Event, list[Samples]]] = []
    position = 0
    for block in read_blocks(source, sampling_rate, channel, quiet=True):
        reached = position + len(block)
        while waiting and waiting[0]["start"] * sampling_rate <= reached:
            under_way.append((waiting.popleft(), []))
        for event, parts in under_way:
            first, stop = (max(round(event[key] * sampling_rate) - position, 0) for key in ("start", "end"))
            parts.append(block[first:stop].copy())  # a view would keep the whole block
        yield from (
            (event, np.concatenate(parts)) for event, parts in under_way if event["end"] * sampling_rate <= reached
        )
        under_way = [item for item in under_way if item[0]["end"] * sampling_rate > reached]
        position = reached
        if not (waiting or under_way):
            return
    yield from ((event, np.concatenate(parts)) for event, parts in under_way)


def excerpt(source: Any, span: Span, name: str) -> dict[str, Any]:
    """A stretch of a recording as a source of its own, at the recording's rate."""
    rate = native_rate(source)
    found = event_audio(source, [{"label": "", "start": span[0], "end": span[1]}], rate)
    samples = next((samples for _, samples in found), np.zeros(0, np.float32))
    return {"array": samples, "sampling_rate": rate, "path": name}
