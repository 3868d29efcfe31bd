"""Whether two names mean the same label.

BirdNET's labels have two halves, `Parus major_Great Tit` or `Dog_Dog`. The first is the same in every language, and the
second outlasts a change of genus. Users' own labels, such as `dog_bark` or `Parus major_song`, only look like that.
"""

import functools
import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from ..core.errors import LabelError, some, unknown_name
from ..core.events import Event
from ..core.paths import PathLike
from ..labels.rows import split_rows
from ..labels.text import read_text

logger = logging.getLogger(__name__)

_LONGEST_CODE = 2  # characters
_APOSTROPHES = re.compile("['`\u00b4\u02bb\u02bc\u2018\u2019]")
_SCIENTIFIC = re.compile(r"[A-Z][a-z]+( [a-z][a-z.-]+){1,2}")
#: BirdNET-Analyzer's tracks for Audacity have a comma between the halves.
_WITH_COMMA = re.compile(r"^([A-Z][a-z]+ [a-z]+(?=, [^a-z])|(\w+)(?=, \2$)), ")
#: How a second half ends that tells a kind of sound or of caller, and so is no name of a species.
_KIND = re.compile(
    r"\b(song|call|alarm|flight|contact|begging|drum|drumming|duet|chorus|buzz|social|bark|growl|howl|type"
    r"|male|female|adult|juvenile|chick)s?[\W\d]*$|^[\W\d]*$",
    re.IGNORECASE,
)


def is_scientific(name: str) -> bool:
    """Whether it is written as the name of a species is: `Parus major`."""
    return bool(_SCIENTIFIC.fullmatch(name))


def is_kind_of_sound(label: str) -> bool:
    """Whether its second half tells a kind of sound, as in `Parus major_song`, and so is no common name."""
    return any(_KIND.search(second) for second in _halves(label)[1:])


def both_names(event: Event) -> tuple[str, str]:
    """The scientific and the common name in an event's label or in its extra columns; empty where there is none."""
    first, second = _names_in(event["label"])
    stated = {_kind_of_column(column): str(value) for column, value in event.items()}
    scientific = first or stated.get("scientific", "")
    is_common = not first and "scientific" in stated and event["label"] != scientific
    return scientific, second or stated.get("common", event["label"] if is_common else "")


@functools.cache
def _names_in(label: str) -> tuple[str, str]:
    first, second = _halves(label) or ("", "")
    if is_scientific(first) and first != second:
        return first, "" if is_kind_of_sound(label) else second
    return "", second if first == second else ""


@functools.cache
def _kind_of_column(column: str) -> str:
    match = re.fullmatch(r"(?:(scientific|latin)|common)[ _.]?name", column, re.IGNORECASE)
    return "" if not match else "scientific" if match[1] else "common"


def whole_label(event: Event) -> str:
    """`Scientific_Common` for an event that has both names, as BirdNET's own labels are written."""
    scientific, common = both_names(event)
    is_whole = bool(_halves(event["label"]))
    return (
        f"{scientific}_{common}" if scientific and common and not is_whole else _WITH_COMMA.sub(r"\1_", event["label"])
    )


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", _APOSTROPHES.sub("", name)).casefold().split())


def _halves(name: str) -> list[str]:
    """Both, or none if it has not the form of BirdNET's labels."""
    halves = [half.strip() for half in _WITH_COMMA.sub(r"\1_", name).split("_")]
    if len(halves) != 2 or not all(halves):
        return []
    first, second = halves
    return halves if " " in name or _key(first) == _key(second) or first[0].isupper() else []


