"""Events as users see them. Times are seconds from the start of the recording."""

from collections.abc import Iterable
from typing import Any

#: `label`, `start` and `end`; a detected event also has `score`.
Event = dict[str, Any]
Span = tuple[float, float]

POINT_LENGTH = 0.1
#: Of a longer event, only so many seconds at its end are classified and measured, so that memory is bounded.
LONGEST_HEARD = 30.0


def merge_spans(spans: Iterable[Span], max_gap: float = 0.0) -> list[Span]:
    """Sort spans and join those that overlap, touch or lie at most `max_gap` apart."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1] + max_gap:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end))
        else:
            merged.append((start, end))
    return merged


def sort_events(events: Iterable[Event]) -> list[Event]:
    """Order events by start, then end, then label."""
    return sorted(events, key=lambda event: (event["start"], event["end"], event["label"]))


def extend_event(event: Event, later: Event) -> None:
    """Make `event` cover a `later` one too, with the top scores and the parts of both."""
    for key in event.keys() & later.keys() & {"end", "score", "classifier_score"}:
        event[key] = max(event[key], later[key])
    if "parts" in event and "parts" in later:
        event["parts"] += later["parts"]


def merge_events(events: Iterable[Event], max_gap: float = 0.0) -> list[Event]:
    """Join events of one label that overlap, touch or lie at most `max_gap` apart, keeping the top score."""
    merged: list[Event] = []
    latest: dict[str, Event] = {}
    for event in sort_events(events):
        last = latest.get(event["label"])
        if last is not None and event["start"] <= last["end"] + max_gap:
            extend_event(last, event)
        else:
            latest[event["label"]] = dict(event)
            merged.append(latest[event["label"]])
    return merged


def onset_as_played(event: Event) -> float:
    """Where a player shows it, even if its `start` has been put in real time."""
    return event["as_played" if "as_played" in event else "start"]


def widen_points(events: Iterable[Event]) -> list[Event]:
    """Give point labels a length of `POINT_LENGTH`, since training and scoring need one."""
    return [{**e, "end": e["start"] + POINT_LENGTH} if e["start"] == e["end"] else e for e in events]
