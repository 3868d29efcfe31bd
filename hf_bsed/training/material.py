"""What a run learns from: checked recordings, split for validation and cut into examples."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..audio.containers import SUFFIXES
from ..audio.sources import read_audio
from ..core.errors import AudioError, BsedError, LabelError, some
from ..core.timing import Timing
from ..data.knowledge import Knowledge
from ..data.recordings import Recording, cut_events, recordings_of
from ..data.scenes import SceneMixer
from ..data.split import split_recordings
from ..data.store import AudioStore
from ..data.windows import RecordingWindows, count_windows
from .plan import Plan
from .recipe import Recipe

logger = logging.getLogger(__name__)

_FEW_EVENTS = 20
_FEW_GROUPS = 5
_MANY_TIMED = 200


@dataclass
class Material:
    """`labels` are the model's; the sources say nothing of the `unsaid` ones. An epoch has `num_windows`."""

    store: AudioStore
    training: list[Recording]
    validation_store: AudioStore
    validation: list[Recording]
    labels: list[str]
    unsaid: list[str]
    num_windows: int

    @property
    def summary(self) -> dict[str, Any]:
        """For the model card."""
        kinds = Counter(recording.supervision for recording in self.training)
        return {
            "recordings": len(self.training),
            "minutes": round(sum(recording.duration or 0 for recording in self.training) / 60, 1),
            "events": sum(len(recording.events) for recording in self.training),
            **({"kinds": dict(kinds)} if kinds.keys() != {"events"} else {}),
        }

    def audio(self, recording: Recording) -> dict[str, Any]:
        return {"array": self.store.samples(recording), "sampling_rate": self.store.sampling_rate}

    def validation_audio(self, recording: Recording) -> dict[str, Any]:
        return {"array": self.validation_store.samples(recording), "sampling_rate": self.store.sampling_rate}

    def examples(self, plan: Plan) -> Any:
        """The endless sequence to train on."""
        if plan.scenes:
            rooms = load_rooms(plan.rooms, plan.sampling_rate)
            return SceneMixer(
                self.store, self.training, plan.timing, rooms, plan.seed, auxiliary=plan.auxiliary_weight > 0
            )
        names = {
            "seed",
            "balanced",
            "gain_db",
            "speed_fraction",
            "paste_probability",
            "mix_probability",
            "roll_probability",
        }
        knowledge = Knowledge(self.training, self.labels, self.unsaid)
        is_fixed = plan.freeze_encoder and not knowledge.assumed  # examples must be pasted to be of use
        return RecordingWindows(
            self.store, self.training, plan.timing, knowledge, fixed=is_fixed, **plan.model_dump(include=names)
        )


def read_material(
    recordings: Sequence[Recording],
    held_out: Sequence[Recording] | None,
    recipe: Recipe,
    timing: Timing,
    kept: list[str],
) -> Material:
    """Read the audio, report on the labels, and split unless `held_out` is given. `kept` labels come first."""
    store = validation_store = AudioStore(recordings, timing.sampling_rate)
    if not store.recordings:
        raise AudioError("None of the training recordings could be read.")
    named = _describe(store.recordings, kept)
    if held_out is None:
        training, validation = _split(store.recordings, recipe, timing)
    else:
        validation_store = AudioStore(held_out, timing.sampling_rate)
        training, validation = store.recordings, validation_store.recordings
    validation = [r for r in validation if r.supervision in ("events", "tags") and _is_readable(validation_store, r)]
    if not any(recording.labels for recording in validation):
        if recipe.validation_fraction and all(r.supervision != "checks" for r in store.recordings):
            logger.warning("There is too little data to hold any out: no validation scores, and thresholds of 0.5.")
        training, validation = store.recordings, []
    logger.info("Training on %d recordings, validating on %d.", len(training), len(validation))
    num_windows = sum(count_windows(recording, timing) for recording in training)
    if recipe.scenes:
        num_windows = math.ceil(sum(recording.duration or 0 for recording in training) / timing.window_length)
    if recipe.scenes and validation:
        mixer = SceneMixer(validation_store, validation, timing, augment=False)
        scenes = (mixer[number] for number in range(recipe.validation_scenes))
        rows = [
            {"audio": {"array": s.samples, "sampling_rate": timing.sampling_rate}, "events": s.events} for s in scenes
        ]
        validation_store = AudioStore(recordings_of(rows), timing.sampling_rate)
        validation = validation_store.recordings
    labels, unsaid = kept + [k for k in named if k not in kept], [label for label in kept if label not in named]
    return Material(store, training, validation_store, validation, labels, unsaid, num_windows)


def _is_readable(store: AudioStore, recording: Recording) -> bool:
    try:
        return len(store.samples(recording)) > 0
    except AudioError as error:
        logger.warning("Skipped %s", error)
        return False


def _split(recordings: list[Recording], recipe: Recipe, timing: Timing) -> tuple[list[Recording], list[Recording]]:
    """Hold out recordings with all their events; if those are few among tagged ones, recordings with their tags.

    The split ignores the seed, so that runs with different seeds are validated on the same recordings.
    """
    timed, tagged = ([r for r in recordings if r.supervision == kind] for kind in ("events", "tags"))
    kind = "tags" if len(timed) < min(len(tagged), _MANY_TIMED) else "events"
    pool = tagged if kind == "tags" else timed if recipe.scenes else _enough_groups(timed, recipe, timing)
    others = [recording for recording in recordings if recording.supervision != kind]
    if any(recording.supervision == "checks" for recording in others) and len(pool) < 2 * _FEW_GROUPS:
        return recordings, []
    training, validation = split_recordings(pool, recipe.validation_fraction)
    groups = {recording.group for recording in validation}
    return training + [r for r in others if r.group not in groups], validation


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


def _describe(recordings: Sequence[Recording], kept: list[str]) -> list[str]:
    """Log a summary of the labels with warnings about likely slips, and return them."""
    counts = Counter(label for recording in recordings for label in recording.labels)
    refuted = {event["label"] for recording in recordings for event in recording.absent} - counts.keys()
    if unseen := sorted(refuted - set(kept)):
        raise LabelError(
            f"Only false alarms are given for {some(unseen)}. Add right events, or mend a model that has these "
            "labels with --from MODEL --keep-labels."
        )
    if not counts and not refuted:
        raise LabelError("The training recordings hold no events or tags.")
    labels, kinds = sorted(counts.keys() | refuted), Counter(recording.supervision for recording in recordings)
    logger.info(
        "%d recordings%s, %.1f minutes, %d %s of %d labels: %s",
        len(recordings),
        f" ({some(f'{count} with {kind}' for kind, count in kinds.items())})" * (kinds.keys() != {"events"}),
        sum(recording.duration or 0 for recording in recordings) / 60,
        *(counts.total(), "events and tags" if "tags" in kinds else "events", len(labels)),
        some((f"{label} ({counts[label]})" for label in labels), 30),
    )
    if "checks" not in kinds and (few := [label for label in labels if counts[label] < _FEW_EVENTS]):
        logger.warning("Too few examples (under %d) to learn well: %s", _FEW_EVENTS, some(few, 30))
    spellings = defaultdict(list)
    for label in sorted({*labels, *kept}):
        spellings[" ".join(label.casefold().replace("_", " ").split())].append(label)
    for variants in (variants for variants in spellings.values() if len(variants) > 1):
        logger.warning(
            "%s differ only in spelling but are trained as separate labels.", " and ".join(map(repr, variants))
        )
    return labels