class Names:
    """Finds labels by the whole name, either half, another language or a newer genus, in any letter case."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._labels = dict.fromkeys(labels)
        self._spellings: dict[str, str] = {}
        self._meanings: dict[str, list[str]] = defaultdict(list)
        for label in self._labels:
            for key, name in {_key(name): name for name in [label, *_halves(label)]}.items():
                self._spellings[key] = name
                self._meanings[key].append(label)

    def find(self, name: str) -> list[str]:
        """The labels that a user can mean who asks for `name`."""
        name = str(name)
        if name in self._labels:
            return [name]
        if found := self._meanings.get(_key(name)):
            return list(found)
        halves = _halves(name)
        if not halves or (_KIND.search(halves[1]) and _key(halves[0]) != _key(halves[1])):
            return []
        return self._by_first_half(*halves) or self._by_common_name(*halves)

    def _by_first_half(self, first: str, second: str) -> list[str]:
        """The same label in another language, or a label that is only this half."""
        found = []
        for label in self._meanings.get(_key(first), []):
            own_first, own_second = _halves(label) or (label, label)
            is_species = is_scientific(first) or is_scientific(own_first)
            is_repeated = _key(first) == _key(second) or _key(own_first) == _key(own_second)
            if _key(own_first) == _key(first) and (is_species or is_repeated):
                found.append(label)
        return found

    def _by_common_name(self, first: str, second: str) -> list[str]:
        """The same species in another genus, or a label that is only its common name."""
        if not is_scientific(first.capitalize()):
            return []
        found = [label for label in self._meanings.get(_key(second), []) if _is_species(label) or not _halves(label)]
        return found if len(found) == 1 else []

    def one(self, name: str) -> str | None:
        """The label that is the same as `name`, so that one may be renamed to the other. Raises if several are.

        This asks more than `find`: `Parus major_song` is only a part of `Parus major`, and `Dog_Big` of `Dog_Dog`.
        """
        name = str(name)
        found = self.find(name)
        same = [label for label in found if _key(label) == _key(name)]
        if not same and len(found) == 1 and not all(map(_is_one_name, (name, *found))):
            return None
        if len(same := same or found) > 1:
            raise LabelError(f"The name {name!r} can mean several labels: {some(same)}. Write the whole label.")
        return same[0] if same else None

    def resolve(self, names: Iterable[str]) -> list[str]:
        labels = []
        for name in names:
            if not (found := self.find(name)):
                raise unknown_name("label", name, self._spellings.values())
            labels += found
        return labels

    def listed(self, species: PathLike | Iterable[str]) -> list[str]:
        """The labels in a file with one to a row, or in a list. Names that are not known are passed over."""
        if isinstance(species, Iterable) and not isinstance(species, str):
            source = "The species list"
            rows = [[name] for name in species]
        else:
            source = str(species)
            text = read_text(Path(species))
            lines = [line.strip() for line in text.splitlines() if line.strip(" \t,;") and not line.startswith("#")]
            rows = [[line] if self.find(line) else _cells(line, Path(species)) for line in lines]
        found = [next(filter(None, map(self.find, row)), []) for row in rows]
        if not any(found):
            raise LabelError(f"{source}: it names none of the model's labels, which are like {some(self._labels, 2)}")
        if unknown := [" ".join(row) for row, labels in zip(rows, found, strict=True) if not labels]:
            logger.warning("%s: %d rows name no label and are passed over: %s", source, len(unknown), some(unknown))
        return [label for labels in found for label in labels]


def names_of(labels: Sequence[str]) -> Names:
    """The same object for the same labels, as it takes a while to make one for thousands."""
    return _remembered(tuple(labels))


_remembered = functools.lru_cache(maxsize=8)(Names)


def other_spellings(labels: Collection[str], known: Collection[str] = ()) -> dict[str, str]:
    """For those `labels` that mean one of the `known`, or else another of them, that one.

    Whole names win over halves, and capitals over small letters. But letters and codes that are both there stay apart,
    as the syllables `a` and `A` of a song do.
    """
    names = names_of(list(known))
    same = {label: found for label in labels if (found := names.one(label))}
    first_spelt: dict[str, str] = {}
    rest = {label: first_spelt.setdefault(_key(label), label) for label in sorted(set(labels) - same.keys())}
    wholes = Names([label for label in first_spelt.values() if "_" in label])
    same |= {label: (len(wholes.find(label)) == 1 and wholes.one(label)) or first for label, first in rest.items()}
    return {old: new for old, new in same.items() if old != new and (new not in labels or len(new) > _LONGEST_CODE)}


def spoken(label: str) -> tuple[str, str]:
    """The name that people say, and any scientific one: `Siren` for `Siren_Siren`. `dog_bark` stays as it is."""
    first, second = _halves(label) or (label, label)
    if _key(first) == _key(second):
        return second, ""
    return (second, first) if is_scientific(first) and _is_one_name(label) else (label, "")


def _is_species(label: str) -> bool:
    return any(is_scientific(first) for first in _halves(label)[:1])


def _is_one_name(name: str) -> bool:
    """Whether its halves, if it has any, surely name the same thing."""
    first, second = _halves(name) or (name, name)
    return _key(first) == _key(second) or (" " in name and not _KIND.search(second))


def _cells(line: str, path: Path) -> list[str]:
    """Of a row that a spreadsheet wrote."""
    rows, separator = split_rows(line, path, has_times=False)
    return [line.strip('"')] if separator == " " or not rows else rows[0].cells
