"""Which sequence of examples a plan calls for."""

from collections.abc import Sequence
from pathlib import Path

from ...audio.containers import SUFFIXES
from ...audio.samples import Samples
from ...audio.sources import read_audio
from ...core.errors import BsedError
from ..data import Material
from ..labelled import Labelled
from ..plan import Plan
from .example import Examples
from .knowledge import Knowledge
from .scenes import SceneMixer
from .windows import RecordingWindows, Sampling


def examples_for(plan: Plan, material: Material, labelled: Sequence[Labelled]) -> Examples:
    if plan.scenes:
        rooms = _load_rooms(plan.rooms, plan.sampling_rate) if plan.rooms else []
        auxiliary = plan.auxiliary_weight > 0
        return SceneMixer(material.store, material.training, plan.timing, rooms, plan.seed, auxiliary=auxiliary)
    knowledge = Knowledge(material.labels, material.fixed_labels, material.only_examples)
    sampling = Sampling(**plan.model_dump(include=set(Sampling._fields)))
    is_fixed = plan.freeze_encoder and not material.only_examples  # examples must be pasted to be of use
    # Of a recording without labels or a teacher's scores, a window could teach nothing.
    usable = [
        item
        for item in labelled
        if material.only_examples or item.recording.supervision != "nothing" or item.teacher_scores is not None
    ]
    return RecordingWindows(material.store, usable, plan.timing, knowledge, sampling, is_fixed)


def _load_rooms(folder: str, sampling_rate: int) -> list[Samples]:
    """The impulse responses in a folder."""
    paths = sorted(path for path in Path(folder).glob("*") if path.suffix.lower() in SUFFIXES)
    if not paths:
        raise BsedError(f"{folder}: there are no impulse responses (audio files) here.")
    return [read_audio(path, sampling_rate) for path in paths]
