"""A network on live audio: the windows and stitching of long files, stepped often and held to a deadline."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..audio.samples import Resampler, Samples
from ..core.errors import BsedError
from ..core.events import Event
from ..core.timing import Timing
from .backends.protocol import Backend
from .decoding.decoder import Decoder
from .decoding.selection import Detection
from .steps import END, Change, Horizon
from .stitching import Candidate, Stitcher, overlap
from .windows import Window, decode_window, margin_frames, run_batch

_STEP_SHARE = 0.5  # of the delay passes between runs of the model; the rest is how far it sees past a boundary
_SLIVER_FRAMES = 4  # a shorter rest of an event, whose start is too old or was reported already, is no event


@dataclass
class _Announced:
    """An event under way. `earliest` is the first start that its announcement was in time for."""

    candidate: Candidate
    earliest: float


class LiveNetwork:
    """Announces an event within `delay` seconds of its start, and ends it within `delay` of its end.

    A boundary that the network only finds later than that is moved up to keep the promise.
    """

    def __init__(self, backend: Backend, timing: Timing, decoder: Decoder, sampling_rate: int, delay: float) -> None:
        self._backend = backend
        self._timing = timing
        self._decoder = decoder
        self._resampler = Resampler(sampling_rate, timing.sampling_rate)
        self.delay = delay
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

    def push(self, samples: Samples) -> Iterator[tuple[list[Change], Horizon]]:
        """What each step that these samples complete has changed."""
        return self._advance(self._resampler.push(samples))

    def close(self) -> Iterator[tuple[list[Change], Horizon]]:
        yield from self._advance(self._resampler.flush())
        if end := self._base + len(self._held):
            yield self._update(end, is_last=True)

    def _advance(self, samples: Samples) -> Iterator[tuple[list[Change], Horizon]]:
        self._held = np.concatenate([self._held, samples])
        while self._base + len(self._held) >= self._analysed + self._step:
            yield self._update(self._analysed + self._step)

    def _update(self, end: int, is_last: bool = False) -> tuple[list[Change], Horizon]:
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
        return changes, END if is_last else Horizon(due, now - self._delay, under_way, under_way)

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
