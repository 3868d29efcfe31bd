"""Which sequence of examples a plan calls for."""

from collections.abc import Sequence
from pathlib import Path

from ...audio.containers import SUFFIXES
from ...audio.samples import Samples
from ...audio.sources import read_audio
from ...core.errors import BsedError
from ..data import TrainingData
from ..labelled import Labelled
from ..plan import Plan
from .example import Examples
from .knowledge import Knowledge
from .scenes import SceneMixer
from .windows import RecordingWindows


def examples_for(plan: Plan, data: TrainingData, labelled: Sequence[Labelled]) -> Examples:
    if plan.scenes:
        rooms = _load_rooms(plan.rooms, plan.sampling_rate) if plan.rooms else []
        return SceneMixer(data.store, data.training, plan.timing, rooms, plan.seed)
    knowledge = Knowledge(data.labels, data.fixed_labels, data.only_examples)
    is_fixed = plan.freeze_encoder and not data.only_examples  # examples must be pasted to be of use
    # Of a recording without labels or a teacher's scores, a window could teach nothing.
    usable = [
        item
        for item in labelled
        if data.only_examples or item.recording.supervision != "nothing" or item.teacher_scores is not None
    ]
    return RecordingWindows(data.store, usable, knowledge, plan, is_fixed)


def _load_rooms(folder: str, sampling_rate: int) -> list[Samples]:
    """The impulse responses in a folder."""
    paths = sorted(path for path in Path(folder).glob("*") if path.suffix.lower() in SUFFIXES)
    if not paths:
        raise BsedError(f"{folder}: there are no impulse responses (audio files) here.")
    return [read_audio(path, sampling_rate) for path in paths]
