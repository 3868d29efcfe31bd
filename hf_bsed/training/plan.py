"""A recipe with nothing left open: the user's settings, the starting model's, and those chosen from the data."""

import contextlib
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ..audio.sources import native_rate
from ..core.errors import AudioError, BsedError, check_names
from ..core.settings import ALL_EVENTS
from ..core.timing import Timing
from ..datasets.recordings import Recording
from ..encoders import Encoder, encoder_class
from ..model.configuration import BsedConfig
from .data import TrainingData
from .labellers.lengths import LONG
from .pitch import differ_only_in_pitch
from .recipe import Recipe

logger = logging.getLogger(__name__)

#: Seconds, for events whose lengths nobody gave.
_SHORT_GUESS = 0.1
_LONG_GUESS = 2.0
_FRAME_LENGTHS = (0.02, 0.01, 0.005, 0.0025)
_RATES = (8_000, 16_000, 24_000, 32_000, 192_000)
_FRAMES_IN_AN_EVENT = 3


class Plan(Recipe):
    """Of `steps` and `minutes`, at least one is set. `warmup_steps` is `None` if the number of steps is not."""

    encoder: str
    encoder_options: dict[str, Any]
    sampling_rate: int
    window_length: float
    frame_length: float
    boundary_loss_weight: float
    proposal_network: Literal["shared", "per_class", "single"] | None
    iou_loss_weight: float
    max_events: int
    short_labels: list[str] = []
    speed_fraction: float = 0.0
    paste_probability: float = 0.0
    mask_probability: float = 0.0
    warp_probability: float = 0.0
    optimizer: Literal["adamw", "muon"]
    learning_rate: float
    head_learning_rate: float
    weight_decay: float
    ema_decay: float = 0.0
    freeze_encoder: bool = False

    @classmethod
    def of(cls, *layers: dict[str, Any]) -> "Plan":
        """Later settings win over earlier ones, unless they are `None`."""
        values = {name: value for layer in layers for name, value in layer.items() if value is not None}
        return cls.model_validate({"proposal_network": None, **values})

    @property
    def timing(self) -> Timing:
        return Timing(self.sampling_rate, self.window_length, self.frame_length)

    def in_words(self) -> str:
        encoder = f"{self.encoder} (frozen)" if self.freeze_encoder else self.encoder
        length = self.steps or f"{self.minutes:g} minutes in"
        return (
            f"Encoder {encoder} at {self.sampling_rate} Hz, "
            f"{1000 * self.frame_length:g} ms frames, {self.window_length:g} s windows, loss weights "
            f"{self.boundary_loss_weight:g} (boundaries) and {self.iou_loss_weight:g} (IoU); "
            f"{length} steps of {self.batch_size} windows"
        )


def encoder_name(recipe: Recipe, base: BsedConfig | None) -> str:
    """`base` is the starting model's config, here and below."""
    return recipe.encoder or (base.encoder if base else "light")


def _event_lengths(recipe: Recipe, recordings: Sequence[Recording]) -> tuple[float, float]:
    """The usual and a long event's length. With only tags, a guess by whether any label is short."""
    lengths = [event["end"] - event["start"] for recording in recordings for event in recording.events]
    guess = _SHORT_GUESS if recipe.short_labels else _LONG_GUESS
    usual, long = np.percentile([length for length in lengths if length > 0] or [guess], [50, 99]).tolist()
    return usual, long


def _given_timing(recipe: Recipe, base: BsedConfig | None) -> tuple[Timing, bool]:
    """The starting model's timing or the encoder's, and whether it must stay."""
    encoder = encoder_class(encoder_name(recipe, base))
    return base.timing if base else encoder.default_timing, encoder.fixed_timing or recipe.keep_labels


