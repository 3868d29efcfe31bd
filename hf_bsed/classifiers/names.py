"""Labels as users type them. BirdNET's have two halves, `Parus major_Great Tit`, and either one will do."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..core.errors import LabelError, some, unknown_name
from ..core.paths import PathLike
from ..labels.rows import split_rows
from ..labels.text import read_text

logger = logging.getLogger(__name__)


def _key(name: str) -> str:
    return " ".join(str(name).replace("\u2019", "'").casefold().split())


class Names:
    def __init__(self, labels: Sequence[str]) -> None:
        self._labels = dict.fromkeys(labels)
        self._spellings: dict[str, str] = {}
        self._meanings: dict[str, list[str]] = defaultdict(list)
        for label in labels:
            halves = label.split("_") if label.count("_") == 1 and " " in label else []
            for name in dict.fromkeys([label, *halves]):
                self._spellings[_key(name)] = name
                self._meanings[_key(name)].append(label)

    def find(self, name: str) -> list[str]:
        """The labels that `name` can mean. A whole label in another language is known by its first half."""
        if name in self._labels:
            return [name]
        first_half = str(name).partition("_")[0]
        return self._meanings.get(_key(name)) or (self._meanings.get(_key(first_half), []) if " " in first_half else [])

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


def _cells(line: str, path: Path) -> list[str]:
    """Of a row that a spreadsheet wrote."""
    rows, separator = split_rows(line, path, has_times=False)
    return [line.strip('"')] if separator == " " or not rows else rows[0].cells
