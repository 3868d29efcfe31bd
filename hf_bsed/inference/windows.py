"""Cutting audio into overlapping windows, and running a model on batches of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from ..audio.samples import Samples
from ..audio.sources import read_blocks, source_name
from ..core.errors import AudioError
from ..core.timing import Timing


@dataclass
class Window:
    """A stretch of one recording. Times are seconds from the start of the recording.

    From `seam` on, this window is trusted over the one before it.
    """

    samples: Samples
    start: float
    end: float
    seam: float
    is_last: bool


@dataclass
class Frames:
    """A model's outputs for one window, without padding: `(num_frames, num_labels)`, and 2 more for `durations`."""

    start: float
    end: float
    seam: float
    is_last: bool
    presence: NDArray[np.float32]
    onset: NDArray[np.float32]
    offset: NDArray[np.float32]
    durations: NDArray[np.float32] | None


def margin_frames(timing: Timing) -> int:
    """How many frames at each edge of a window are context only."""
    return max(1, timing.num_frames // 10)


def split(blocks: Iterable[Samples], timing: Timing) -> Iterator[Window]:
    """Windows on the frame grid that overlap by a fifth. The last one moves back to stay full."""
    size, frame, rate = timing.window_samples, timing.frame_samples, timing.sampling_rate
    hop = size - 2 * margin_frames(timing) * frame
    held = np.zeros(0, dtype=np.float32)
    base = covered = 0  # where `held` begins, and where the latest window ended

    def cut(first: int, is_last: bool) -> Window:
        nonlocal held, base, covered
        held, base = held[first - base :], first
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


def windows_of(sources: Iterable[Any], timing: Timing, channel: int | None = None) -> Iterator[Window | AudioError]:
    """The windows of one source after another. A source ends with a last window or with its error."""
    for index, source in enumerate(sources):
        name = source_name(source, f"audio item {index}")
        try:
            window = None
            for window in split(read_blocks(source, timing.sampling_rate, channel, name), timing):
                yield window
            if window is None:
                raise AudioError(f"{name}: it holds too few samples to resample.")
        except AudioError as error:
            yield error


def run_batch(model: Any, windows: list[Window]) -> list[Frames]:
    """Run the model on windows, which may differ in length."""
    timing = model.config.timing
    lengths = [len(window.samples) for window in windows]
    values = np.zeros((len(windows), max(lengths)), dtype=np.float32)
    for padded, window in zip(values, windows, strict=True):
        padded[: len(window.samples)] = window.samples
    mask = None
    if min(lengths) < max(lengths):
        mask = torch.from_numpy(np.arange(max(lengths)) < np.array(lengths)[:, None]).to(model.device)
    with torch.inference_mode():
        output = model(torch.from_numpy(values).to(model.device), attention_mask=mask)
    arrays = {name: value.float().cpu().numpy() for name, value in output.items()}
    results = []
    for row, window in enumerate(windows):
        own = {name: array[row, : -(-lengths[row] // timing.frame_samples)] for name, array in arrays.items()}
        curves = own["presence"], own["onset"], own["offset"]
        results.append(Frames(window.start, window.end, window.seam, window.is_last, *curves, own.get("durations")))
    return results


def analyse(model: Any, windows: Iterable[Window | AudioError], batch_size: int) -> Iterator[Frames | AudioError]:
    """Run the model on batches that span recordings. Errors keep their place in the order."""
    batch: list[Window] = []
    for item in windows:
        if isinstance(item, Window):
            batch.append(item)
        if batch and (len(batch) == batch_size or isinstance(item, AudioError)):
            yield from run_batch(model, batch)
            batch = []
        if isinstance(item, AudioError):
            yield item
    if batch:
        yield from run_batch(model, batch)


def analyse_recordings(
    model: Any, sources: Iterable[Any], batch_size: int, channel: int | None = None
) -> Iterator[list[Frames]]:
    """All outputs of each source in turn. A bad source raises its error."""
    parts: list[Frames] = []
    for item in analyse(model, windows_of(sources, model.config.timing, channel), batch_size):
        if isinstance(item, AudioError):
            raise item
        parts.append(item)
        if item.is_last:
            yield parts
            parts = []


def join_curves(parts: list[Frames], frame_length: float, name: str = "presence") -> NDArray[np.float32]:
    """One kind of curve over a whole recording, each frame from the window that is trusted there."""
    stops = [part.seam for part in parts[1:]] + [parts[-1].end + frame_length]
    return np.concatenate(
        [
            getattr(part, name)[
                round((part.seam - part.start) / frame_length) : round((stop - part.start) / frame_length)
            ]
            for part, stop in zip(parts, stops, strict=True)
        ]
    )
