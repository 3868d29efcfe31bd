"""From an event table to its summary."""

import datetime as dt
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..audio.clock import Clock
from ..classifiers.names import Names, other_spellings
from ..core.errors import BsedError, LabelError, check_names, check_number, some, unknown_name
from ..core.events import Event
from ..core.extras import require
from ..core.paths import PathLike
from ..evaluation.spelling import labels_of, respelled
from ..labels.analysed import OTHERS, Analysed, read_analysed
from ..labels.collected import is_region
from ..labels.filenames import default_audio_dir
from ..labels.reading import read_durations
from ..storage.atomic import atomic_path
from .counts import PERIODS, count
from .effort import surveyed_recordings
from .reading import read_events

logger = logging.getLogger(__name__)

Events = PathLike | Mapping[str, Sequence[Event]]


def summary(
    events: Events,
    per: str = "hour",
    audio_dir: PathLike | None = None,
    *,
    durations: PathLike | Mapping[str, float] | None = None,
    pattern: str | None = None,
    timezone: str | dt.tzinfo | None = None,
    labels: str | Iterable[str] | None = None,
    min_score: float | None = None,
    plot: PathLike | None = None,
) -> list[dict[str, Any]]:
    """Count events for each site (a folder), period and label. Recorded silence gives zeros; gaps give no rows.

    Args:
        events: any label file, or {recording: events}.
        per: `hour`, `day` or `file`.
        audio_dir: holds all the recordings that were analysed. By default `audio/` beside the file, else its folder.
        durations: each recording's seconds, or a table of `filename` and `duration`, in place of the audio.
        pattern, timezone: as in `start_time`.
        labels: count only these. By default, those with an event that counts.
        min_score: leave out events that are scored lower; by default, those under the thresholds that `detect` noted.
        plot: where to draw the activity by date and time of day.

    Returns:
        Rows of `site`, `hour` (or `day`, or `filename`), `event_label`, `events`, `seconds` and `minutes_recorded`.
    """
    check_names("period", [per], PERIODS)
    if plot:
        require("app", "matplotlib")
    clock = Clock(pattern, timezone)
    survey = Survey(events, audio_dir, durations, clock if per != "file" or plot else None, labels, min_score)
    if plot:
        with atomic_path(plot) as scratch:
            scratch.write_bytes(survey.picture(plot))
    counts = count(survey.recordings, survey.labels, per)
    return [dict(zip(counts.columns, row, strict=True)) for row in counts.rows()]


def _raise(error: BsedError) -> None:
    raise error


def _wanted(asked: Iterable[str], known: list[str], analysed: Analysed | None, is_file: bool) -> Iterator[str]:
    """The labels that were asked for. Zeros say that a sound was absent, so it must be known to have been sought."""
    names = Names(known)
    for name in asked:
        if found := names.find(name):
            yield from found
        elif not is_file:
            logger.warning("There is no event of %s. The labels are: %s", name, some(known, 20))
            yield name
        elif analysed and OTHERS not in analysed.thresholds:
            raise LabelError(
                f"detect did not look for {name}, so nothing is known of it. {unknown_name('label', name, known)}"
            )
        else:
            raise LabelError(
                f"it has no event of {name}, and nothing says that this was looked for. It has: {some(known, 20)}"
            )


def _check_least_score(min_score: float, wanted: Iterable[str], analysed: Analysed) -> None:
    label = max(
        (label for label in sorted(wanted) if not analysed.has_candidates(label)), key=analysed.threshold, default=None
    )
    if label is not None and min_score < analysed.threshold(label):
        raise LabelError(
            f"it holds {label} only from a score of {analysed.threshold(label):g}, so it cannot be counted from "
            f"{min_score:g}. Run detect with a lower --threshold."
        )


class Survey:
    """Events with the recordings behind them. The arguments are those of `summary` and `read_labels`."""

    def __init__(
        self,
        events: Events,
        audio_dir: PathLike | None,
        durations: PathLike | Mapping[str, float] | None,
        clock: Clock | None,
        labels: str | Iterable[str] | None = None,
        min_score: float | None = None,
        fail: Callable[[BsedError], None] = _raise,
        **reading: Any,
    ) -> None:
        check_number("The least score", min_score)
        if audio_dir is not None and not os.path.isdir(audio_dir):
            raise BsedError(f"{audio_dir}: there is no such folder.")
        lengths = read_durations(durations) if isinstance(durations, str | os.PathLike) else durations
        folder = Path(audio_dir or ".")
        source = ""
        analysed = None
        is_file = not isinstance(events, Mapping)
        if not isinstance(events, Mapping):
            path = Path(events)
            folder = Path(audio_dir or default_audio_dir(path))
            source = f"{path}: "
            events = read_events(path, audio_dir=audio_dir, **reading)
            analysed = read_analysed(path, events)
        if any(map(is_region, ({"label": label} for label in labels_of(events)))):
            raise LabelError(f"{source}partly labelled recordings cannot be summarised, as the rest is not silent.")
        try:
            sought = analysed.sought if analysed else []
            events = respelled(events, other_spellings(labels_of(events), sought))
            known = sorted({*sought, *labels_of(events)})
            asked = [labels] if isinstance(labels, str) else labels
            wanted = set(known if asked is None else _wanted(asked, known, analysed, is_file))
            if analysed and min_score is not None:
                _check_least_score(min_score, wanted, analysed)
            narrow = audio_dir is None and lengths is None
            recordings = surveyed_recordings(events, analysed, folder, lengths, clock, fail, narrow)
        except LabelError as error:
            raise LabelError(f"{source}{error}") from error

        def counts(event: Event) -> bool:
            if event["label"] not in wanted or event.get("verdict") == "wrong":
                return False
            if min_score is not None:
                return event.get("score", 1) >= min_score
            return analysed is None or analysed.counts(event) or event.get("verdict") == "right"

        self.recordings = [whole._replace(events=list(filter(counts, whole.events))) for whole in recordings]
        counted = [event for recording in self.recordings for event in recording.events]
        shown = {event["label"] for event in counted} if asked is None else wanted
        self.labels = sorted(shown) or [""]  # without any event, the minutes are still worth their rows
        if analysed is None and min_score is None and (weak := sum(event.get("score", 1) < 0.5 for event in counted)):
            logger.warning(
                "%sits thresholds are unknown, so all rows count, %d of them scored under 0.5.", source, weak
            )

    def picture(self, path: PathLike) -> bytes:
        """The activity by date and time of day, as a file of the type that `path` names."""
        from ..plots.activity import plot_activity
        from ..plots.plotting import picture

        hourly = count(self.recordings, self.labels, "hour")
        counts = hourly.period, hourly.label, hourly.events
        return picture(plot_activity(hourly.periods, hourly.labels, counts, hourly.minutes), path)
