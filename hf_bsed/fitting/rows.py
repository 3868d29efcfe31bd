"""Examples, checks, tags and times as one table: what is known of each label for each candidate."""

import logging
import random
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm.auto import tqdm

from ..classifiers.features import Features, Matrix, joined
from ..classifiers.probe import feature_vectors
from ..core.errors import AudioError
from ..core.events import Event, Span
from ..datasets.recordings import Recording
from ..evaluation.metrics.matching import MIN_IOU
from .candidates import Candidates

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

    An event that the network missed has a network score of 0. A row stands for `counts` candidates.
    """

    vectors: Matrix
    known: NDArray[np.int8]
    may_be: NDArray[np.bool_]
    network_scores: NDArray[np.float64]
    counts: NDArray[np.float64]
    recordings: NDArray[np.intp]
    groups: list[object]


def overlaps(event: Event, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each candidate's span, its IoU with `event` and the share of it that `event` covers."""
    starts, ends = spans.T
    common = (np.minimum(ends, event["end"]) - np.maximum(starts, event["start"])).clip(0)
    return common / (ends - starts + event["end"] - event["start"] - common), common / (ends - starts)


def gather_rows(
    candidates: Candidates,
    recordings: Sequence[Recording],
    labels: list[str],
    names_events: bool,
    show_progress: bool = True,
) -> Rows:
    """Of all labelled recordings, and of some unlabelled ones. Unreadable ones are reported and left out."""
    labelled = [recording for recording in recordings if recording.supervision != "nothing"]
    unlabelled = [recording for recording in recordings if recording.supervision == "nothing"]
    random.Random(0).shuffle(unlabelled)
    heard: list[Features] = []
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
            found, result = candidates.of(recording)
            table, missed = _judge(recording, found.spans if found else np.zeros((0, 2)), result.duration, labels)
            heard += filter(None, [found, candidates.at(recording, missed) if missed else None])
        except AudioError as error:
            logger.warning("Skipped %s", error)
            continue
        known.append(table)
        owners += [number] * len(table)
        if recording.supervision == "nothing":
            unlabelled_seconds += result.duration
    if not heard:
        raise AudioError("No sound was found in the training recordings, or none could be read.")
    table = np.concatenate(known)
    chosen, counts = _thin_out(table)
    features = joined(heard).at(chosen)
    groups: list[object] = [ordered[owners[row]].group for row in chosen]
    if len({recording.group for recording in labelled}) < _FEW_GROUPS:
        groups = list(zip(groups, (features.spans[:, 0] // _STRETCH).tolist(), strict=True))
    # A missed event has no label of the network's, and a score of 0 whichever it may be.
    network_labels = np.array(candidates.backend.settings.labels)[features.network_labels]
    may_be = (network_labels[:, None] == np.array(labels)) | names_events
    may_be[features.network_labels < 0] |= table[chosen][features.network_labels < 0] >= Known.RIGHT
    owned_by = np.array(owners)[chosen]
    return Rows(feature_vectors(features), table[chosen], may_be, features.network_scores, counts, owned_by, groups)


def _judge(
    recording: Recording, spans: np.ndarray, seconds: float, labels: list[str]
) -> tuple[NDArray[np.int8], list[Span]]:
    """A row for each candidate, and then for each given event that is none. Those are returned too.

    A candidate's own label does not matter, as the probe does not see it.
    """
    usual = np.array([_usual(recording, label) for label in labels], dtype=np.int8)
    table = np.tile(usual, (len(spans), 1))
    missed = []
    missed_rows = []
    given = [(event, Known.FALSE_ALARM) for event in recording.absent] + [(e, Known.RIGHT) for e in recording.events]
    for event, verdict in given:
        if event["label"] not in labels or event["start"] >= seconds:
            continue
        column = labels.index(event["label"])
        iou, covered = overlaps(event, spans)
        rows = np.flatnonzero(covered >= 0.5 if verdict == Known.FALSE_ALARM else iou >= MIN_IOU)
        table[rows, column] = verdict
        if not len(rows):
            missed.append((event["start"], min(event["end"], seconds)))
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
