"""From event lists to the frame-wise targets of the losses."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ..core.events import Span, merge_spans

PAD_LABEL = -100
_SLACK = 1e-3  # frames; float32 times that lie on a frame's centre must round as exact ones do


class Targets(NamedTuple):
    """Booleans `(batch_size, num_frames, num_labels)`, except as noted.

    `durations` adds an axis of 2: seconds from an active frame's centre to its event's onset and offset.
    `valid` is `(batch_size, num_frames)` and false on padding.
    """

    presence: Tensor
    onset: Tensor
    offset: Tensor
    durations: Tensor
    valid: Tensor


def in_seconds(events: Tensor) -> Tensor:
    """Events `(..., 3)` as they are. Integers `(..., 4)` count their times in ticks, and end with a second's ticks."""
    if events.shape[-1] == 3:
        return events
    return torch.cat([events[..., :1].float(), events[..., 1:3] / events[..., 3:]], dim=-1)


def encode_targets(
    events: Tensor, num_frames: int, num_labels: int, frame_length: float, lengths: Tensor | None = None
) -> Targets:
    """Encode events, `(batch_size, num_events, 3)`: label id (-100 for padding), start, end.

    Events are cut to the clip, and those of one label that overlap or touch are merged. A frame is active
    when its centre lies in an event. `lengths` holds each clip's length in seconds, if some are padded.
    """
    window = num_frames * frame_length
    seconds = [window] * len(events) if lengths is None else [min(length, window) for length in lengths.tolist()]
    counts = [math.ceil(length / frame_length - _SLACK) for length in seconds]
    places: list[tuple[int, int, int, int]] = []
    times: list[Span] = []
    for clip, rows in enumerate(in_seconds(events).tolist()):
        spans: dict[int, list[Span]] = defaultdict(list)
        for label, start, end in rows:
            if label != PAD_LABEL and not 0 <= label < num_labels:
                raise ValueError(f"Label id {label:g} is outside 0 to {num_labels - 1}. Pad with {PAD_LABEL}.")
            if (
                label != PAD_LABEL
                and counts[clip]
                and start < seconds[clip]
                and end >= start
                and (end > 0 or start == 0)
            ):
                spans[int(label)].append((max(start, 0.0), min(end, seconds[clip])))
        for label, label_spans in spans.items():
            for first, stop, start, end in _to_frames(merge_spans(label_spans), frame_length, counts[clip]):
                places.append((clip, label, first, stop))
                times.append((start, end))

    device = events.device
    clips, labels, firsts, stops = torch.tensor(places, dtype=torch.long, device=device).reshape(-1, 4).unbind(1)
    valid_counts = torch.tensor(counts, device=device)
    presence, onset, offset = torch.zeros(3, len(events), num_frames, num_labels, dtype=torch.bool, device=device)
    onset[clips, firsts, labels] = True
    ends = stops < valid_counts[clips]
    offset[clips[ends], stops[ends], labels[ends]] = True

    sizes = stops - firsts
    owner = torch.repeat_interleave(sizes)
    frames = torch.arange(len(owner), device=device) + (firsts - sizes.cumsum(0) + sizes)[owner]
    presence[clips[owner], frames, labels[owner]] = True
    reach = torch.tensor(times, device=device).reshape(-1, 2)[owner] - ((frames + 0.5) * frame_length)[:, None]
    durations = reach.new_zeros(*presence.shape, 2)
    durations[clips[owner], frames, labels[owner]] = (reach * reach.new_tensor([-1, 1])).clamp_min(0)
    return Targets(presence, onset, offset, durations, torch.arange(num_frames, device=device) < valid_counts[:, None])


def _to_frames(spans: list[Span], frame_length: float, count: int) -> Iterator[tuple[int, int, float, float]]:
    """First active frame, first inactive frame, start and end of one label's sorted, disjoint spans."""
    held: tuple[int, int, float, float] | None = None
    for start, end in spans:
        first, stop = (min(math.ceil(time / frame_length - 0.5 - _SLACK), count) for time in (start, end))
        if first >= stop:
            first = min(int((start + end) / 2 / frame_length), count - 1)
            stop = first + 1
        if held is not None:
            # RED cannot end one event and start the next in one frame, so the earlier one makes room.
            if first - 1 > held[0]:
                yield held[0], min(held[1], first - 1), held[2], held[3]
            else:  # it has no frame to spare: at this resolution the two are one event
                first = held[0]
                start = held[2]
        held = (first, stop, start, end)
    if held is not None:
        yield held
