"""The step that applies `merge_gap` and `min_length`."""

from collections import Counter

from ..core.events import Event, extend_event
from .steps import Change, Horizon


class Joining:
    """Holds an ended event back until no other can begin within `gap` of it. Every start still gets one ending."""

    delay = 0.0  # beyond the gap, which the user knows of
    reads_audio = False

    def __init__(self, gap: float | None, shortest: float) -> None:
        self._gap = gap
        self._shortest = shortest - 1e-9
        self._held: dict[str, Event] = {}
        self._unannounced: Counter[str] = Counter()  # starts passed over, as they seemed to continue a held event

    def _continues(self, event: Event) -> bool:
        held = self._held.get(event["label"])
        return held is not None and self._gap is not None and event["start"] <= held["end"] + self._gap

    def advance(self, changes: list[Change], horizon: Horizon) -> tuple[list[Change], Horizon]:
        result: list[Change] = []
        for state, event in changes:
            if state != "started":
                result += self._end(state, event)
            elif self._continues(event):
                self._unannounced[event["label"]] += 1
            else:
                result.append((state, event))
        waiting = {event["label"] for event in horizon.under_way if self._continues(event)}
        for label, held in list(self._held.items()):
            if label not in waiting and held["end"] + self._gap < horizon.starts_after:
                result += self._release(label)
        ended_by = min([horizon.ended_by, *(event["end"] for event in self._held.values())])
        announced = [*(event for event in horizon.announced if not self._continues(event)), *self._held.values()]
        return result, horizon._replace(ended_by=ended_by, announced=announced)

    def _end(self, state: str, event: Event) -> list[Change]:
        label = event["label"]
        was_announced = not self._unannounced[label]
        if not was_announced:
            self._unannounced[label] -= 1
        if state == "ended" and not self._continues(event):
            result = self._release(label)
            if not was_announced:
                result.append(("started", {**event, "end": None}))
            self._held[label] = dict(event)
            if self._gap is None:
                result += self._release(label)
            return result
        if state == "ended":
            extend_event(self._held[label], event)
        return [("withdrawn", event)] if was_announced else []

    def _release(self, label: str) -> list[Change]:
        event = self._held.pop(label, None)
        if event is None:
            return []
        return [("ended" if event["end"] - event["start"] >= self._shortest else "withdrawn", event)]
