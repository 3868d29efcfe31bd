"""Real backgrounds and calls, from clips whose own licence allows commercial use."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hf_bsed.audio.samples import Samples
from hf_bsed.audio.sources import read_audio
from hf_bsed.core.events import merge_spans
from hf_bsed.labels.rows import read_records

from .synthesis import RATE

_LICENCES = ("CC0", "Public-Domain", "CC-BY", "CC-BY-3.0", "CC-BY-4.0")
_CALLERS = ("dog", "cat", "rooster", "crow", "frog", "cow", "sheep", "pig", "hen", "coughing", "sneezing")
_BACKGROUNDS = (
    "rain",
    "wind",
    "sea_waves",
    "crackling_fire",
    "helicopter",
    "airplane",
    "engine",
    "train",
    "thunderstorm",
)
_OTHERS = ("footsteps", "pouring_water", "mouse_click", "keyboard_typing")
_HOP = RATE // 200


class Recorded(NamedTuple):
    """`calls` has a list for each clip. `others` are sounds to pass over, and `used` the records of all clips."""

    calls: list[list[Samples]]
    backgrounds: list[Samples]
    others: list[Samples]
    used: list[dict[str, str]]


def read_clips(table: Path) -> Recorded:
    """`table` has `filename`, `source_label` (ESC-50's class), `label`, `licence` and `credit`."""
    found = Recorded([], [], [], [])
    for record in read_records(table, ("filename", "label")):
        kind = record["source_label"]
        is_speech = record["filename"].startswith("librispeech/")
        if record["licence"] not in _LICENCES or not (is_speech or record["filename"].startswith("esc50/")):
            continue
        if not (is_speech or kind in (*_CALLERS, *_BACKGROUNDS, *_OTHERS)):
            continue
        samples = np.trim_zeros(read_audio(table.parent / "audio" / record["filename"], RATE))
        if kind in _CALLERS:
            if not (calls := _calls(samples)):
                continue
            found.calls.append(calls)
        else:
            sounds = found.backgrounds if kind in _BACKGROUNDS else found.others
            sounds.append(samples / (samples.std() + 1e-9))
        found.used.append({**record, "seconds": str(len(samples) / RATE)})
    return found


def _calls(samples: Samples) -> list[Samples]:
    """The stretches within 20 dB of a clean clip's peak."""
    hops = samples[: len(samples) // _HOP * _HOP].reshape(-1, _HOP)
    level = 10 * np.log10(np.convolve(hops.var(1), np.ones(3) / 3, "same") + 1e-12)
    if level.max() - np.percentile(level, 10) < 28:
        return []
    edges = np.flatnonzero(np.diff(level > level.max() - 20, prepend=False, append=False)).reshape(-1, 2)
    spans = [(int(first), int(stop)) for first, stop in merge_spans(((first, stop) for first, stop in edges), 8)]
    clear = [
        (first, stop)
        for first, stop in spans
        if 10 <= stop - first <= 500 and level[first:stop].max() > level.max() - 10
    ]
    return [hops[first:stop].ravel() / hops[first:stop].std() for first, stop in clear]
