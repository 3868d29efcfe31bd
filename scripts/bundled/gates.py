"""Noise gates and triggered recorders, which cut a sound with digital silence. The cuts are no events."""

from collections.abc import Sequence

import numpy as np
from corpus.clip import RATE, Samples, Span

from hf_bsed.core.events import Event, merge_spans
from hf_bsed.training.sampling.effects import Rng, fade, log_uniform

_LONGEST_TRIGGER = 4.0  # seconds; a longer event is a background, which does not keep the gate open


def openings(seconds: float, events: Sequence[Event], rng: Rng) -> list[Span]:
    """When a gate is open: for each of the `events`, and at random times. It opens at least once."""
    hold = log_uniform(rng, 0.02, 0.5)
    spans = [(e["start"] - 0.02, e["end"] + hold) for e in events if e["end"] - e["start"] < _LONGEST_TRIGGER]
    usual_opening = log_uniform(rng, 0.15, 3)
    usual_pause = log_uniform(rng, 0.15, 9)
    start = rng.uniform(-usual_opening / 2, min(usual_pause, seconds / 2))
    while start < seconds:
        end = start + usual_opening * log_uniform(rng, 0.6, 1.6)
        spans.append((start, end))
        start = end + usual_pause * log_uniform(rng, 0.6, 1.6)
    return [(max(start, 0), min(end, seconds)) for start, end in merge_spans(spans)]


def gains(spans: Sequence[Span], length: int, rng: Rng) -> Samples:
    """The gate's gain at each sample. Most switch at once and close fully."""
    ramp = int(RATE * log_uniform(rng, 0.002, 0.06)) if rng.random() < 0.5 else 0
    result = np.zeros(length, np.float32)
    for start, end in spans:
        part = result[int(start * RATE) : int(end * RATE)]
        part[:] = fade(np.ones_like(part), ramp)
    return result if rng.random() < 0.8 else np.maximum(result, np.float32(log_uniform(rng, 1e-3, 0.03)))


def heard_through(events: Sequence[Event], spans: Sequence[Span]) -> list[Event]:
    """The parts of the events for which the gate is open."""
    parts = ({**e, "start": max(e["start"], start), "end": min(e["end"], end)} for e in events for start, end in spans)
    return [part for part in parts if part["start"] < part["end"]]
