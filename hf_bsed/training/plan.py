"""A recipe with nothing left open: the user's settings, the starting model's, and those chosen from the data."""

import contextlib
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ..audio.sources import native_rate
from ..core.errors import AudioError, BsedError
from ..core.settings import ALL_EVENTS
from ..core.timing import Timing
from ..data.recordings import Recording
from ..data.store import AudioStore
from ..encoders import encoder_class
from .by_sound import choose_by_sound
from .recipe import Recipe

logger = logging.getLogger(__name__)

_LONG = 0.5  # seconds; the usual event is a short call or a long sound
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
        return (
            f"Encoder {self.encoder}{' (frozen)' * self.freeze_encoder} at {self.sampling_rate} Hz, "
            f"{1000 * self.frame_length:g} ms frames, {self.window_length:g} s windows, loss weights "
            f"{self.boundary_loss_weight:g} (boundaries) and {self.iou_loss_weight:g} (IoU); "
            f"{self.steps or f'{self.minutes:g} minutes in'} steps of {self.batch_size} windows"
        )


def encoder_name(recipe: Recipe, base: Any) -> str:
    """`base` is the starting model's config, here and below."""
    return recipe.encoder or (base.encoder if base else "light")


def _lengths(recordings: Sequence[Recording]) -> list[float]:
    """The usual and a long event's length."""
    lengths = [event["end"] - event["start"] for recording in recordings for event in recording.events]
    return np.percentile([length for length in lengths if length > 0] or [0.1], [50, 99]).tolist()


