"""One training example, and the changes to it that move its labels."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...audio.samples import Samples
from ...core.events import Event
from ...datasets.recordings import cut_events
from .knowledge import Prior


class Example(NamedTuple):
    """At most one window of audio. `slot` identifies it if it is the same whenever it is drawn.

    Without a `prior`, all that is no event is absent. `tags` holds labels that occur at an unknown time, each with
    the probability that this window has it.
    """

    samples: Samples
    events: list[Event]
    slot: int = -1
    prior: Prior | None = None
    tags: tuple[tuple[str, float], ...] = ()


class Examples(Protocol):
    """An endless sequence to train on."""

    #: How many different examples there are, if each is the same whenever it is drawn; else 0.
    num_fixed_windows: int

    def __getitem__(self, number: int) -> Example: ...


def shift_events(events: Sequence[Event], seconds: float) -> list[Event]:
    """The events, later by `seconds`."""
    return [{**event, "start": event["start"] + seconds, "end": event["end"] + seconds} for event in events]


def scale_events(events: Sequence[Event], speed: float) -> list[Event]:
    """The events of audio that is played `speed` times as fast."""
    return [{**event, "start": event["start"] / speed, "end": event["end"] / speed} for event in events]


def roll(example: Example, shift: int, sampling_rate: int, frame_samples: int = 1) -> Example:
    """Rotate the audio by `shift` samples; an event that crosses the end is split in two."""
    length = len(example.samples) / sampling_rate
    seconds = shift % len(example.samples) / sampling_rate
    twice = shift_events(example.events, seconds) + shift_events(example.events, seconds - length)
    if (prior := example.prior) is not None:
        count = -(-len(example.samples) // frame_samples)
        prior = np.concatenate([np.roll(prior[:count], round(shift / frame_samples), 0), prior[count:]])
    return Example(np.roll(example.samples, shift), cut_events(twice, 0, length), -1, prior, example.tags)


def mix(first: Example, second: Example, weight: float) -> Example:
    """A weighted sum with the union of the events, since boundaries cannot be fractional."""
    samples = np.zeros(max(len(first.samples), len(second.samples)), dtype=np.float32)
    for part, share in ((first.samples, weight), (second.samples, 1 - weight)):
        samples[: len(part)] += share * (part - part.mean())
    priors = [example.prior for example in (first, second) if example.prior is not None]
    prior = np.maximum.reduce(priors) if priors else None
    return Example(samples, first.events + second.events, -1, prior, first.tags + second.tags)
