"""Putting a reference's labels into a system's words."""

import functools
import json
import logging
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from ..classifiers.names import Names
from ..core.errors import LabelError, some
from ..core.events import Event
from ..core.paths import PathLike
from ..datasets.audioset import strong_name
from ..labels.collected import clean_label
from ..labels.rows import split_rows
from ..labels.text import read_text

logger = logging.getLogger(__name__)

AUDIOSET = "audioset"
#: `audioset`, a file of two columns, or a dict: from a label of the reference to one or more of the system's.
LabelMap = PathLike | Mapping[str, str | Iterable[str]]


class Renaming:
    """What each of the reference's labels, `present`, counts as for a system with the labels `known`."""

    def __init__(self, label_map: LabelMap, present: Collection[str], known: Collection[str]) -> None:
        if label_map == AUDIOSET:
            by_strong_name = {strong_name(label): label for label in known}
            names = {
                label: [by_strong_name[name] for name in _nearest(strong_name(label), by_strong_name)]
                for label in present
            }
            self._names = {label: new for label, new in names.items() if new and label not in known}
            changes = some((f"{label} as {' and '.join(new)}" for label, new in sorted(self._names.items())), 8)
            logger.info("By AudioSet's ontology, these count as other labels: %s", changes or "none")
        elif isinstance(label_map, Mapping):
            lists = {label: [new] if isinstance(new, str) else list(new) for label, new in label_map.items()}
            pairs = ((label, new) for label, news in lists.items() for new in news)
            self._names = {label: [] for label in lists if not lists[label]} | _in_their_words(pairs, present, known)
            _check_use("The map", list(self._names), self._names, present)
        else:
            self._names = _read(Path(label_map), present, known)

    def tags(self, tags: Iterable[str]) -> list[str]:
        return sorted({new for tag in tags for new in self._names.get(tag, [tag])})

    def events(self, events: Iterable[Event]) -> list[Event]:
        return [{**event, "label": new} for event in events for new in self.tags([event["label"]])]


@functools.cache
def _parents() -> dict[str, list[str]]:
    """From the AudioSet ontology (Gemmeke et al., 2017), under the strong set's names.

    Parents that are only possible sources of a sound are left out: a hiss need not be a cat, nor a bell music.
    """
    return json.loads(Path(__file__).with_name("audioset_parents.json").read_text(encoding="utf-8"))


def _nearest(label: str, known: Collection[str]) -> list[str]:
    """The first known class on each way up from `label`."""
    if label in known:
        return [label]
    return sorted({name for parent in _parents().get(label, ()) for name in _nearest(parent, known)})


def _read(path: Path, present: Collection[str], known: Collection[str]) -> dict[str, list[str]]:
    """A title or a header is no more than a row that names no label of the reference."""
    rows, separator = split_rows(read_text(path), path, has_times=False)
    pairs = []
    for row in rows:
        cells = list(map(clean_label, row.cells))[: None if separator in ", " else 2]  # labels may hold those two
        if len(cells) == 2 and all(cells):
            pairs.append((cells[0], cells[1]))
        elif cells[0] in present or len(cells) > 1 and not cells[0].startswith("#"):
            advice = f" Put quotes around labels that hold {separator!r}." if len(cells) > 2 else ""
            raise LabelError(
                f"{path}, {row.place}: a row needs two cells, the reference's label and the model's, and this one "
                f"has {sum(map(bool, cells))}.{advice}"
            )
    names = _in_their_words(pairs, present, known)
    _check_use(str(path), list(names)[1:], names, present)
    return names


def _in_their_words(
    pairs: Iterable[tuple[str, str]], present: Collection[str], known: Collection[str]
) -> dict[str, list[str]]:
    """From the reference's labels to the system's, each as it spells them."""
    ours, theirs = Names(sorted(present)), Names(sorted(known))
    names: dict[str, list[str]] = {}
    for old, new in pairs:
        for label in ours.find(old) or [old]:
            names.setdefault(label, []).append(theirs.one(new) or new)
    return names


def _check_use(source: str, meant: list[str], names: Mapping[str, list[str]], present: Collection[str]) -> None:
    if not any(label in present for label in names):
        is_swapped = any(new in present for new_names in names.values() for new in new_names)
        raise LabelError(
            f"{source}: its first column holds no label of the reference, which has {some(map(repr, sorted(present)))}."
            + (" Are the columns swapped?" if is_swapped else "")
        )
    if unused := [label for label in meant if label not in present]:
        logger.warning("%s: the reference lacks %d of its labels: %s", source, len(unused), some(map(repr, unused)))
