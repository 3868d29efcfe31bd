"""Distillation data: windows that are mixed and scored by the teachers once, and kept on disk as spectrograms.

Making a window takes several times as long as learning from it, so training reads each of them several times.
They come in pairs of a labelled scene and an unlabelled collage.
"""

import bisect
import functools
import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from corpus.clip import RATE, Samples
from corpus.labels import LABELS
from torch import Tensor

from hf_bsed.audio.sources import read_audio
from hf_bsed.core.events import Event
from hf_bsed.core.timing import Timing
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.detection.backends.protocol import padded
from hf_bsed.encoders.light import LightEncoder
from hf_bsed.nn.targets import PAD_LABEL
from hf_bsed.storage.atomic import atomic_path
from hf_bsed.training.sampling.effects import Rng
from hf_bsed.training.sampling.example import Example
from hf_bsed.training.store import AudioStore

from . import gates
from .collage import Collages
from .scenes import Scenes
from .split import Row
from .teachers import PATCH_SAMPLES

logger = logging.getLogger("corpus.distillation")

TIMING = Timing(RATE, 10.0, 0.04)
NUM_PATCHES = TIMING.window_samples // PATCH_SAMPLES
NUM_CLASSES = 521
PAIRS_IN_A_FILE = 480
_AT_ONCE = 12
_MOST_EVENTS = 128
_STEPS = 40  # in one unit of the features, which are kept as bytes
_SILENT = -12.0  # the teachers' logit for a patch that a gate has closed
_GATED_SHARE = 0.12
_BARE_SHARE = 0.06  # of the scenes: a gated background alone
#: `features` and `heard` (the teachers' logits) have the scene's and then the collage's. `holds` is the collage's.
_PAIR = np.dtype(
    [
        ("features", np.uint8, (2, 64, 4 * TIMING.num_frames)),
        ("heard", np.float16, (2, NUM_PATCHES, NUM_CLASSES)),
        ("length", np.int64),
        ("events", np.float32, (_MOST_EVENTS, 3)),
        ("holds", np.bool_, (len(LABELS),)),
    ]
)


class DistillationWriter:
    """Each file of pairs is fixed by its number."""

    def __init__(self, rows: list[Row], rooms: Sequence[Path], hear: Callable[[Tensor], Tensor]) -> None:
        # The mixer knows no role for unlabelled clips, and is not given them.
        known_roles = [{**row, "role": "other"} if row["role"] == "unlabelled" else row for row in rows]
        store = AudioStore(recordings_of(known_roles), RATE)
        pairs = [(rows[clip.row], clip) for clip in store.recordings]
        labelled = [clip for row, clip in pairs if row["role"] != "unlabelled"]
        timed = [clip for row, clip in pairs if row["is_timed"]]
        self._scenes = Scenes(store, labelled, timed, TIMING, [read_audio(room, RATE) for room in rooms])
        decoded = [{**row, "audio": store.audio(clip)} for row, clip in pairs]
        self._collages = Collages(decoded, LABELS, TIMING.window_samples)
        self._hear = hear
        self._front_end = LightEncoder(TIMING).front_end

    def write(self, path: Path, number: int, count: int = PAIRS_IN_A_FILE) -> None:
        began = time.monotonic()
        torch.manual_seed(number)
        rng = np.random.default_rng([4, number])
        pairs = np.zeros(count, _PAIR)
        for first in range(0, count, _AT_ONCE):
            self._fill(pairs[first : first + _AT_ONCE], number * count + first, rng)
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.save(file, pairs)
        logger.info("%s: %d pairs in %.0f s", path.name, count, time.monotonic() - began)

    def _fill(self, pairs: np.ndarray, first: int, rng: Rng) -> None:
        collages, holds = self._collages(len(pairs))
        pairs["holds"] = holds.numpy()
        for index, (pair, collage) in enumerate(zip(pairs, collages.numpy(), strict=True)):
            is_bare = rng.random() < _BARE_SHARE
            scene = self._scenes.background_alone(rng) if is_bare else self._scenes[first + index]
            scene_gains, events = _gate(scene, is_bare or rng.random() < _GATED_SHARE, rng)
            collage_gains, _ = _gate(Example(collage, []), rng.random() < _GATED_SHARE, rng)
            windows = torch.from_numpy(padded([scene.samples, collage]))
            gains = torch.from_numpy(padded([scene_gains, collage_gains]))
            # The teachers hear the windows before the gate, as they too take its cuts for events.
            is_open = gains.unfold(1, PATCH_SAMPLES, PATCH_SAMPLES).amax(2) > 0.5
            pair["heard"] = self._hear(windows).logit(1e-7).where(is_open[..., None], _SILENT).numpy()
            pair["features"] = (self._front_end(windows * gains) * _STEPS).round().clamp(0, 255).numpy()
            pair["length"] = len(scene.samples)
            pair["events"] = PAD_LABEL
            for row, event in zip(pair["events"], events, strict=False):
                row[:] = LABELS.index(event["label"]), event["start"], event["end"]


def _gate(example: Example, is_gated: bool, rng: Rng) -> tuple[Samples, list[Event]]:
    """The gain at each sample, and the events that are left."""
    if not is_gated:
        return np.ones_like(example.samples), example.events
    spans = gates.openings(len(example.samples) / RATE, example.events, rng)
    return gates.gains(spans, len(example.samples), rng), gates.heard_through(example.events, spans)


class DistillationData:
    """The pairs in these files, endlessly shuffled. An example's audio is blank: its `slot` leads to its pair."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._files = [np.load(path, mmap_mode="r") for path in paths]
        self._firsts = np.cumsum([0, *map(len, self._files)]).tolist()
        self.num_fixed_windows: int = self._firsts[-1]

    def __getitem__(self, number: int) -> Example:
        epoch, place = divmod(number, self.num_fixed_windows)
        slot = int(_shuffled(self.num_fixed_windows, epoch)[place])
        pair = self._pair(slot)
        events: list[Event] = [
            {"label": LABELS[int(label)], "start": start, "end": end}
            for label, start, end in pair["events"].tolist()
            if label != PAD_LABEL
        ]
        return Example(np.zeros(pair["length"], np.float32), events, slot)

    def read(self, slots: Sequence[int]) -> tuple[Tensor, Tensor, Tensor]:
        """Features and the teachers' logits, of all the scenes and then all the collages; the collages' labels."""
        features, heard, holds = (
            torch.from_numpy(np.stack([self._pair(slot)[name] for slot in slots]))
            for name in ("features", "heard", "holds")
        )
        return features.transpose(0, 1).flatten(0, 1) / _STEPS, heard.transpose(0, 1).flatten(0, 1).float(), holds

    def _pair(self, slot: int) -> np.ndarray:
        file = bisect.bisect(self._firsts, slot) - 1
        return self._files[file][slot - self._firsts[file]]


@functools.lru_cache(1)
def _shuffled(count: int, epoch: int) -> np.ndarray:
    return np.random.default_rng([5, epoch]).permutation(count)
