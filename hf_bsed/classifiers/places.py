"""Where and in which week each recording was made, and what that rules out."""

import datetime as dt
import logging
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path

from ..audio.dated_folders import split_at_date
from ..core.errors import AudioError, BsedError, LabelError
from ..core.events import Event, onset_as_played
from ..core.paths import PathLike
from ..core.places import PlaceAndWeek, Removed
from ..labels.columns import plain
from ..labels.rows import split_rows
from ..labels.text import parse_number, read_text

logger = logging.getLogger(__name__)

#: A table of `site`, `lat` and `lon`, or each site's latitude and longitude.
Sites = PathLike | Mapping[str, tuple[float, float]]

_COLUMNS = (("site", "sitename", "siteid"), ("lat", "latitude"), ("lon", "long", "lng", "longitude"))
_SURE = 0.5  # the classifier's own score


class Places:
    """`lat` and `lon` are those of the recordings that `sites` lacks. `week` is that of all, and -1 the whole year."""

    def __init__(self, lat: float | None, lon: float | None, week: int | None, sites: Sites | None) -> None:
        if (lat is None) != (lon is None) or (lat is None and sites is None):
            raise BsedError("A place needs both --lat and --lon, or --sites.")
        if week is not None and not (isinstance(week, Integral) and (week == -1 or 1 <= week <= 48)):
            raise BsedError(f"The week must be from 1 to 48, four to a month, or -1 for the whole year, not {week!r}.")
        self._usual = None if lat is None else _checked("", lat, lon)
        self._week = week
        listed = sites if isinstance(sites, Mapping) else _read_sites(Path(sites)) if sites else {}
        self._sites = {_folders(str(site)): _checked(f"{site}: ", *position) for site, position in listed.items()}

    @classmethod
    def given(cls, lat: float | None, lon: float | None, week: int | None, sites: Sites | None) -> "Places | None":
        return None if all(value is None for value in (lat, lon, week, sites)) else cls(lat, lon, week, sites)

    @property
    def identity(self) -> object:
        return self._usual, self._week, sorted(self._sites.items())

    def of(self, path: str, start: dt.date | None) -> PlaceAndWeek:
        """A recording's site is the listed folder that lies nearest above it."""
        folder = path.replace("\\", "/").rpartition("/")[0]
        spellings = (_folders(folder), _folders("/".join(split_at_date(folder))))
        endings = (
            folders[first : len(folders) - height]
            for height in range(len(spellings[0]) + 1)
            for folders in spellings
            for first in range(len(folders) - height)
        )
        position = next(filter(None, map(self._sites.get, endings)), None) or self._usual or self._sites.get(())
        if position is None:
            raise AudioError(f"{path}: none of its folders is among the sites. Add its site, or give --lat and --lon.")
        week = self._week or (start and 4 * (start.month - 1) + min((start.day + 6) // 7, 4))
        return PlaceAndWeek(*position, int(week) if week and week > 0 else None)


def _folders(path: str) -> tuple[str, ...]:
    text = unicodedata.normalize("NFC", path).casefold().replace("\\", "/")
    return tuple(part for part in text.split("/") if part not in ("", "."))


def _checked(where: str, lat: object, lon: object) -> tuple[float, float]:
    if not (isinstance(lat, Real) and isinstance(lon, Real) and abs(float(lat)) <= 90 and abs(float(lon)) <= 180):
        raise BsedError(f"{where}lat must be from -90 to 90 and lon from -180 to 180, not {lat!r} and {lon!r}.")
    return float(lat), float(lon)


def _read_sites(path: Path) -> dict[str, tuple[float, float]]:
    rows, _ = split_rows(read_text(path), path)
    for index, header in enumerate(rows):
        names = [plain(cell) for cell in header.cells]
        columns = [names.index(name) for spellings in _COLUMNS for name in spellings if name in names]
        if len(columns) == len(_COLUMNS):
            rows = [row for row in rows[index + 1 :] if row.cells != header.cells]
            break
    else:
        raise LabelError(f"{path}: found no header with the columns site, lat and lon.")
    sites: dict[str, tuple[float, float]] = {}
    for row in rows:
        site, *cells = map(row.cell, columns)
        lat, lon = (None if ":" in cell else parse_number(cell.replace("\u2212", "-")) for cell in cells)
        if len(row.cells) > len(names) or not site or lat is None or lon is None:
            raise LabelError(f"{path}, {row.place}: expected a site and decimal degrees, not {', '.join(row.cells)}.")
        position = _checked(f"{path}, {row.place}: ", lat, lon)
        if sites.setdefault("/".join(_folders(site)), position) != position:
            raise LabelError(f"{path}, {row.place}: {site} is listed twice, at different places.")
    if not sites:
        raise LabelError(f"{path}: it lists no site.")
    return sites


def sure_ones(events: Iterable[Event], earlier: Mapping[str, Removed] = {}) -> dict[str, Removed]:
    """Of events that are ruled out, those that a user should hear of, by label."""
    found = dict(earlier)
    for event in events:
        score = parse_number(str(event.get("classifier_score"))) or event.get("score", 1)
        if min(score, event.get("score", 1)) >= _SURE:
            best = Removed(0, round(score, 3), round(onset_as_played(event), 3))
            known = found.get(event["label"], best)
            found[event["label"]] = (best if best.score > known.score else known)._replace(events=known.events + 1)
    return found


def report_removed(by_recording: Mapping[str, Mapping[str, Removed]]) -> None:
    """One line for each label, the surest first, as any of them may be a rarity."""
    by_label: dict[str, list[tuple[Removed, str]]] = {}
    for name, labels in by_recording.items():
        for label, removed in labels.items():
            by_label.setdefault(label, []).append((removed, name))
    lines = []
    for label, found in by_label.items():
        best, name = max(found, key=lambda pair: pair[0].score)
        count = sum(removed.events for removed, _ in found)
        lines.append((-best.score, f"  {label}: {count}, at best {best.score:.2f} in {name} at {best.start:g} s"))
    if lines:
        logger.warning(
            "These sure detections are left out, as the species is not expected at that place and season. "
            "Listen to them, as one may be a rarity.\n%s",
            "\n".join(line for _, line in sorted(lines)),
        )
