"""Examples, checks, tags and times as one table: what is known of each label for each candidate."""

import logging
import random
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm.auto import tqdm

from ..classifiers.probe import Matrix, measurements
from ..core.errors import AudioError
from ..core.events import Event
from ..datasets.recordings import Recording
from ..evaluation.metrics.matching import MIN_IOU
from .observer import Observer

logger = logging.getLogger(__name__)

_UNLABELLED_SECONDS = 3600
_MOST_PRESUMED = 2500
_MOST_ROWS = 12_000
_FEW_GROUPS = 4
_STRETCH = 10  # seconds that stand in for a recording in cross-validation, where there are few


class Known(IntEnum):
    """`PRESUMED` is absent, as most labels are from most unlabelled sounds.

    `TAGGED` is somewhere in the recording; so is `NEARBY`, which has an example there.
    """

    NEARBY = 0
    PRESUMED = 1
    ABSENT = 2
    FALSE_ALARM = 3
    TAGGED = 4
    RIGHT = 5


class Rows(NamedTuple):
    """`known` has a column for each label, as has `may_be`: whether the row could be reported with that label.

    An event that the first stage missed has a `first_score` of 0. A row stands for `counts` candidates.
    """

    measured: Matrix
    known: NDArray[np.int8]
    may_be: NDArray[np.bool_]
    first_scores: NDArray[np.float64]
    counts: NDArray[np.float64]
    recordings: NDArray[np.intp]
    groups: list[object]


def overlaps(event: Event, candidates: Sequence[Event], by_label: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """For each candidate, its IoU with `event` and the share of it that `event` covers."""
    starts, ends = np.array([(c["start"], c["end"]) for c in candidates]).reshape(-1, 2).T
    common = (np.minimum(ends, event["end"]) - np.maximum(starts, event["start"])).clip(0)
    if by_label:
        common *= np.array([c["label"] == event["label"] for c in candidates])
    return common / (ends - starts + event["end"] - event["start"] - common), common / (ends - starts)


def gather_rows(
    observer: Observer,
    recordings: Sequence[Recording],
    labels: list[str],
    names_events: bool,
    show_progress: bool = True,
) -> Rows:
    """Of all labelled recordings, and of some unlabelled ones. Unreadable ones are reported and left out."""
    labelled = [recording for recording in recordings if recording.supervision != "nothing"]
    unlabelled = [recording for recording in recordings if recording.supervision == "nothing"]
    random.Random(0).shuffle(unlabelled)
    cues = []
    known = []
    owners: list[int] = []
    unlabelled_seconds = 0.0
    ordered = labelled + unlabelled
    for number, recording in enumerate(
        tqdm(ordered, desc="Listening", unit="file", leave=False, disable=None if show_progress else True)
    ):
        if unlabelled_seconds > _UNLABELLED_SECONDS:
            break
        try:
            candidates, seconds = observer.candidates(recording)
            table, missed = _judge(recording, candidates, seconds, labels)
            cues += observer.cues(recording, candidates) + observer.cues(recording, missed)
        except AudioError as error:
            logger.warning("Skipped %s", error)
            continue
        known.append(table)
        owners += [number] * len(table)
        if recording.supervision == "nothing":
            unlabelled_seconds += seconds
    if not cues:
        raise AudioError("No sound was found in the training recordings, or none could be read.")
    table = np.concatenate(known)
    chosen, counts = _thin_out(table)
    events = [cues[row].event for row in chosen]
    groups: list[object] = [ordered[owners[row]].group for row in chosen]
    if len({recording.group for recording in labelled}) < _FEW_GROUPS:
        groups = [(group, event["start"] // _STRETCH) for group, event in zip(groups, events, strict=True)]
    may_be = np.array([[names_events or event["label"] == label for label in labels] for event in events])
    first_scores = np.array([event["score"] for event in events])
    measured = measurements([cues[row] for row in chosen])
    return Rows(measured, table[chosen], may_be, first_scores, counts, np.array(owners)[chosen], groups)


def _judge(
    recording: Recording, candidates: list[Event], seconds: float, labels: list[str]
) -> tuple[NDArray[np.int8], list[Event]]:
    """A row for each candidate, and then for each given event that is none. Those are returned too.

    A candidate's own label does not matter, as the layer does not see it.
    """
    usual = np.array([_usual(recording, label) for label in labels], dtype=np.int8)
    table = np.tile(usual, (len(candidates), 1))
    missed = []
    missed_rows = []
    given = [(event, Known.FALSE_ALARM) for event in recording.absent] + [(e, Known.RIGHT) for e in recording.events]
    for event, verdict in given:
        if event["label"] not in labels or event["start"] >= seconds:
            continue
        column = labels.index(event["label"])
        iou, covered = overlaps(event, candidates)
        rows = np.flatnonzero(covered >= 0.5 if verdict == Known.FALSE_ALARM else iou >= MIN_IOU)
        table[rows, column] = verdict
        if not len(rows):
            missed.append({**event, "score": 0.0, "end": min(event["end"], seconds)})
            missed_rows.append(np.where(np.arange(len(labels)) == column, verdict, usual))
    table = np.vstack([table, *missed_rows], dtype=np.int8)
    is_named = (table == Known.RIGHT).any(1, keepdims=True)
    table[is_named & (table != Known.RIGHT) & (table != Known.FALSE_ALARM)] = Known.ABSENT
    return table, missed


def _usual(recording: Recording, label: str) -> Known:
    """What holds for a candidate of which nothing is said."""
    if recording.is_complete:
        return Known.ABSENT
    if recording.tags is not None:
        return Known.TAGGED if label in recording.tags else Known.ABSENT
    return Known.NEARBY if label in recording.labels else Known.PRESUMED


def _thin_out(table: NDArray[np.int8]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The rows to keep, of those that say least; and how many each one stands for."""
    rng = np.random.default_rng(0)
    most_known = table.max(1)
    counts = np.ones(len(table))
    for kinds, most in (
        ((Known.NEARBY, Known.PRESUMED), _MOST_PRESUMED),
        ((Known.ABSENT,), _MOST_ROWS // 2),
        ((Known.TAGGED,), _MOST_ROWS),
        ((Known.RIGHT,), _MOST_ROWS),
    ):
        rows = rng.permutation(np.flatnonzero(np.isin(most_known, kinds)))
        counts[rows[:most]] = max(len(rows) / most, 1)
        counts[rows[most:]] = 0
    chosen = np.flatnonzero(counts)
    return chosen, counts[chosen]
