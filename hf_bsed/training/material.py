"""What a run learns from: checked recordings, split for validation and cut into examples."""

import hashlib
import logging
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..audio.containers import SUFFIXES
from ..audio.sources import read_audio
from ..core.errors import AudioError, BsedError, LabelError
from ..core.events import Event
from ..core.timing import Timing
from ..data.examples import Example, RecordingWindows
from ..data.recordings import Recording, cut_events
from ..data.scenes import SceneMixer
from ..data.split import split_recordings
from ..data.store import AudioStore
from .recipe import Recipe

logger = logging.getLogger(__name__)

_FEW_EVENTS = 20
_FEW_GROUPS = 5


@dataclass
class Material:
    """`examples` is endless. `validation` pairs each audio source with its events."""

    examples: RecordingWindows | SceneMixer
    windows_per_epoch: int
    labels: list[str]
    auxiliary_labels: list[str]
    validation: list[tuple[Any, list[Event]]]
    summary: dict[str, Any]


def fingerprint(recordings: Sequence[Recording]) -> str:
    """Changes when the labels do, but not when the audio moves to another folder."""
    return hashlib.sha256(repr([(Path(r.name).name, r.region, r.events) for r in recordings]).encode()).hexdigest()


def prepare(
    recordings: Sequence[Recording], held_out: Sequence[Recording] | None, recipe: Recipe, timing: Timing
) -> Material:
    """Read and check the audio, report on the labels, and split unless `held_out` is given."""
    store = AudioStore(recordings, timing.sampling_rate)
    if not store.recordings:
        raise AudioError("None of the training recordings could be read.")
    labels = _describe(store.recordings)
    if held_out is None:
        # The split ignores the seed, so that runs with different seeds are validated on the same recordings.
        pieces = store.recordings if recipe.scenes else _enough_groups(store.recordings, recipe, timing)
        training, validation = split_recordings(pieces, recipe.validation_fraction)
        validation_store = store
    else:
        validation_store = AudioStore(held_out, timing.sampling_rate)
        training, validation = store.recordings, validation_store.recordings
    if not any(recording.events for recording in validation):
        if recipe.validation_fraction:
            logger.warning("There is too little data to hold any out: no validation scores, and thresholds of 0.5.")
        training, validation = store.recordings, []
    logger.info("Training on %d recordings, validating on %d.", len(training), len(validation))
    seconds = sum(recording.duration or 0 for recording in training)
    summary = {
        "recordings": len(training),
        "minutes": round(seconds / 60, 1),
        "events": sum(len(r.events) for r in training),
    }

    def entry(example: Example) -> tuple[Any, list[Event]]:
        return {"array": example.samples, "sampling_rate": timing.sampling_rate}, example.events

    if recipe.scenes:
        rooms = load_rooms(recipe.rooms, timing.sampling_rate)
        mixer = SceneMixer(store, training, timing, rooms, recipe.seed, auxiliary=recipe.auxiliary_weight > 0)
        plain = SceneMixer(validation_store, validation, timing, augment=False) if validation else None
        scenes = [entry(plain[number]) for number in range(recipe.validation_scenes)] if plain else []
        return Material(
            mixer, math.ceil(seconds / timing.window_length), labels, mixer.auxiliary_labels, scenes, summary
        )
    names = ("seed", "balanced", "gain_db", "mix_probability", "roll_probability")
    options = {name: getattr(recipe, name) for name in names}
    windows = RecordingWindows(store, training, timing, fixed=recipe.freeze_encoder, **options)
    pairs = []
    for recording in validation:
        try:
            pairs.append(entry(Example(validation_store.samples(recording), recording.events)))
        except AudioError as error:
            logger.warning("Skipped %s", error)
    return Material(windows, len(windows.slots), labels, [], pairs, summary)


def load_rooms(folder: str | None, sampling_rate: int) -> list[Any]:
    """The impulse responses in a folder."""
    paths = sorted(path for path in Path(folder).glob("*") if path.suffix.lower() in SUFFIXES) if folder else []
    if folder and not paths:
        raise BsedError(f"{folder}: there are no impulse responses (audio files) here.")
    return [read_audio(path, sampling_rate) for path in paths]


def _enough_groups(recordings: list[Recording], recipe: Recipe, timing: Timing) -> list[Recording]:
    """With only a few long, ungrouped recordings, cut them into stretches that can be held out."""
    groups = {recording.group for recording in recordings}
    if not recipe.validation_fraction or len(groups) >= _FEW_GROUPS or any(r.group != r.name for r in recordings):
        return recordings
    longest = max(sum(r.duration or 0 for r in recordings) / 14, 2 * timing.window_length)
    pieces = []
    for recording in recordings:
        duration, origin = recording.duration or 0, recording.region[0] if recording.region else 0
        count = max(1, int(duration / longest))
        for start, end in ((duration * i / count, duration * (i + 1) / count) for i in range(count)):
            events, group = cut_events(recording.events, start, end), f"{recording.name} {origin + start}"
            pieces.append(
                replace(
                    recording, events=events, group=group, region=(origin + start, origin + end), duration=end - start
                )
            )
    if len(pieces) > len(recordings):
        logger.warning("With so few recordings, validation uses stretches of them, so its scores are optimistic.")
    return pieces


def _describe(recordings: Sequence[Recording]) -> list[str]:
    """Log a summary of the labels with warnings about likely slips, and return them."""
    counts = Counter(event["label"] for recording in recordings for event in recording.events)
    if not counts:
        raise LabelError("The training recordings hold no events.")
    labels = sorted(counts)
    minutes = sum(recording.duration or 0 for recording in recordings) / 60
    listed = ", ".join(f"{label} ({counts[label]})" for label in labels[:30]) + ", ..." * (len(labels) > 30)
    logger.info(
        "%d recordings, %.1f minutes, %d events of %d labels: %s",
        len(recordings),
        minutes,
        counts.total(),
        len(labels),
        listed,
    )
    if few := [label for label in labels if counts[label] < _FEW_EVENTS]:
        logger.warning("Too few examples (under %d) to learn well: %s", _FEW_EVENTS, ", ".join(few[:30]))
    spellings = defaultdict(list)
    for label in labels:
        spellings[" ".join(label.casefold().replace("_", " ").split())].append(label)
    for variants in (variants for variants in spellings.values() if len(variants) > 1):
        logger.warning(
            "%s differ only in spelling but are trained as separate labels.", " and ".join(map(repr, variants))
        )
    return labels
