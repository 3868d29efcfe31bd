"""Giving each label one spelling, where tables and people write it in several."""

from collections.abc import Collection, Mapping, Sequence

from ..classifiers.names import Names
from ..core.events import Event

Events = Mapping[str, Sequence[Event]]


def labels_of(events: Events) -> set[str]:
    return {event["label"] for found in events.values() for event in found}


def respelled(events: Events, spellings: Mapping[str, str]) -> dict[str, list[Event]]:
    return {
        name: [{**e, "label": spellings[e["label"]]} if e["label"] in spellings else e for e in found]
        for name, found in events.items()
    }


def whole_names(labels: Collection[str], known: Collection[str] = ()) -> dict[str, str]:
    """The other spelling of those `labels` that mean one of the `known`, or else are half of another of them."""
    names = Names(sorted(known))
    spellings = {label: same for label in labels if (same := names.one(label))}
    rest = sorted(set(labels) - spellings.keys())
    wholes = Names([label for label in rest if "_" in label])
    spellings |= {label: same for label in rest if len(wholes.find(label)) == 1 and (same := wholes.one(label))}
    return {label: same for label, same in spellings.items() if same != label}


def in_words_of(reference: Events, known: Collection[str]) -> dict[str, list[Event]]:
    """A reference with its labels spelt as a system spells them.

    Plain labels that the reference itself tells apart stay apart, as the syllables `a` and `A` of a song do.
    """
    present = labels_of(reference)
    spellings = whole_names(present, known)
    return respelled(reference, {old: new for old, new in spellings.items() if new not in present or "_" in new})
