"""Joining the events of overlapping windows so that no seam shows.

A boundary comes from the window that is trusted where it lies, and is never moved to the seam. An event
that two windows see is one event: the earlier window gives its start and the later one its end.
"""

from collections import defaultdict
from dataclasses import dataclass

from .decoding.decoder import SIMILAR
from .decoding.selection import Detection


@dataclass(slots=True)
class Candidate:
    """An event that a later window may still change. `recent_score` is what the latest window gave it."""

    start: float
    end: float
    score: float
    recent_score: float


def overlap(first: Candidate, second: Candidate) -> float:
    """Seconds in common; negative if there is a gap."""
    return min(first.end, second.end) - max(first.start, second.start)


class Stitcher:
    """Holds only the events that reach into the latest window, so its memory does not grow."""

    def __init__(self) -> None:
        self.pending: dict[int, list[Candidate]] = {}
        self._covered = 0.0

    def add(self, found: list[Detection], start: float, end: float, seam: float) -> None:
        """Take in the events of the window from `start` to `end`, all in recording time."""
        fresh: dict[int, list[Candidate]] = defaultdict(list)
        for label, first, last, score in found:
            fresh[label].append(Candidate(first, last, score, score))
        shared = Candidate(start, self._covered, 0, 0)
        labels = fresh.keys() | {label for label, candidates in self.pending.items() if candidates}
        self.pending = {
            label: _combine(self.pending.get(label, []), fresh[label], shared, seam) for label in sorted(labels)
        }
        self._covered = end

    def earliest_start(self, until: float) -> float:
        """Of any event that ends after `until`, where the next window begins."""
        return min([until, *(c.start for candidates in self.pending.values() for c in candidates if c.end > until)])

    def take(self, until: float = float("inf")) -> list[Detection]:
        """Remove and return the events that end by `until`."""
        done: list[Detection] = []
        for label, candidates in self.pending.items():
            done += [(label, c.start, c.end, c.score) for c in candidates if c.end <= until]
            candidates[:] = [c for c in candidates if c.end > until]
        return done


def _combine(old: list[Candidate], new: list[Candidate], shared: Candidate, seam: float) -> list[Candidate]:
    kept = [candidate for candidate in old if candidate.start < seam]
    for earlier in reversed(kept):
        later = _same_event(earlier, new, shared)
        if later is None:
            continue
        new.remove(later)
        if max(earlier.end, later.end) > seam:
            share = max(later.end - seam, 0) / (later.end - earlier.start)
            earlier.score += share * (later.score - earlier.score)
            earlier.end = later.end
            earlier.recent_score = later.score
    reach = max((candidate.end for candidate in kept), default=0.0)
    contested = kept + [c for c in new if c.end > seam and c.start < reach]
    clear = [c for c in new if c.end > seam and c.start >= reach]
    return _without_overlaps(contested) + clear


def _same_event(earlier: Candidate, new: list[Candidate], shared: Candidate) -> Candidate | None:
    best = None
    most = 0.0
    for later in new:
        if later.start < earlier.end and (common := overlap(earlier, later)) > most:
            low, high = sorted((earlier.recent_score, later.score))
            if low >= SIMILAR * high and 2 * common >= min(overlap(earlier, shared), overlap(later, shared)):
                best = later
                most = common
    return best


def _without_overlaps(candidates: list[Candidate]) -> list[Candidate]:
    """Where windows disagree the higher score wins; the loser keeps its larger side if that is most of it."""
    chosen: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda c: -c.score):
        length = candidate.end - candidate.start
        for winner in chosen:
            if overlap(candidate, winner) > 0:
                if winner.start - candidate.start > candidate.end - winner.end:
                    candidate.end = winner.start
                else:
                    candidate.start = winner.end
        if 2 * (candidate.end - candidate.start) >= length:
            chosen.append(candidate)
    return sorted(chosen, key=lambda c: c.start)
