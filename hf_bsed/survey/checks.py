"""Applying the verdicts of a review to a recording's events."""

import logging
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from ..classifiers.names import other_spellings
from ..core.errors import LabelError, some
from ..core.events import Event, merge_spans
from ..core.paths import PathLike
from ..evaluation.spelling import labels_of, respelled
from ..labels.collected import is_region
from ..labels.endings import Endings
from ..labels.reading import parse_file
from .effort import SurveyedRecording, in_real_time

logger = logging.getLogger(__name__)

#: The share that counts as most of an event, and the IoU above which two have about the same extent.
MOST = 0.5


def with_checks(
    recordings: Sequence[SurveyedRecording], path: PathLike | None, labels: Collection[str]
) -> list[SurveyedRecording]:
    """With the verdicts in their own rows, and those in `path`: by default `checks.tsv` among the recordings."""
    if path is None and recordings:
        usual = recordings[0].folder / "checks.tsv"
        if usual.is_file():
            logger.info("The verdicts in %s are applied.", path := usual)
    table = _read(Path(path), recordings, labels) if path else {}
    checked = []
    for recording in recordings:
        checks = in_real_time(table.get(recording.name, []), recording.real_time)
        rows = (row for row in (*recording.events, *checks) if "verdict" in row and not is_region(row))
        verdicts = {(row["label"], row["start"], row["end"]): row for row in rows}
        events = judged(recording.events, checks) if checks else recording.events
        checked.append(recording._replace(events=events, checks=list(verdicts.values())))
    return checked


def _read(path: Path, recordings: Sequence[SurveyedRecording], labels: Collection[str]) -> dict[str, list[Event]]:
    file = parse_file(path, further=True)
    if not file.checked and any(file.events.values()):
        raise LabelError(f"{path} has no column verdict, so it holds no checks.")
    matches = Endings({recording.name: recording.path.absolute() for recording in recordings}).match(file.events)
    if lost := [name for name in file.events if name and name not in matches]:
        logger.warning("%s: %d of its recordings are not in this summary: %s", path, len(lost), some(lost))
    checks: dict[str, list[Event]] = defaultdict(list)
    for name, match in matches.items():
        checks[match] += file.events[name]
    return respelled(checks, other_spellings(labels_of(checks), labels))


def _shared(first: Event, second: Event) -> float:
    return max(min(first["end"], second["end"]) - max(first["start"], second["start"]), 0)


def _is_meant(event: Event, check: Event) -> bool:
    union = max(event["end"], check["end"]) - min(event["start"], check["start"])
    return not union or _shared(event, check) > MOST * union


def judged(events: Sequence[Event], checks: Sequence[Event]) -> list[Event]:
    """The events with their verdicts, as the review page gives them, and the right checks that touch none.

    A check judges the events of its label and of about its extent, and right goes before wrong. What lies mostly in
    fully checked stretches, and touches no right check, is wrong.
    """
    spans = merge_spans((check["start"], check["end"]) for check in checks if is_region(check))
    stretches = [{"start": start, "end": end} for start, end in spans]
    by_label = defaultdict(list)
    for check in checks:
        by_label[check["label"]].append(check)
    found = []
    counted: set[int] = set()
    for event in events:
        near = [c for c in by_label.get(event["label"], ()) if _shared(event, c) or _is_meant(event, c)]
        right = [check for check in near if check["verdict"] == "right"]
        verdicts = {check["verdict"] for check in near if _is_meant(event, check)}
        if not right and sum(_shared(event, each) for each in stretches) > MOST * (event["end"] - event["start"]):
            verdicts.add("wrong")
        verdict = "right" if "right" in verdicts else "wrong" if verdicts else None
        if verdict != "wrong":
            counted.update(map(id, right))
        found.append({**event, "verdict": verdict} if verdict else event)
    return found + [c for c in checks if c.get("verdict") == "right" and not is_region(c) and id(c) not in counted]
