"""What a run learns from: checked recordings, split for validation."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..core.errors import AudioError, BsedError, LabelError, some
from ..core.timing import Timing
from ..datasets.recordings import Recording, cut_events, recordings_of, summary_of
from ..datasets.split import split_recordings
from .recipe import Recipe
from .sampling.scenes import SceneMixer
from .store import AudioStore

logger = logging.getLogger(__name__)

_FEW_EVENTS = 20
_FEW_GROUPS = 5
_MANY_TIMED = 200


@dataclass(frozen=True)
class TrainingData:
    """`labels` are the model's. Of these, `fixed_labels` are kept from another model. An epoch has `num_windows`."""

    store: AudioStore
    training: list[Recording]
    validation_store: AudioStore
    validation: list[Recording]
    labels: list[str]
    fixed_labels: list[str]
    num_windows: int

    @property
    def trained_labels(self) -> list[str]:
        return [label for label in self.labels if label not in self.fixed_labels]

    @property
    def only_examples(self) -> bool:
        return _are_only_examples(self.training)

    @property
    def summary(self) -> dict[str, Any]:
        return summary_of(self.training)


def _are_only_examples(recordings: Sequence[Recording]) -> bool:
    """Whether no recording has all its events or all its tags, so that there are only examples and checks."""
    return not any(recording.supervision in ("events", "tags") for recording in recordings)


def decode(recordings: Sequence[Recording], recipe: Recipe, sampling_rate: int) -> AudioStore:
    """The audio of those recordings that the run can learn from."""
    if recipe.scenes and not all(recording.is_complete for recording in recordings):
        raise BsedError("Scenes are mixed from clips with events; tags, checks and unlabelled audio cannot join them.")
    labelled = [recording for recording in recordings if recording.supervision != "nothing"]
    if len(labelled) < len(recordings) and not recipe.teacher and not _are_only_examples(recordings):
        logger.warning(
            "%d unlabelled recordings are not used. Beside events or tags they need a teacher: --set teacher=MODEL.",
            len(recordings) - len(labelled),
        )
        recordings = labelled
    store = AudioStore(recordings, sampling_rate)
    if not store.recordings:
        raise AudioError("None of the training recordings could be read.")
    return store


def gather(
    store: AudioStore, held_out: Sequence[Recording] | None, recipe: Recipe, timing: Timing, kept_labels: list[str]
) -> TrainingData:
    """Report on the labels, and split unless `held_out` is given. `kept_labels` come first."""
    named = _describe(store.recordings, kept_labels)
    if held_out is None:
        validation_store = store
        training, validation = _split(store.recordings, recipe, timing)
    else:
        validation_store = AudioStore(held_out, timing.sampling_rate)
        training = store.recordings
        validation = validation_store.recordings
    validation = [r for r in validation if r.supervision in ("events", "tags") and _is_readable(validation_store, r)]
    if not any(recording.labels for recording in validation):
        if recipe.validation_fraction and all(recording.supervision != "checks" for recording in store.recordings):
            logger.warning("There is too little data to hold any out: no validation scores, and untuned thresholds.")
        training = store.recordings
        validation = []
    logger.info("Training on %d recordings, validating on %d.", len(training), len(validation))
    if recipe.scenes:
        num_windows = math.ceil(sum(recording.duration or 0 for recording in training) / timing.window_length)
    else:
        num_windows = sum(count_windows(recording, timing) for recording in training)
    if recipe.scenes and validation:
        validation_store = _mixed(validation_store, validation, timing, recipe.validation_scenes)
        validation = validation_store.recordings
    labels = kept_labels + [label for label in named if label not in kept_labels]
    fixed_labels = [label for label in kept_labels if label not in named]
    return TrainingData(store, training, validation_store, validation, labels, fixed_labels, num_windows)


def count_windows(recording: Recording, timing: Timing) -> int:
    return math.ceil((recording.duration or 0) / timing.window_length - 0.02) or 1


def _mixed(store: AudioStore, clips: Sequence[Recording], timing: Timing, count: int) -> AudioStore:
    mixer = SceneMixer(store, clips, timing, augment=False)
    rows = []
    for number in range(count):
        scene = mixer[number]
        rows.append({"audio": {"array": scene.samples, "sampling_rate": timing.sampling_rate}, "events": scene.events})
    return AudioStore(recordings_of(rows), timing.sampling_rate)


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
    timed = [recording for recording in recordings if recording.supervision == "events"]
    tagged = [recording for recording in recordings if recording.supervision == "tags"]
    kind = "tags" if len(timed) < min(len(tagged), _MANY_TIMED) else "events"
    pool = tagged if kind == "tags" else timed
    if kind == "events" and not recipe.scenes:
        pool = _enough_groups(timed, recipe, timing)
    others = [recording for recording in recordings if recording.supervision != kind]
    if any(recording.supervision == "checks" for recording in others) and len(pool) < 2 * _FEW_GROUPS:
        return recordings, []
    training, validation = split_recordings(pool, recipe.validation_fraction)
    groups = {recording.group for recording in validation}
    return training + [r for r in others if r.group not in groups], validation


def _enough_groups(recordings: list[Recording], recipe: Recipe, timing: Timing) -> list[Recording]:
    """With only a few long, ungrouped recordings, cut them into stretches that can be held out."""
    groups = {recording.group for recording in recordings}
    if not recipe.validation_fraction or len(groups) >= _FEW_GROUPS or any(r.group != r.name for r in recordings):
        return recordings
    longest = max(sum(r.duration or 0 for r in recordings) / 14, 2 * timing.window_length)
    pieces = []
    for recording in recordings:
        duration = recording.duration or 0
        origin = recording.region[0] if recording.region else 0
        count = max(1, int(duration / longest))
        for start, end in ((duration * i / count, duration * (i + 1) / count) for i in range(count)):
            events = cut_events(recording.events, start, end)
            group = f"{recording.name} {origin + start}"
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
            f"Only false alarms are given for {some(unseen)}. Add right events, or correct a model that has these "
            "labels with --from MODEL --keep-labels."
        )
    if not counts and not refuted:
        raise LabelError("The training recordings hold no events or tags.")
    labels = sorted(counts.keys() | refuted)
    kinds = Counter(recording.supervision for recording in recordings)
    by_kind = some(f"{count} with {kind}" for kind, count in kinds.items())
    logger.info(
        "%d recordings%s, %.1f minutes, %d %s of %d labels: %s",
        len(recordings),
        "" if kinds.keys() == {"events"} else f" ({by_kind})",
        sum(recording.duration or 0 for recording in recordings) / 60,
        counts.total(),
        "events and tags" if "tags" in kinds else "events",
        len(labels),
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
