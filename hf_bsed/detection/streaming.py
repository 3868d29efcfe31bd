"""Live detection: the windows and stitching of long files, stepped often and held to a deadline."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..audio.buffer import AudioBuffer
from ..audio.mixdown import Mixdown
from ..audio.samples import Resampler, Samples, as_columns, check_rate
from ..core.errors import BsedError
from ..core.events import Event, sort_events
from ..core.timing import Timing
from .backends.protocol import Backend
from .decoding.decoder import Decoder
from .decoding.selection import Detection
from .options import Options
from .steps import END, Change, Horizon, Step, advance, ended
from .stitching import Candidate, Stitcher, overlap
from .windows import Window, decode_window, margin_frames, run_batch

_NAME = "the stream"
_STEP_SHARE = 0.5  # of the delay passes between runs of the model; the rest is how far it sees past a boundary
_SLIVER_FRAMES = 4  # a shorter rest of an event, whose start is too old or was reported already, is no event


@dataclass
class _Announced:
    """An event under way. `earliest` is the first start that its announcement was in time for."""

    candidate: Candidate
    earliest: float


class Stream:
    """Made by `pipeline.stream()`. Times count from the first sample pushed.

    An event is announced, in `active`, within `delay` seconds of its start, and returned once, within `delay`
    of its end. A boundary that the model only finds later than that is moved up to keep the promise.

    With a second stage nothing is announced, and an event is returned up to a classifier's window later. The attribute
    `delay` gives the sum.
    """

    def __init__(
        self,
        backend: Backend,
        timing: Timing,
        decoder: Decoder,
        options: Options,
        steps: Callable[[AudioBuffer], list[Step]],
        delay: float,
    ) -> None:
        self._backend = backend
        self._timing = timing
        self._decoder = decoder
        self._rate = check_rate(options.sampling_rate or timing.sampling_rate, _NAME)
        self._to_mono = Mixdown(self._rate, options.channel, _NAME)
        self._resampler = Resampler(self._rate, timing.sampling_rate)
        self._buffer = AudioBuffer()
        self._steps = steps(self._buffer)
        self._active: list[Event] = []
        self.delay = delay + sum(step.delay for step in self._steps)
        self._odd_byte = b""
        shortest = 2 * timing.frame_length + self._resampler.latency
        if not shortest <= delay < float("inf"):
            raise BsedError(f"The delay must be at least {shortest:.3f} s for this model and rate, not {delay}.")
        self._delay = min(delay - self._resampler.latency, timing.window_length / 2)
        step_frames = max(1, int(_STEP_SHARE * self._delay / timing.frame_length + 1e-6))
        self._step = step_frames * timing.frame_samples
        self._lookahead = self._delay - step_frames * timing.frame_length
        self._held = np.zeros(0, dtype=np.float32)
        self._base = self._analysed = 0  # in samples: where `_held` begins, and where the latest window ended
        self._stitcher = Stitcher()
        self._announced: dict[int, list[_Announced]] = {}
        self._last_final: dict[int, Candidate] = {}
        self._closed = False

    @property
    def active(self) -> list[Event]:
        """The events under way, with `end` = `None`. They are provisional: they may move or be withdrawn."""
        return [{**event, "end": None} for event in sort_events(self._active)]

    def push(self, samples: Any) -> list[Event]:
        """Add audio, and return the events that became final.

        `samples` is an array, mono or `(num_samples, num_channels)`, or bytes of mono 16-bit little-endian PCM.
        """
        return ended(push_changes(self, samples))

    def close(self) -> list[Event]:
        """End the audio, and return the remaining events."""
        return ended(close_changes(self))

    def _advance(self, samples: Samples) -> list[Change]:
        self._held = np.concatenate([self._held, samples])
        changes = []
        while self._base + len(self._held) >= self._analysed + self._step:
            changes += self._update(self._analysed + self._step)
        return changes

    def _update(self, end: int, is_last: bool = False) -> list[Change]:
        """Run the model on the window that ends at sample `end`, and settle what is due."""
        timing = self._timing
        rate = self._timing.sampling_rate
        first = max(0, -((timing.window_samples - end) // timing.frame_samples) * timing.frame_samples)
        self._held = self._held[first - self._base :]
        self._base = first
        self._analysed = end
        now = end / rate
        seam = min(2 * first, first + margin_frames(timing) * timing.frame_samples) / rate
        window = Window(self._held[: end - first], first / rate, now, seam, is_last)
        (frames,) = run_batch(self._backend.run, [window], timing)
        found = [part for event in decode_window(frames, self._decoder) if (part := self._still_open(event, now))]
        self._stitcher.add(found, frames.start, now, seam)
        due = float("inf") if is_last else now - self._lookahead
        changes: list[Change] = []
        announced = self._announced
        self._announced = defaultdict(list)
        for label, candidates in self._stitcher.pending.items():
            changes += self._settle(label, candidates, announced.get(label, []), now, due)
        under_way = [self._event(label, a.candidate) for label, open in self._announced.items() for a in open]
        horizon = END if is_last else Horizon(due, now - self._delay, under_way, under_way)
        changes, horizon = advance(self._steps, self._buffer, changes, horizon)
        self._active = list(horizon.announced)
        return changes

    def _still_open(self, event: Detection, now: float) -> Detection | None:
        """What remains of an event after those already reported, unless it is just their echo or nearly past."""
        label, start, end, score = event
        half = (end - start) / 2
        sliver = _SLIVER_FRAMES * self._timing.frame_length
        final = self._last_final.get(label)
        if final and start < final.end:
            if end - final.end < max(min(half, self._lookahead), sliver):
                return None
            start = final.end
        is_announced = any(start < a.candidate.end and end > a.candidate.start for a in self._announced.get(label, []))
        in_time = end - (now - self._delay)
        if not is_announced and in_time < min(half, sliver):
            return None
        return label, start, end, score

    def _settle(
        self, label: int, candidates: list[Candidate], announced: list[_Announced], now: float, due: float
    ) -> list[Change]:
        changes = []
        threshold = self._decoder.thresholds.raw[label]
        oldest = now - self._delay
        earliest: dict[int, float] = {}
        for earlier in announced:
            free = [c for c in candidates if id(c) not in earliest and overlap(c, earlier.candidate) > 0]
            if free:
                earliest[id(max(free, key=lambda c: overlap(c, earlier.candidate)))] = earlier.earliest
            else:
                changes.append(("withdrawn", self._event(label, earlier.candidate)))
        reached = self._last_final[label].end if label in self._last_final else 0.0
        remaining = []
        for candidate in candidates:
            is_new = id(candidate) not in earliest
            if is_new and candidate.score < threshold:
                continue
            floor = earliest.get(id(candidate), oldest)
            candidate.start = max(candidate.start, floor, reached)
            candidate.end = candidate.end if is_new else max(candidate.end, oldest)
            event = self._event(label, candidate)
            if event["start"] >= event["end"]:
                if not is_new:
                    changes.append(("withdrawn", event))
                continue
            reached = candidate.end
            if is_new:
                changes.append(("started", {**event, "end": None}))
            if candidate.end > due:
                self._announced[label].append(_Announced(candidate, floor))
                remaining.append(candidate)
            elif candidate.score >= threshold:
                self._last_final[label] = candidate
                changes.append(("ended", event))
            else:
                changes.append(("withdrawn", event))
        candidates[:] = remaining
        return changes

    def _event(self, label: int, candidate: Candidate) -> Event:
        return self._decoder.event((label, candidate.start, candidate.end, candidate.score))


def push_changes(stream: Stream, samples: Any) -> list[Change]:
    """Like `push`, but returns every change."""
    if stream._closed:
        raise BsedError("The stream is closed.")
    if isinstance(samples, bytes | bytearray | memoryview):
        data = stream._odd_byte + bytes(samples)  # a network may cut a sample in two
        samples = np.frombuffer(data, "<i2", len(data) // 2)
        stream._odd_byte = data[len(data) // 2 * 2 :]
    mono = stream._to_mono(as_columns(samples, _NAME, rows_first=True))
    if any(step.reads_audio for step in stream._steps):
        stream._buffer.add(mono, stream._rate)
    return stream._advance(stream._resampler.push(mono))


def close_changes(stream: Stream) -> list[Change]:
    """Like `close`, but returns every change."""
    if stream._closed:
        return []
    stream._closed = True
    changes = stream._advance(stream._resampler.flush())
    end = stream._base + len(stream._held)
    return changes + stream._update(end, is_last=True) if end else changes
