"""Cutting audio into overlapping windows, and joining a model's outputs for them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..audio.samples import Samples
from ..core.errors import AudioError
from ..core.settings import WINDOW_OVERLAP
from ..core.timing import Timing
from .backends.protocol import Arrays
from .decoding.cuts import reach_cut
from .decoding.decoder import Decoder
from .decoding.selection import Detection

Run = Callable[[Sequence[Samples]], list[Arrays]]


class Window(NamedTuple):
    """A stretch of one recording. Times are seconds from the start of the recording.

    From `seam` on, this window is trusted over the one before it.
    """

    samples: Samples
    start: float
    end: float
    seam: float
    is_last: bool


class Part(NamedTuple):
    """A window after the model has run: its times, and `arrays` with a row for each frame."""

    arrays: Arrays
    start: float
    end: float
    seam: float
    is_last: bool


def margin_frames(timing: Timing, overlap: float = WINDOW_OVERLAP) -> int:
    """How many frames at each edge of a window are context only."""
    return max(1, int(timing.num_frames * overlap / 2 + 1e-9))


def split(blocks: Iterable[Samples], timing: Timing, overlap: float = WINDOW_OVERLAP) -> Iterator[Window]:
    """Windows on the frame grid that overlap by this share. The last one moves back to stay full."""
    size = timing.window_samples
    frame = timing.frame_samples
    rate = timing.sampling_rate
    hop = size - 2 * margin_frames(timing, overlap) * frame
    held = np.zeros(0, dtype=np.float32)
    base = covered = 0  # where `held` begins, and where the latest window ended

    def cut(first: int, is_last: bool) -> Window:
        nonlocal held, base, covered
        held = held[first - base :]
        base = first
        seam = (first + covered) // (2 * frame) * frame
        covered = first + min(size, len(held))
        return Window(held[:size], first / rate, covered / rate, seam / rate, is_last)

    upcoming = 0
    for block in blocks:
        held = np.concatenate([held, block])
        while base + len(held) > upcoming + size:
            yield cut(upcoming, False)
            upcoming += hop
    if len(held):
        yield cut(max(0, -((size - base - len(held)) // frame) * frame), True)


def run_batch(run: Run, windows: Sequence[Window], timing: Timing) -> list[Part]:
    """Run windows, which may differ in length."""
    parts = []
    for (samples, *times), arrays in zip(windows, run([window.samples for window in windows]), strict=True):
        count = -(-len(samples) // timing.frame_samples)
        parts.append(Part({name: array[:count] for name, array in arrays.items()}, *times))  # type: ignore[arg-type]
    return parts


def run_all(
    run: Run, windows: Iterable[Window | AudioError], timing: Timing, batch_size: int
) -> Iterator[Part | AudioError]:
    """Run batches that span recordings. Errors keep their place in the order."""
    batch: list[Window] = []
    for item in windows:
        if isinstance(item, Window):
            batch.append(item)
        if batch and (len(batch) == batch_size or isinstance(item, AudioError)):
            yield from run_batch(run, batch, timing)
            batch = []
        if isinstance(item, AudioError):
            yield item
    if batch:
        yield from run_batch(run, batch, timing)


def consecutive_parts(arrays: Arrays, num_samples: int, timing: Timing) -> Iterator[Part]:
    """One item of a model's `forward`, whose windows do not overlap, with each window as a recording of its own."""
    for first in range(0, num_samples, timing.window_samples):
        count = min(timing.window_samples, num_samples - first)
        frames = slice(first // timing.frame_samples, -(-(first + count) // timing.frame_samples))
        yield Part(
            {name: array[frames] for name, array in arrays.items()}, 0.0, count / timing.sampling_rate, 0.0, True
        )


def decode_window(part: Part, decoder: Decoder) -> list[Detection]:
    """One window's scored events, in recording time."""
    presence = part.arrays["presence"]
    length = part.end - part.start
    found = decoder.decode(presence, part.arrays.get("durations"), length)
    if decoder.name == "epn" and part.start > 0:
        found = reach_cut(found, presence, decoder.frame_length, length, at_end=False)
    if decoder.name == "epn" and not part.is_last:
        found = reach_cut(found, presence, decoder.frame_length, length, at_end=True)
    return sorted((label, part.start + start, part.start + end, score) for label, start, end, score in found)


def join(parts: Sequence[Part], frame_length: float, name: str = "presence") -> NDArray[np.float32]:
    """One kind of array over a whole recording, each frame from the window that is trusted there."""
    stops = [part.seam for part in parts[1:]] + [parts[-1].end + frame_length]
    pieces = (
        part.arrays[name][round((part.seam - part.start) / frame_length) : round((stop - part.start) / frame_length)]
        for part, stop in zip(parts, stops, strict=True)
    )
    return np.concatenate(list(pieces))
