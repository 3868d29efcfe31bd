"""`merge_gap` and `min_length` for a stream, whose events come one change at a time."""

from collections import Counter
from collections.abc import Iterable

from ..core.events import Event

#: `started`, `ended` or `withdrawn`, with its event.
Change = tuple[str, Event]


class Joiner:
    """Holds an ended event back until no other can begin within `gap` of it. Every start still gets one ending."""

    def __init__(self, gap: float | None, shortest: float) -> None:
        self._gap, self._shortest = gap, shortest - 1e-9
        self.held: dict[str, Event] = {}
        self._unannounced: Counter[str] = Counter()  # starts passed over, as they seemed to continue a held event

    def continues(self, event: Event) -> bool:
        held = self.held.get(event["label"])
        return held is not None and self._gap is not None and event["start"] <= held["end"] + self._gap

    def apply(self, changes: Iterable[Change], under_way: Iterable[Event], settled: float) -> list[Change]:
        """The changes to report, given that no new event can start before `settled`."""
        result: list[Change] = []
        for state, event in changes:
            label = event["label"]
            if state == "started":
                self._unannounced[label] += self.continues(event)
                result += [(state, event)] * (not self.continues(event))
                continue
            is_announced = not self._unannounced[label]
            self._unannounced[label] -= not is_announced
            if state == "ended" and not self.continues(event):
                result += self._release(label) + [("started", {**event, "end": None})] * (not is_announced)
                self.held[label] = dict(event)
                result += self._release(label) if self._gap is None else []
                continue
            result += [("withdrawn", event)] * is_announced
            if state == "ended":
                self.held[label].update(end=event["end"], score=max(self.held[label]["score"], event["score"]))
        waiting = {event["label"] for event in under_way if self.continues(event)}
        for label in [k for k, held in self.held.items() if k not in waiting and held["end"] + self._gap < settled]:
            result += self._release(label)
        return result

    def _release(self, label: str) -> list[Change]:
        event = self.held.pop(label, None)
        return [("ended" if event["end"] - event["start"] >= self._shortest else "withdrawn", event)] if event else []
