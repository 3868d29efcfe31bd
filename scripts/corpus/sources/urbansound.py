"""UrbanSound8K (Salamon, Jacoby and Bello, 2014), folds 1 to 3, with its overlapping slices joined up again."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import PurePosixPath

import numpy as np

from hf_bsed.audio.sources import read_audio

from ..clip import BY_DATA_SET, BY_DATA_SET_AND_MODEL, RATE, Clip, Origin, Samples, excerpts
from ..inputs import Clone, Inputs, read_table
from ..labels import BARK, GUNSHOT, HORN
from ..spans import stands_out

_ADDRESS = "Alejandro-131004/AC-II@8f8b8f279a"
_SLICE_HOP = 2 * RATE
#: By class id: the class, its role and its label.
_CLASSES = [
    ("air_conditioner", "background", ""),
    ("car_horn", "event", HORN),
    ("children_playing", "scene", ""),
    ("dog_bark", "event", BARK),
    ("drilling", "event", "Drill"),
    ("engine_idling", "event", "Engine"),
    ("gun_shot", "event", GUNSHOT),
    ("jackhammer", "other", ""),
    ("siren", "event", "Siren"),
    ("street_music", "event", "Music"),
]


def _slices(clone: Clone, fold: int) -> list[PurePosixPath]:
    return [PurePosixPath(path) for path in clone.paths(f"UrbanSound8K/audio/fold{fold}/") if path.endswith(".wav")]


def fold_ten_groups(inputs: Inputs) -> set[str]:
    """The source recordings of the test fold, from its file names alone."""
    return {"fs" + path.stem.split("-")[0] for path in _slices(Clone(inputs.clones, _ADDRESS), 10)}


def join_slices(slices: dict[int, Samples]) -> list[Samples]:
    """Unbroken stretches of one occurrence. Slice `n` begins `2 * n` seconds into it."""
    stretches: list[Samples] = []
    first = 0
    for number, samples in sorted(slices.items()):
        offset = (number - first) * _SLICE_HOP
        if stretches and offset <= len(stretches[-1]):
            stretches[-1] = np.concatenate([stretches[-1][:offset], samples])
        else:
            stretches.append(samples)
            first = number
    return stretches


def clips(inputs: Inputs) -> Iterator[Clip]:
    """A stretch is an event if it is clear. If it is faint, or the isolated clips hold a part of it, it is a scene."""
    clone = Clone(inputs.clones, _ADDRESS)
    known = {PurePosixPath(row["filename"]).stem for row in read_table(inputs.clips / "clips.tsv")}
    occurrences: dict[str, list[PurePosixPath]] = defaultdict(list)
    for path in (path for fold in (1, 2, 3) for path in _slices(clone, fold)):
        occurrences[path.stem.rsplit("-", 1)[0]].append(path)
    for name, paths in occurrences.items():
        if all(path.stem in known for path in paths) and len(paths) < 3:
            continue
        recording, class_id, _ = name.split("-")
        kind, role, label = _CLASSES[int(class_id)]
        credit = f"https://freesound.org/s/{recording}/, in UrbanSound8K"
        origin = Origin("urbansound8k", f"fs{recording}", credit, "CC-BY-NC-3.0")
        slices = {int(path.stem.rsplit("-", 1)[1]): read_audio(clone.read(str(path)), RATE) for path in paths}
        is_known = any(path.stem in known for path in paths)
        for index, stretch in enumerate(join_slices(slices)):
            is_event = bool(label) and not is_known and _is_clear(inputs, stretch, label)
            for part, samples in enumerate(excerpts(stretch, 15 if is_event else 30, 2)):
                own = f"{name}-{index}-{part}"
                if is_event:
                    yield Clip(own, samples, "event", origin, kind, BY_DATA_SET_AND_MODEL, label)
                elif len(samples) >= 2 * RATE:
                    yield Clip(own, samples, "scene" if label else role, origin, kind, BY_DATA_SET)


def _is_clear(inputs: Inputs, samples: Samples, label: str) -> bool:
    return (label not in (BARK, GUNSHOT, HORN) or stands_out(samples)) and inputs.checker.agrees(samples, label)
