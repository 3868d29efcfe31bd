"""The species of each site, how far each is checked, and the route through those that are not yet heard."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .catalogue import Catalogue
from .checks import Check
from .queue import DetectionPool, Queued
from .verdicts import UNCHECKED, WRONG

State = Literal["confirmed", "rejected", "not yet heard"]
#: A site and a label.
Pair = tuple[str, str]
#: So many detections of a species at a site are heard before it counts as rejected.
FEW = 3


class Shortlist(NamedTuple):
    """Of a label at a site: how many `detections` reach the threshold, the `best` score, and the pool's best `rows`."""

    detections: int
    best: float
    rows: list[int]


_NONE = Shortlist(0, -np.inf, [])


def _firsts(keys: NDArray[np.int32]) -> NDArray[np.intp]:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.diff(keys, prepend=-1))


def _places(keys: NDArray[np.int32]) -> NDArray[np.intp]:
    """Of each key in its run of equal ones."""
    firsts = _firsts(keys)
    return np.arange(len(keys)) - np.repeat(firsts, np.diff(firsts, append=len(keys)))


def shortlists(catalogue: Catalogue, pool: DetectionPool, sites: Mapping[str, str]) -> dict[Pair, Shortlist]:
    """The best detection of each recording comes before the second best of any. `sites` is by recordings' ids."""
    labels = list(catalogue.labels)
    scores = np.nan_to_num(pool.score, nan=-np.inf)
    by_site = defaultdict(list)
    for recording, rows in pool.by_recording():
        rows = rows[pool.is_reported[rows]]
        rows = rows[np.lexsort((-scores[rows], pool.label[rows]))]
        by_site[sites[recording.id]].append((rows, _places(pool.label[rows])))
    found = {}
    for site, parts in by_site.items():
        rows, places = map(np.concatenate, zip(*parts, strict=True))
        counts = np.bincount(pool.label[rows]).tolist()
        rows, places = rows[places < FEW], places[places < FEW]
        rows = rows[np.lexsort((-scores[rows], places, pool.label[rows]))]
        firsts = _firsts(pool.label[rows])
        for code, own in zip(pool.label[rows[firsts]].tolist(), np.split(rows, firsts[1:]), strict=False):
            found[site, labels[code]] = Shortlist(counts[code], float(scores[own[0]]), own[:FEW].tolist())
    return found


class Shortlists:
    """`shortlists`, worked out again only when the detections or their thresholds have changed."""

    def __init__(self, catalogue: Catalogue, sites: Mapping[str, str]) -> None:
        self._catalogue = catalogue
        self._sites = sites
        self._known: tuple[NDArray[np.bool_] | None, dict[Pair, Shortlist]] = (None, {})

    def of(self, pool: DetectionPool) -> dict[Pair, Shortlist]:
        if (known := self._known)[0] is not pool.is_reported:
            known = self._known = pool.is_reported, shortlists(self._catalogue, pool, self._sites)
        return known[1]


class SpeciesList:
    """One right check confirms a label at a site. It is rejected once all of its shortlist there are wrong."""

    def __init__(
        self,
        pool: DetectionPool,
        shortlists: Mapping[Pair, Shortlist],
        checks: Iterable[Check],
        sites: Mapping[str, str],
    ) -> None:
        self._pool = pool
        self._shortlists = shortlists
        self._checks = Counter((sites[c.recording], c.label, c.verdict) for c in checks if c.verdict)
        is_wrong = set(np.flatnonzero(pool.verdict == WRONG).tolist())
        self.states: dict[Pair, State] = {}
        for pair in {*shortlists, *((site, label) for site, label, _ in self._checks)}:
            is_rejected = is_wrong.issuperset(shortlists.get(pair, _NONE).rows)
            is_confirmed = (*pair, "right") in self._checks
            self.states[pair] = "confirmed" if is_confirmed else "rejected" if is_rejected else "not yet heard"

    def _by_label(self, site: str | None) -> dict[str, list[Pair]]:
        """The labels with the best scores come first, and each has its sites in order."""
        pairs = defaultdict(list)
        for pair in sorted(pair for pair in self.states if site in (None, pair[0])):
            pairs[pair[1]].append(pair)
        return dict(sorted(pairs.items(), key=lambda item: (-self._best(item[1]), item[0])))

    def _best(self, pairs: Iterable[Pair]) -> float:
        return max(self._shortlists.get(pair, _NONE).best for pair in pairs)

    def rows(self, site: str | None) -> list[dict[str, Any]]:
        """For the page, of one site or all. Under each state are the sites that have it."""
        rows = []
        for label, pairs in self._by_label(site).items():
            states = defaultdict(list)
            for pair in pairs:
                states[self.states[pair]].append(pair[0])
            best = self._best(pairs)
            detections = sum(self._shortlists.get(pair, _NONE).detections for pair in pairs)
            rows.append(
                {"label": label, "detections": detections, "best": best if best > -np.inf else None, "states": states}
            )
        return rows

    def queue(self, site: str | None, label: str | None, first: str | None, count: int) -> Queued:
        """What is to be heard of each label, or of one. The route begins at the label `first`, and comes round."""
        by_label = self._by_label(site)
        labels = [own for own in by_label if label in (None, own)]
        place = labels.index(first) if first in labels else 0
        pairs = (pair for own in labels[place:] + labels[:place] for pair in by_label[own])
        unheard = (self._shortlists[pair].rows for pair in pairs if self.states[pair] == "not yet heard")
        rows = np.array([row for own in unheard for row in own], np.intp)
        rows = rows[(self._pool.verdict[rows] == UNCHECKED) & ~self._pool.is_skipped[rows]]
        return Queued([(float(rank), self._pool.item(row)) for rank, row in enumerate(rows[:count])], len(rows))
