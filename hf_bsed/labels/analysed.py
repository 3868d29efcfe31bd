"""The table beside `detect`'s results that says what was analysed, what was sought, and at which thresholds.

The events alone cannot tell a quiet recording from one that failed, nor a weak event from a reported one. The list
also notes the scores that were written, by which it knows its table again after a person has corrected it.
"""

import datetime as dt
import heapq
import json
import logging
import statistics
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..core.errors import LabelError
from ..core.events import Event
from ..core.paths import PathLike
from ..core.places import LabelSearch, PlaceAndWeek
from . import searches
from .filenames import NameIndex
from .rows import read_records
from .text import guard, parse_number, quote

logger = logging.getLogger(__name__)

ENDING = ".analysed.tsv"
ANALYSED = "analysed"
FAILED = "failed"
WAITING = "waiting"
#: As a key, all labels that are not listed.
OTHERS = ""
_COLUMNS = ("filename", "status", "duration", "began", "thresholds", "candidates", "scores")
_LABELS_IN_A_CELL = 500  # spreadsheets and CSV readers limit a cell's length
_NOTED_SCORES = 100  # the lowest of each recording
_WEAK = 0.1  # a table of all candidates has scores below this

Events = Mapping[str, Sequence[Event]]


class Outcome(NamedTuple):
    """`duration` is the seconds that were analysed, as a player shows them. `start` is known only with `--clock`.

    There is a `search` only if a place was given. Otherwise all the run's labels were sought.
    """

    status: str
    duration: float | None = None
    start: dt.datetime | None = None
    search: LabelSearch | None = None


class Analysed(NamedTuple):
    """What a run of `detect` did.

    Attributes:
        thresholds: of every label that was sought. Older lists of many labels have `OTHERS` in place of most.
        candidates: whether the table also has a label's rows under its threshold, by label or for `OTHERS`.
        scores: each recording's lowest scores, in order.
        unfiltered: where places were given, the labels that were sought at any place.
    """

    recordings: dict[str, Outcome]
    thresholds: dict[str, float]
    candidates: Mapping[str, bool] = {}
    scores: Mapping[str, Sequence[float]] = {}
    unfiltered: Collection[str] = ()

    @classmethod
    def of(
        cls,
        recordings: dict[str, Outcome],
        events: Events,
        thresholds: dict[str, float],
        asked: Mapping[str, float],
        unfiltered: Collection[str] = (),
    ) -> "Analysed":
        """Of a run that wrote `events` at the thresholds `asked`, which are those that count, or else 0."""
        is_whole = {label: asked[label] < threshold for label, threshold in thresholds.items()}
        usual = statistics.mode(is_whole.values()) if is_whole else False
        candidates = {OTHERS: usual} | {label: value for label, value in is_whole.items() if value != usual}
        scores = {
            name: heapq.nsmallest(_NOTED_SCORES, (_rounded(event["score"]) for event in found))
            for name, found in events.items()
        }
        return cls(recordings, thresholds, candidates, scores, unfiltered)

    @property
    def sought(self) -> list[str]:
        """The labels that are known to have been sought."""
        return [label for label in self.thresholds if label != OTHERS]

    def threshold(self, label: str) -> float:
        return self.thresholds.get(label, self.thresholds.get(OTHERS, 0))

    def has_candidates(self, label: str) -> bool:
        return self.candidates.get(label, self.candidates.get(OTHERS, False))

    def counts(self, event: Event) -> bool:
        """All rows do but weak candidates. Another row under its threshold is one whose label a person corrected."""
        return not self.has_candidates(event["label"]) or event.get("score", 1) >= self.threshold(event["label"])

    def lines(self) -> Iterator[str]:
        """The table's text. What concerns the whole run stands once, in the first row."""
        listed = [(label, _rounded(value)) for label, value in self.thresholds.items()]
        first, *more = (
            json.dumps(dict(listed[index : index + _LABELS_IN_A_CELL]))
            for index in range(0, len(listed) or 1, _LABELS_IN_A_CELL)
        )
        has_places = any(outcome.search for outcome in self.recordings.values())
        last_columns = searches.COLUMNS if has_places else ()
        yield "\t".join([*_COLUMNS, *(f"thresholds_{n + 2}" for n in range(len(more))), *last_columns]) + "\n"
        labels = list(self.thresholds)
        unfiltered = searches.packed(set(self.unfiltered), labels)
        seen: set[PlaceAndWeek] = set()
        of_run = [first, json.dumps(self.candidates)]
        for name, (status, duration, start, search) in self.recordings.items():
            seconds = "" if duration is None else f"{duration:.6f}"
            scores = json.dumps(self.scores.get(name, []), separators=(",", ":"))
            cells = (guard(name), status, seconds, start.isoformat() if start else "", *of_run, scores, *more)
            of_place = [*searches.cells_of(search, labels, seen), unfiltered] if has_places else []
            yield "\t".join(quote(cell, "\t") for cell in (*cells, *of_place)) + "\n"
            of_run, more, unfiltered = ["", ""], [""] * len(more), ""


