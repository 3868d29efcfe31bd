"""Giving each label one spelling, where tables and people write it in several."""

from collections.abc import Collection, Mapping, Sequence

from ..classifiers.names import other_spellings
from ..core.events import Event

Events = Mapping[str, Sequence[Event]]


def labels_of(events: Events) -> set[str]:
    return {event["label"] for found in events.values() for event in found}


def respelled(events: Events, spellings: Mapping[str, str]) -> dict[str, list[Event]]:
    return {
        name: [{**e, "label": spellings[e["label"]]} if e["label"] in spellings else e for e in found]
        for name, found in events.items()
    }


def in_words_of(reference: Events, known: Collection[str]) -> dict[str, list[Event]]:
    """A reference with its labels spelt as a system spells them."""
    return respelled(reference, other_spellings(labels_of(reference), known))
