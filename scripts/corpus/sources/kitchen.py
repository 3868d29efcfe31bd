"""Kitchen20 (Moreaux et al., 2019): five-second clips of kitchen sounds. They are non-commercial, so only scored."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from hf_bsed.audio.sources import read_audio

from ..clip import BY_DATA_SET, RATE, Clip, Origin
from ..inputs import Clone, Inputs
from ..labels import BLENDER, DISHES, FRYING, TAP

_LABELS = {
    "blender": BLENDER,
    "cutlery": DISHES,
    "frying-pan": FRYING,
    "microwave": "Microwave oven",
    "plates": DISHES,
    "water-flowing": TAP,
}
#: These mix several labels. Any class not named here or above is an `other` sound.
_MIXED = ("clean-dishes",)


def origin_of(recording: str) -> Origin | None:
    """The origin of a Freesound upload, or of a recording named with its maker's initial. The rest are web videos."""
    if found := re.match(r"(\d+)__(.+?)__", recording):
        credit = f"{found[2]}, https://freesound.org/s/{found[1]}/, in Kitchen20"
        return Origin("kitchen20", f"fs{found[1]}", credit, "CC-BY-NC")
    if found := re.match(r"([A-Z]\d?|Jaz)[-_]", recording):
        return Origin("kitchen20", f"kitchen20-{found[1]}", "The makers of Kitchen20", "CC-BY-NC")
    return None


def clips(inputs: Inputs) -> Iterator[Clip]:
    clone = Clone(inputs.clones, "marc-moreaux/kitchen20@8bc9544507")
    recordings, rows = (
        list(csv.DictReader(clone.read(name).decode().splitlines())) for name in ("classes.csv", "kitchen20.csv")
    )
    stored = set(clone.paths("audio"))
    for row in rows:
        kind, recording = recordings[int(row["orig_idx"])]["path"].split("/", 1)
        if kind != row["category"] or not recording.startswith(row["usr_id"]):
            raise ValueError(f"Kitchen20's tables disagree on {row['path']}: it is listed as {kind}/{recording}.")
        if (origin := origin_of(recording)) and row["path"] in stored and kind not in _MIXED:
            samples, label = np.trim_zeros(read_audio(clone.read(row["path"]), RATE)), _LABELS.get(kind, "")
            role = "event" if label else "other"
            yield Clip(f"{kind}-{row['orig_idx']}", samples, role, origin, kind, BY_DATA_SET, label)