def _rounded(score: float) -> float:
    """As tables hold it."""
    return float(f"{score:.6g}")


def path_beside(results: PathLike) -> Path:
    return Path(f"{results}{ENDING}")


def read_analysed(results: PathLike, events: Events) -> Analysed | None:
    """What was analysed for the file `results`, which holds `events`; `None` if no list belongs to it."""
    path = path_beside(results)
    if not path.is_file():
        return None
    analysed = _parse(path)
    if analysed.scores and _is_of_another_run(events, analysed):
        logger.warning("%s is not used: it is about an earlier table, and another run wrote %s.", path, results)
        return None
    if any(analysed.scores.values()) and not any(events.values()):
        logger.warning("%s has lost all its rows. If you did not delete them, detect into a new table.", results)
    lowest = min((event.get("score", 1) for found in events.values() for event in found), default=0)
    lowest_written = min((scores[0] for scores in analysed.scores.values() if scores), default=0)
    if lowest >= lowest_written + _WEAK:  # no weak candidates are left, if there ever were any
        return analysed._replace(candidates={})
    return analysed


def _parse(path: Path) -> Analysed:
    recordings: dict[str, Outcome] = {}
    thresholds: dict[str, float] = {}
    candidates = {OTHERS: True}  # older lists do not say
    scores = {}
    records = read_records(path, ("filename", "duration"), has_times=False)
    for record in records:
        name = record["filename"]
        if name in recordings:
            raise LabelError(f"{path}: two recordings are written as {name}. Rename one, and run detect again.")
        try:
            recordings[name] = _outcome(record)
            for cell in (cell for column, cell in record.items() if cell and column.startswith("thresholds")):
                thresholds |= {label: float(value) for label, value in json.loads(cell).items()}
            candidates |= json.loads(record.get("candidates") or "{}")
            if "scores" in record:
                scores[name] = sorted(map(float, json.loads(record["scores"])))
        except (KeyError, ValueError, TypeError, AttributeError) as error:
            raise LabelError(
                f"{path}: the row of {name} is not as detect wrote it ({error}). Run detect again."
            ) from error
    if not thresholds:
        raise LabelError(f"{path}: the row with the thresholds is missing. Run detect again.")
    try:
        for name, search in searches.searches_in(records, list(thresholds)).items():
            recordings[name] = recordings[name]._replace(search=search)
        cells = [record["unfiltered"] for record in records if record.get("unfiltered")]
        unfiltered = searches.unpacked(cells[0], list(thresholds)) if cells else ()
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise LabelError(f"{path}: what was sought is not as detect wrote it ({error}). Run detect again.") from error
    return Analysed(recordings, thresholds, candidates, scores, unfiltered)


def _outcome(record: dict[str, str]) -> Outcome:
    status = record["status"].lower()
    if status in (FAILED, WAITING):
        return Outcome(status)
    duration = parse_number(record["duration"])
    if status != ANALYSED or duration is None or not 0 < duration < float("inf"):
        raise ValueError(f"status {record['status']!r}, duration {record['duration']!r}")
    return Outcome(status, duration, dt.datetime.fromisoformat(record["began"]) if record["began"] else None)


def _is_of_another_run(events: Events, analysed: Analysed) -> bool:
    """Whether a model has scored rows since: most of them, or any that this run could not have written."""
    index = NameIndex(analysed.recordings, events)
    tally: Counter[bool] = Counter()
    for name, found in events.items():
        listed = name if name in analysed.recordings else index.find(name)
        was_analysed = listed is not None and analysed.recordings[listed].status == ANALYSED
        for event, is_written in _judged(found, analysed.scores.get(listed or "", [])):
            label = event["label"]
            is_weak = event["score"] < analysed.threshold(label) and not analysed.has_candidates(label)
            if not is_written and (is_weak or not was_analysed):
                return True
            tally[is_written] += 1
    return tally[False] > tally[True]


def _judged(events: Iterable[Event], written: Sequence[float]) -> Iterator[tuple[Event, bool]]:
    """The rows that a model scored, and whether with one of the scores `written`, as far as those tell.

    People type few decimals, and spreadsheets may have rounded the rest.
    """
    limit = written[-1] if len(written) == _NOTED_SCORES else 1
    exact = set(written)
    for event in events:
        score = event.get("score", 1)
        if score <= limit and score != round(score, 3):
            tolerance = next((0.51 * 10**-places for places in (4, 5) if score == round(score, places)), 1e-6)
            yield event, score in exact or any(abs(score - other) <= tolerance for other in written)
