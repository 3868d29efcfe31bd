"""Filtering a survey's events by place and season, without analysing again."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence

from ..classifiers.places import Places, report_removed, sure_ones
from ..classifiers.ranges import RangeFilter
from ..core.errors import AudioError, BsedError
from ..core.places import PlaceAndWeek
from .effort import SurveyedRecording


def filtered_by_place(
    recordings: Sequence[SurveyedRecording],
    places: Places,
    wholes: Mapping[str, str],
    fail: Callable[[BsedError], None],
) -> tuple[list[SurveyedRecording], Collection[str]]:
    """The recordings without what is not expected in them, and the labels that the range model could judge.

    `wholes` has the labels to judge, each with its fullest name. An event that was checked as right stays.
    """
    ranges = RangeFilter(list(wholes.values()))
    unsought: dict[tuple[PlaceAndWeek, frozenset[str]], frozenset[str]] = {}
    kept = []
    removed = {}
    for recording in recordings:
        try:
            place = places.of(os.path.abspath(recording.path), recording.start)
        except AudioError as error:
            fail(error)
            continue
        if (key := (place, recording.unsought)) not in unsought:
            unexpected = ranges.unexpected(place)
            unsought[key] = recording.unsought.union(label for label in wholes if wholes[label] in unexpected)
        stays = [e["label"] not in unsought[key] or e.get("verdict") == "right" for e in recording.events]
        removed[recording.name] = sure_ones(e for e, does in zip(recording.events, stays, strict=True) if not does)
        events = [event for event, does in zip(recording.events, stays, strict=True) if does]
        kept.append(recording._replace(events=events, unsought=unsought[key]))
    report_removed(removed)
    return kept, {label for label, whole in wholes.items() if whole in ranges.judged}
