"""A model, or a folder of any system's score tables, as the teacher of all that is unknown."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...audio.folders import files_below
from ...core.errors import AudioError, BsedError, LabelError, some
from ...datasets.recordings import Recording
from ...detection.detector import Detector
from ...detection.windows import join
from ...labels.filenames import NameIndex
from ...labels.scores import FrameScores, read_scores
from ..data import TrainingData
from ..labelled import Labelled
from ..store import AudioStore

logger = logging.getLogger(__name__)

_SURELY_ABSENT = 0.02  # a teacher's lower scores count as known, so that the boundary losses see them too


def with_teacher(data: TrainingData, teacher: str | Detector) -> list[Labelled]:
    partial = [recording for recording in data.training if not recording.is_complete]
    if isinstance(teacher, str) and Path(teacher).is_dir() and not Path(teacher, "config.json").exists():
        tables = _table_scores(Path(teacher), partial)
    else:
        tables = model_scores(Detector(teacher), data.store, partial)
    labelled = []
    for recording in data.training:
        table = None if recording.is_complete else next(tables)
        if table is not None and set(table.labels) & set(data.labels):
            labelled.append(Labelled(recording, teacher_scores=_in_order(table, data.labels)))
        else:
            labelled.append(Labelled(recording))
    if all(item.teacher_scores is None for item in labelled):
        raise BsedError(f"{teacher}: the teacher has no scores for any of the labels being trained.")
    return labelled


def model_scores(
    detector: Detector, store: AudioStore, recordings: Sequence[Recording]
) -> Iterator[FrameScores | None]:
    """Each recording's presence; `None` for one that cannot be read."""
    for parts in detector.analyse(map(store.audio, recordings)):
        if isinstance(parts, AudioError):
            yield None
            continue
        presence = join(parts, detector.timing.frame_length)
        yield FrameScores(presence, detector.decoder.edges(len(presence), parts[-1].end), detector.labels)


def _table_scores(folder: Path, recordings: Sequence[Recording]) -> Iterator[FrameScores | None]:
    tables = files_below(folder, {".tsv", ".csv"})
    paths = {path.relative_to(folder).with_suffix("").as_posix(): path for path in tables}
    index = NameIndex(paths)
    names = [index.find(recording.name) for recording in recordings]
    if missing := [recording.name for recording, name in zip(recordings, names, strict=True) if name is None]:
        logger.warning("%s has no scores for %d recordings: %s", folder, len(missing), some(missing))
    for name in names:
        yield None if name is None else _read_probabilities(paths[name])


def _read_probabilities(path: Path) -> FrameScores:
    table = read_scores(path)
    if not 0 <= table.scores.min() <= table.scores.max() <= 1:
        raise LabelError(f"{path}: a teacher's scores must be probabilities, from 0 to 1.")
    return table


def _in_order(table: FrameScores, labels: list[str]) -> FrameScores:
    scores = np.full((len(table.scores), len(labels)), np.nan, np.float16)
    for column, label in enumerate(table.labels):
        if label in labels:
            scores[:, labels.index(label)] = table.scores[:, column]
    scores[scores < _SURELY_ABSENT] = 0
    return FrameScores(scores, table.edges, labels)
