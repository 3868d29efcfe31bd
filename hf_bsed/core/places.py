"""What a recording's place and season made of the search in it."""

from collections.abc import Mapping
from typing import NamedTuple


class PlaceAndWeek(NamedTuple):
    """`week` runs from 1 to 48, four to a month. `None` is the whole year."""

    lat: float
    lon: float
    week: int | None = None


class Removed(NamedTuple):
    """A label's sure events that were ruled out: how many, and the best one's score and onset."""

    events: int
    score: float
    start: float


class LabelSearch(NamedTuple):
    """The labels that were `sought` at a place, and what was surely heard of the others."""

    place: PlaceAndWeek
    sought: frozenset[str]
    removed: Mapping[str, Removed] = {}
