"""Choosing the settings that a recipe leaves open, from the events' lengths and amount."""

import contextlib
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..audio.sources import native_rate
from ..core.errors import AudioError
from ..core.timing import Timing
from ..data.recordings import Recording
from ..encoders import encoder_class
from ..model.configuration import BsedConfig
from .recipe import Recipe

logger = logging.getLogger(__name__)

_FRAME_LENGTHS = (0.04, 0.02, 0.01, 0.005, 0.0025)
_RATES = (8_000, 16_000, 24_000, 32_000, 192_000)
_FRAMES_IN_A_SHORT_EVENT = 4


def _lengths(recordings: Sequence[Recording]) -> np.ndarray:
    lengths = np.array([event["end"] - event["start"] for recording in recordings for event in recording.events])
    return lengths[lengths > 0] if lengths.any() else np.array([0.2])


def _rate(recordings: Sequence[Recording]) -> int:
    rates = []
    for recording in recordings[:: max(1, len(recordings) // 15)]:
        with contextlib.suppress(AudioError):  # reported when all audio is read
            rates.append(native_rate(recording.source))
    usual = np.median(rates) if rates else 16_000
    return max((rate for rate in _RATES if rate <= 1.1 * usual), default=_RATES[0])


def choose_model(recipe: Recipe, recordings: Sequence[Recording], base: BsedConfig | None) -> Recipe:
    """Fill in the encoder, its timing, and the settings that follow from event lengths."""
    name = recipe.encoder or (base.encoder if base else "light")
    encoder, lengths = encoder_class(name), _lengths(recordings)
    short, usual, long = np.percentile(lengths, [10, 50, 99]).tolist()
    needed = next((f for f in _FRAME_LENGTHS if f * _FRAMES_IN_A_SHORT_EVENT <= short), _FRAME_LENGTHS[-1])
    given = base.timing if base else encoder.default_timing
    if encoder.fixed_timing:
        if needed < given.frame_length / 2:
            logger.warning(
                "A tenth of the events are under %.0f ms and call for %g ms frames, but the %s encoder's are fixed at "
                "%g ms. Boundaries will be coarse; the light encoder has no such limit.",
                *(1000 * short, 1000 * needed, name, 1000 * given.frame_length),
            )
        rate, frame, window = given.sampling_rate, given.frame_length, given.window_length
    else:
        rate = given.sampling_rate if base else _rate(recordings)
        frame = recipe.frame_length or (min(needed, given.frame_length) if base else needed)
        window = frame * (500 if long > 250 * frame else 250)
        window = given.window_length if base and frame == given.frame_length else window
    timing = Timing(recipe.sampling_rate or rate, recipe.window_length or window, recipe.frame_length or frame)

    options = {**((base.encoder_options or {}) if base else {}), **(recipe.encoder_options or {})}
    if name == "light" and base is None and not recipe.scenes:
        options = {"level_exponent": 0.25, "num_bands": 32 if timing.sampling_rate <= 8000 else 64, **options}
    usual_frames = usual / timing.frame_length
    weights = {
        # Long events have vaguer boundaries, whose loss would drown that of presence.
        "boundary_loss_weight": float(round(np.clip(100 * (8 / usual_frames) ** 2, 5, 100))),
        "iou_loss_weight": round(min(0.6 * usual, 0.1), 4),
    }
    inherited = base.proposal_network if base else None
    proposals = (inherited or "shared") if recipe.proposal_network == "auto" else recipe.proposal_network
    hidden_size = base.proposal_hidden_size if base and proposals == inherited else None
    return replace(
        recipe,
        encoder=name,
        encoder_options=options,
        **vars(timing),
        proposal_network=proposals,
        proposal_hidden_size=recipe.proposal_hidden_size or hidden_size,
        **{setting: value for setting, value in weights.items() if getattr(recipe, setting) is None},
        max_events=recipe.max_events or max(15, math.ceil(1.5 * _densest(recordings, 250 * timing.frame_length))),
        max_event_length=recipe.max_event_length or (round(1.2 * long, 3) if recipe.head == "hsm3" else None),
    )


def timing_of(recipe: Recipe) -> Timing:
    """The timing of a recipe that `choose_model` has filled in."""
    return Timing(recipe.sampling_rate or 0, recipe.window_length or 0, recipe.frame_length or 0)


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


def choose_schedule(recipe: Recipe, windows_per_epoch: int) -> Recipe:
    """Fill in the optimiser, its rates and the number of steps."""
    steps_per_epoch = windows_per_epoch / recipe.batch_size
    usual = 3000 if recipe.scenes else min(max(round(20 * steps_per_epoch, -2), 400), 5000)
    steps = recipe.steps or (math.ceil(recipe.epochs * steps_per_epoch) if recipe.epochs else int(usual))
    is_small = recipe.encoder in ("light", "crnn")
    rate = recipe.learning_rate or (3e-3 if is_small else 1e-3 if recipe.encoder == "frame_mn" else 5e-5)
    return replace(
        recipe,
        steps=steps,
        optimizer=recipe.optimizer or ("muon" if recipe.encoder == "light" else "adamw"),
        learning_rate=rate,
        weight_decay=0.05 if recipe.weight_decay is None else recipe.weight_decay,
        head_learning_rate=recipe.head_learning_rate or (rate if recipe.learning_rate else max(rate, 1e-3)),
        warmup_steps=min(steps // 15, 1000) if recipe.warmup_steps is None else recipe.warmup_steps,
    )