def choose_rate(recipe: Recipe, recordings: Sequence[Recording], base: BsedConfig | None) -> int:
    """The first choice, since the audio is decoded at this rate."""
    if recipe.sampling_rate:
        return recipe.sampling_rate
    rates = []
    for recording in recordings[:: max(1, len(recordings) // 15)]:
        with contextlib.suppress(AudioError):  # reported when all audio is read
            rates.append(native_rate(recording.source))
    usual = np.median(rates) if rates else 16_000
    supported = max((rate for rate in _RATES if rate <= 1.1 * usual), default=_RATES[0])
    given, is_fixed = _given_timing(recipe, base)
    if base is None and not is_fixed:
        return supported
    if given.sampling_rate < supported:
        logger.warning(
            "The model that training starts from hears nothing above %g kHz, and these recordings go higher. If your "
            "sounds do, as those of many birds and insects, train without --from.",
            given.sampling_rate / 2000,
        )
    return given.sampling_rate


def choose_timing(recipe: Recipe, recordings: Sequence[Recording], rate: int, base: BsedConfig | None) -> Timing:
    usual, long = _event_lengths(recipe, recordings)
    needed = _frame_length_for(usual)
    given, is_fixed = _given_timing(recipe, base)
    if is_fixed and needed < given.frame_length / 2:
        logger.warning(
            "These events call for %g ms frames, but this model's are fixed at %g ms. Boundaries will be coarse; "
            "a new model on the light encoder has no such limit.",
            1000 * needed,
            1000 * given.frame_length,
        )
    keeps_frames = is_fixed or (base is not None and _FRAMES_IN_AN_EVENT * given.frame_length <= usual)
    frame = recipe.frame_length or (given.frame_length if keeps_frames else needed)
    if is_fixed or (base is not None and frame == given.frame_length):
        window = given.window_length
    else:
        window = frame * (500 if long > 250 * frame else 250)
    timing = Timing(rate, recipe.window_length or window, frame)
    if recipe.keep_labels and timing != given:
        raise BsedError(f"--keep-labels needs the timing of {recipe.start_from}, which is {given}.")
    return timing


def _frame_length_for(event_length: float) -> float:
    if event_length >= LONG:
        return 0.04
    fitting = (frame for frame in _FRAME_LENGTHS if frame * _FRAMES_IN_AN_EVENT <= event_length)
    return next(fitting, _FRAME_LENGTHS[-1])


def resolve(recipe: Recipe, timing: Timing, data: TrainingData, base: BsedConfig | None, on_cpu: bool) -> Plan:
    """Choose all the rest. What the recipe says wins."""
    check_names("label", recipe.short_labels or [], data.labels)
    recordings = data.store.recordings
    name = encoder_name(recipe, base)
    encoder = encoder_class(name)
    usual, long = _event_lengths(recipe, recordings)
    proposals = _proposal_network(recipe, base)
    # A few examples are pasted densely, so a step needs fewer windows, and their boundaries are soon learned.
    batch_size = 8 if data.only_examples and "batch_size" not in recipe.model_fields_set else recipe.batch_size
    most_boundary_weight = 25 if data.only_examples else 100
    # Long events have vaguer boundaries, whose loss would drown that of presence.
    boundary_weight = np.clip(100 * (8 * timing.frame_length / usual) ** 2, 5, most_boundary_weight)
    steps = _steps(recipe, data.num_windows / batch_size)
    chosen: dict[str, Any] = {
        "encoder": name,
        "boundary_loss_weight": float(round(boundary_weight)),
        "iou_loss_weight": round(min(0.6 * usual, 0.1), 4),
        "max_events": _max_events(recipe, recordings, timing, base),
        "max_event_length": round(1.2 * long, 3) if recipe.head == "hsm3" else None,
        "steps": steps,
        "warmup_steps": min(steps // 15, 1000) if steps else None,
        "freeze_encoder": bool(recipe.encoder_weights) and on_cpu,
        **_optimisation(recipe, encoder),
    }
    if base and proposals == base.proposal_network:
        chosen["proposal_hidden_size"] = base.proposal_hidden_size
    if not all(recording.is_complete for recording in recordings):
        chosen |= {"paste_probability": 0.9, "ema_decay": 0.998}
    options = _inherited_options(recipe, data, base, encoder) if base else {}
    if base is None and not recipe.scenes:
        options = encoder.options_from_scratch(timing, has_long_events=usual >= LONG)
        chosen |= _regularisation(data, is_long=usual >= LONG) if encoder.needs_regularisation else {}
    settled = {
        "encoder_options": {**options, **(recipe.encoder_options or {})},
        "batch_size": batch_size,
        **vars(timing),
    }
    return Plan.of(chosen, {**recipe.model_dump(), "proposal_network": proposals}, settled)


def _proposal_network(recipe: Recipe, base: BsedConfig | None) -> str | None:
    inherited = base.proposal_network if base else None
    if recipe.keep_labels:
        return inherited
    if recipe.proposal_network == "auto":
        return inherited or "shared"
    return recipe.proposal_network


def _steps(recipe: Recipe, steps_per_epoch: float) -> int | None:
    """`None` if the clock alone ends the run."""
    if recipe.steps:
        return recipe.steps
    if recipe.epochs:
        return math.ceil(recipe.epochs * steps_per_epoch)
    if recipe.minutes:
        return None
    if recipe.scenes:
        return 3000
    return int(np.clip(round(20 * steps_per_epoch, -2), 400, 5000))


def _optimisation(recipe: Recipe, encoder: type[Encoder]) -> dict[str, Any]:
    rate = recipe.learning_rate or encoder.learning_rate
    least_head_rate = 1e-2 if recipe.keep_labels else 1e-3
    return {
        "optimizer": encoder.optimizer,
        "learning_rate": rate,
        "head_learning_rate": recipe.learning_rate or max(rate, least_head_rate),
        "weight_decay": 0.0 if recipe.keep_labels else 0.05,
    }


def _inherited_options(recipe: Recipe, data: TrainingData, base: BsedConfig, encoder: type[Encoder]) -> dict[str, Any]:
    """Labels that join fixed ones get a branch of the encoder to learn in."""
    options = dict(base.encoder_options or {})
    adds_labels = data.fixed_labels and len(data.labels) > len(base.labels)
    if adds_labels and encoder.has_branches and not recipe.freeze_encoder:
        options["branches"] = options.get("branches", 0) + 1
    return options


def _regularisation(data: TrainingData, is_long: bool) -> dict[str, Any]:
    settings = {"mask_probability": 0.5, "weight_decay": 0.2, "ema_decay": 0.998}
    if is_long:
        settings |= {"speed_fraction": 0.2, "warp_probability": 0.5}
    else:
        settings |= {"speed_fraction": 0.1}
    if differ_only_in_pitch(data.store):
        logger.info("Some labels are tones of nearly the same pitch, so speed and pitch are not varied.")
        settings |= {"speed_fraction": 0.0, "warp_probability": 0.0}
    return settings


def _max_events(recipe: Recipe, recordings: Sequence[Recording], timing: Timing, base: BsedConfig | None) -> int:
    needed = max(15, math.ceil(1.5 * _densest(recordings, 250 * timing.frame_length)))
    if base and recipe.keep_labels:
        return max(needed, base.max_events)
    return needed if recipe.head == "hsm3" else ALL_EVENTS  # HSM3's time grows with the limit


def _densest(recordings: Sequence[Recording], seconds: float) -> int:
    """The most events of one label that start within any `seconds`."""
    most = 0
    for recording in recordings:
        starts_by_label = defaultdict(list)
        for event in recording.events:
            starts_by_label[event["label"]].append(event["start"])
        for starts in map(np.sort, starts_by_label.values()):
            most = max(most, int((starts.searchsorted(starts + seconds) - np.arange(len(starts))).max()))
    return most
