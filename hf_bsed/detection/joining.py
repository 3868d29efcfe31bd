"""`merge_gap` and `min_length` for a stream, whose events come one change at a time."""

from collections import Counter
from collections.abc import Iterable

from ..core.events import Event

#: `started`, `ended` or `withdrawn`, with its event.
Change = tuple[str, Event]


class Joiner:
    """Holds an ended event back until no other can begin within `gap` of it. Every start still gets one ending."""

    def __init__(self, gap: float | None, shortest: float) -> None:
        self._gap = gap
        self._shortest = shortest - 1e-9
        self.held: dict[str, Event] = {}
        self._unannounced: Counter[str] = Counter()  # starts passed over, as they seemed to continue a held event

    def continues(self, event: Event) -> bool:
        held = self.held.get(event["label"])
        return held is not None and self._gap is not None and event["start"] <= held["end"] + self._gap

    def apply(self, changes: Iterable[Change], under_way: Iterable[Event], settled: float) -> list[Change]:
        """The changes to report, given that no new event can start before `settled`."""
        result: list[Change] = []
        for state, event in changes:
            if state != "started":
                result += self._end(state, event)
            elif self.continues(event):
                self._unannounced[event["label"]] += 1
            else:
                result.append((state, event))
        waiting = {event["label"] for event in under_way if self.continues(event)}
        for label, held in list(self.held.items()):
            if label not in waiting and held["end"] + self._gap < settled:
                result += self._release(label)
        return result

    def _end(self, state: str, event: Event) -> list[Change]:
        label = event["label"]
        was_announced = not self._unannounced[label]
        if not was_announced:
            self._unannounced[label] -= 1
        if state == "ended" and not self.continues(event):
            result = self._release(label)
            if not was_announced:
                result.append(("started", {**event, "end": None}))
            self.held[label] = dict(event)
            if self._gap is None:
                result += self._release(label)
            return result
        if state == "ended":
            self.held[label].update(end=event["end"], score=max(self.held[label]["score"], event["score"]))
        return [("withdrawn", event)] if was_announced else []

    def _release(self, label: str) -> list[Change]:
        event = self.held.pop(label, None)
        if event is None:
            return []
        return [("ended" if event["end"] - event["start"] >= self._shortest else "withdrawn", event)]
