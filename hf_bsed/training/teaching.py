"""Filling in what is unknown: soft targets from a teacher, and times for tags."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..audio.folders import files_below
from ..core.errors import AudioError, LabelError, some
from ..core.events import Event
from ..data.knowledge import Taught
from ..data.recordings import Recording
from ..data.windows import RecordingWindows
from ..decoding.median import runs_above
from ..hub.loading import load_detector
from ..inference.detector import Detector
from ..inference.windows import join
from ..labels.names import NameIndex
from ..labels.scores import FrameScores, read_scores

logger = logging.getLogger(__name__)

_SURELY_ABSENT = 0.02  # a teacher's lower scores count as known, so that the boundary losses see them too
_LIKELY = 0.2  # mean presence that makes a further example
_PEAK_SHARE = 0.35  # of its peak in a recording, a tagged label's presence makes an event


def _model_scores(
    detector: Detector, windows: RecordingWindows, recordings: Sequence[Recording]
) -> Iterator[FrameScores | None]:
    rate = windows.timing.sampling_rate
    sources = ({"array": windows.store.samples(recording), "sampling_rate": rate} for recording in recordings)
    for parts in detector.analyse(sources):
        if isinstance(parts, AudioError):
            yield None
            continue
        presence = join(parts, detector.timing.frame_length)
        yield FrameScores(presence, detector.decoder.edges(len(presence), parts[-1].end), detector.labels)


def _table_scores(folder: Path, recordings: Sequence[Recording]) -> Iterator[FrameScores | None]:
    paths = {
        path.relative_to(folder).with_suffix("").as_posix(): path for path in files_below(folder, {".tsv", ".csv"})
    }
    index = NameIndex(paths)
    found = [index.find(recording.name) for recording in recordings]
    if missing := [recording.name for recording, name in zip(recordings, found, strict=True) if name is None]:
        logger.warning("%s has no scores for %d recordings: %s", folder, len(missing), some(missing))
    for name in found:
        table = read_scores(paths[name]) if name else None
        if name and table and not 0 <= table.scores.min() <= table.scores.max() <= 1:
            raise LabelError(f"{paths[name]}: a teacher's scores must be probabilities, from 0 to 1.")
        yield table


def _in_order(table: FrameScores, labels: Sequence[str]) -> Taught:
    columns = {label: index for index, label in enumerate(table.labels)}
    padded = np.pad(
        (table.scores * (table.scores >= _SURELY_ABSENT)).astype(np.float16), ((0, 0), (0, 1)), constant_values=np.nan
    )
    return Taught(padded[:, [columns.get(label, -1) for label in labels]], table.edges)


def teach(windows: RecordingWindows, teacher: str | Detector) -> bool:
    """Give all that is unknown the soft targets of a model, or of a folder of score tables. Says if any label fits."""
    recordings, labels = [r for r in windows.recordings if not r.is_complete], list(windows.knowledge.ids)
    if isinstance(teacher, str) and Path(teacher).is_dir() and not Path(teacher, "config.json").exists():
        tables = _table_scores(Path(teacher), recordings)
    else:
        tables = _model_scores(load_detector(teacher), windows, recordings)
    for recording, table in zip(recordings, tables, strict=True):
        if table is not None and set(table.labels) & set(labels):
            windows.knowledge.taught[recording.key] = _in_order(table, labels)
    windows.use(windows.recordings)
    return bool(windows.knowledge.taught)


def _timed(recording: Recording, table: FrameScores) -> list[Event]:
    """The recording's events, with those of its tags guessed from frame scores. Each tag gets at least one."""
    tags = [tag for tag in recording.tags or [] if tag in table.labels]
    scores = table.scores[:, [list(table.labels).index(tag) for tag in tags]]
    for event in recording.absent:
        if event["label"] in tags:
            scores[slice(*table.edges.searchsorted([event["start"], event["end"]])), tags.index(event["label"])] = 0
    found = runs_above(scores, table.edges, _PEAK_SHARE * scores.max(0))
    return recording.events + [{"label": tags[column], "start": start, "end": end} for column, start, end, _ in found]


def _with_more(recording: Recording, table: FrameScores) -> Recording:
    """A recording that holds an example mostly holds more of that label. Adds those that nobody has judged."""
    labels = sorted(set(recording.labels))
    scores = table.scores[:, [list(table.labels).index(label) for label in labels]]
    judged = recording.events + recording.absent
    found: list[Event] = [
        {"label": labels[column], "start": start, "end": end}
        for column, start, end, score in runs_above(scores, table.edges, _LIKELY / 2)
        if score > _LIKELY
        and not any(e["label"] == labels[column] and e["start"] < end and e["end"] > start for e in judged)
    ]
    return replace(recording, events=recording.events + found)


def find_more(windows: RecordingWindows, recordings: Sequence[Recording], detector: Detector) -> None:
    """Let the model in training add to the examples, from the recordings that they were marked in."""
    marked = [recording for recording in recordings if recording.events]
    tables = zip(marked, _model_scores(detector, windows, marked), strict=True)
    more = {id(recording): _with_more(recording, table) for recording, table in tables if table is not None}
    windows.use([more.get(id(recording), recording) for recording in recordings])


def relabel(windows: RecordingWindows, recordings: Sequence[Recording], detector: Detector, soft: bool) -> None:
    """Let the model in training time the tags and, with `soft`, be the teacher of all else that is unknown."""
    knowledge, result = windows.knowledge, list(recordings)
    places = [index for index, r in enumerate(recordings) if r.tags is not None or (soft and not r.is_complete)]
    for index, table in zip(places, _model_scores(detector, windows, [recordings[i] for i in places]), strict=True):
        recording = recordings[index]
        if table is not None and recording.tags is not None:
            result[index] = replace(recording, events=_timed(recording, table), tags=None, is_complete=True)
        elif table is not None:
            knowledge.taught[recording.key] = _in_order(table, list(knowledge.ids))
    windows.use(result)