def _rate(recordings: Sequence[Recording]) -> int:
    rates = []
    for recording in recordings[:: max(1, len(recordings) // 15)]:
        with contextlib.suppress(AudioError):  # reported when all audio is read
            rates.append(native_rate(recording.source))
    usual = np.median(rates) if rates else 16_000
    return max((rate for rate in _RATES if rate <= 1.1 * usual), default=_RATES[0])


def choose_timing(recipe: Recipe, recordings: Sequence[Recording], base: Any) -> Timing:
    """The first choice, since the audio is decoded at its rate."""
    name, (usual, long), recorded = encoder_name(recipe, base), _lengths(recordings), _rate(recordings)
    needed = next((f for f in _FRAME_LENGTHS if f * _FRAMES_IN_AN_EVENT <= usual), _FRAME_LENGTHS[-1])
    needed = 0.04 if usual >= _LONG else needed
    given = base.timing if base else encoder_class(name).default_timing
    if encoder_class(name).fixed_timing or recipe.keep_labels:
        rate, frame, window = given.sampling_rate, given.frame_length, given.window_length
        if needed < frame / 2:
            logger.warning(
                "These events call for %g ms frames, but this model's are fixed at %g ms. Boundaries will be coarse; "
                "a new model on the light encoder has no such limit.",
                *(1000 * needed, 1000 * frame),
            )
    else:
        rate = given.sampling_rate if base else recorded
        is_too_long = _FRAMES_IN_AN_EVENT * given.frame_length > usual
        frame = recipe.frame_length or (needed if base is None or is_too_long else given.frame_length)
        window = frame * (500 if long > 250 * frame else 250)
        window = given.window_length if base and frame == given.frame_length else window
    timing = Timing(recipe.sampling_rate or rate, recipe.window_length or window, recipe.frame_length or frame)
    if recipe.keep_labels and timing != given:
        raise BsedError(f"--keep-labels needs the timing of {recipe.start_from}, which is {given}.")
    if not recipe.sampling_rate and timing.sampling_rate < recorded:
        logger.warning(
            "The model that training starts from hears nothing above %g kHz, and these recordings go higher. If your "
            "sounds do, as those of many birds and insects, train without --from.",
            timing.sampling_rate / 2000,
        )
    return timing


def resolve(recipe: Recipe, timing: Timing, store: AudioStore, base: Any, num_windows: int, on_cpu: bool) -> Plan:
    """Choose all the rest. An epoch has `num_windows`."""
    name, recordings, (usual, long) = encoder_name(recipe, base), store.recordings, _lengths(store.recordings)
    is_new = name == "light" and base is None and not recipe.scenes
    options = (base.encoder_options or {}) if base else {}
    by_sound: dict[str, Any] = {}
    if is_new:
        is_long = usual >= _LONG
        by_sound = {"mask_probability": 0.5, "weight_decay": 0.2, "ema_decay": 0.998}
        by_sound |= {} if is_long else {"paste_probability": 0.9, "speed_fraction": 0.1}
        by_sound |= choose_by_sound(store, recipe.encoder_options or {}, is_long)
        options = {"level_exponent": 0.25, "num_bands": 32 if timing.sampling_rate <= 8000 else 64}
        options |= {**({"dropout": 0.2} if is_long else {}), **by_sound.pop("encoder_options")}
    if name == "light" and recipe.keep_labels and not recipe.freeze_encoder:
        named = {label for recording in recordings for label in recording.labels}
        if named - set(base.labels) and set(base.labels) - named:
            options = {**options, "branches": options.get("branches", 0) + 1}
    inherited = base.proposal_network if base else None
    proposals = (inherited or "shared") if recipe.proposal_network == "auto" else recipe.proposal_network
    proposals = inherited if recipe.keep_labels else proposals

    # A few examples are pasted densely, so a step needs fewer windows, and their boundaries are soon learned.
    is_few = not any(recording.supervision in ("events", "tags") for recording in recordings)
    batch_size = 8 if is_few and "batch_size" not in recipe.model_fields_set else recipe.batch_size
    per_epoch = num_windows / batch_size
    steps = 3000 if recipe.scenes else int(min(max(round(20 * per_epoch, -2), 400), 5000))
    steps = recipe.steps or (math.ceil(recipe.epochs * per_epoch) if recipe.epochs else 0 if recipe.minutes else steps)
    rate = recipe.learning_rate or {"light": 3e-3, "crnn": 3e-3, "frame_mn": 1e-3}.get(name, 5e-5)
    is_partial = not all(recording.is_complete for recording in recordings)
    chosen = {
        "encoder": name,
        "proposal_hidden_size": base.proposal_hidden_size if base and proposals == inherited else None,
        # Long events have vaguer boundaries, whose loss would drown that of presence.
        "boundary_loss_weight": float(
            round(np.clip(100 * (8 * timing.frame_length / usual) ** 2, 5, 25 if is_few else 100))
        ),
        "iou_loss_weight": round(min(0.6 * usual, 0.1), 4),
        "max_events": _max_events(recipe, recordings, timing, base),
        "max_event_length": round(1.2 * long, 3) if recipe.head == "hsm3" else None,
        "paste_probability": 0.9 if is_partial else None,
        "ema_decay": 0.998 if is_partial else None,
        "steps": steps or None,
        "warmup_steps": min(steps // 15, 1000) if steps else None,
        "optimizer": "muon" if name == "light" else "adamw",
        "learning_rate": rate,
        "head_learning_rate": rate if recipe.learning_rate else 1e-2 if recipe.keep_labels else max(rate, 1e-3),
        "weight_decay": 0.0 if recipe.keep_labels else 0.05,
        "freeze_encoder": bool(recipe.encoder_weights) and on_cpu,
    }
    fixed = {"encoder_options": {**options, **(recipe.encoder_options or {})}, **vars(timing)}
    asked = {**recipe.model_dump(), "proposal_network": proposals, "batch_size": batch_size}
    return Plan.of(chosen, by_sound, asked, fixed)


def _max_events(recipe: Recipe, recordings: Sequence[Recording], timing: Timing, base: Any) -> int:
    needed = max(15, math.ceil(1.5 * _densest(recordings, 250 * timing.frame_length)))
    if recipe.keep_labels:
        return max(needed, base.max_events)
    return needed if recipe.head == "hsm3" else ALL_EVENTS  # HSM3's time grows with the limit


def _densest(recordings: Sequence[Recording], seconds: float) -> int:
    """The most events of one label that start within any `seconds`."""
    most = 0
    for recording in recordings:
        starts = defaultdict(list)
        for event in recording.events:
            starts[event["label"]].append(event["start"])
        for times in (np.sort(own) for own in starts.values() if len(own) > most):
            most = max(most, int((times.searchsorted(times + seconds) - np.arange(len(times))).max()))
    return most
