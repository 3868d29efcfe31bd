"""The columns of the list of what was analysed that say what was sought at each recording's place."""

import base64
import itertools
import json
import zlib
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..core.places import LabelSearch, PlaceAndWeek, Removed
from .text import parse_number

COLUMNS = ("lat", "lon", "week", "removed", "sought", "unfiltered")


def packed(chosen: Collection[str], labels: Sequence[str]) -> str:
    """A bit for each of `labels`, compressed."""
    return base64.urlsafe_b64encode(zlib.compress(np.packbits([label in chosen for label in labels]).data)).decode()


def unpacked(cell: str, labels: Sequence[str]) -> frozenset[str]:
    try:
        bits = np.unpackbits(np.frombuffer(zlib.decompress(base64.urlsafe_b64decode(cell)), np.uint8))
    except zlib.error as error:
        raise ValueError(error) from error
    return frozenset(itertools.compress(labels, bits.tolist()))


def cells_of(search: LabelSearch | None, labels: Sequence[str], seen: set[PlaceAndWeek]) -> list[str]:
    """All but the last column. What was sought stands only in the first row of each place and week."""
    if search is None:
        return [""] * (len(COLUMNS) - 1)
    sought = "" if search.place in seen else packed(search.sought, labels)
    seen.add(search.place)
    removed = json.dumps(search.removed) if search.removed else ""
    return [*("" if value is None else str(value) for value in search.place), removed, sought]


def searches_in(records: Sequence[Mapping[str, str]], labels: Sequence[str]) -> dict[str, LabelSearch]:
    """By recording, from rows in any order."""
    placed = [(record, _place(record)) for record in records if record.get("lat")]
    sought = {place: unpacked(record["sought"], labels) for record, place in placed if record["sought"]}
    return {
        record["filename"]: LabelSearch(place, sought[place], _removed(record["removed"])) for record, place in placed
    }


def _place(record: Mapping[str, str]) -> PlaceAndWeek:
    lat, lon, week = (parse_number(record[column]) for column in PlaceAndWeek._fields)
    if lat is None or lon is None:
        raise ValueError(f"lat {record['lat']!r}, lon {record['lon']!r}")
    return PlaceAndWeek(lat, lon, int(week) if week else None)


def _removed(cell: str) -> dict[str, Removed]:
    return {label: Removed(*facts) for label, facts in json.loads(cell or "{}").items()}
