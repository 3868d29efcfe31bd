"""From audio, as it arrives, to the timed events of a classifier's labels."""

import bisect
import math

import numpy as np
from numpy.typing import NDArray

from ...audio.buffer import AudioBuffer
from ...classifiers.kinds import Unit
from ...classifiers.protocol import Classifier
from ...core.events import Event, Span, sort_events
from .decoding import decode
from .features import BLOCK_COLUMNS, HOP, RATE, foreground_levels, mel_power
from .grid import Curves, Grid, Windows
from .network import Network
from .scoring import Piece, best_score, discount_faint, score

_MARGIN = 2.0  # seconds that the network hears before and after a stretch
_DELAY = 12.0  # seconds, unless the classifier's window is too long for that
_SPARE = 0.002  # seconds after a window, which resampling reads
#: In a stretch, a label's highest probability puts it in one of the tiers that begin at these. Below the first it
#: has no events. Pieces of different tiers are not joined, so leaving out a low tier changes no other event.
_TIERS = (0.001, 0.01, 0.04, 0.12)
#: So many labels are timed at once. Those below the top tier, which can be hundreds, only fill up the first batch.
_MOST_LABELS = 64
#: A label's number, and its tier.
_Key = tuple[int, int]


class ClassifierEvents:
    """Works through a recording in stretches of a few plain windows. An event that crosses their border is joined.

    Args:
        classifier: or its windows, if they are known.
        buffer: the recording. The caller adds to it, and may forget what lies before `needed_from`.
        sought: which of the classifier's labels have events; by default all.
        lowest_score: for all labels or for each. Events that score lower may be left out, which saves work.
        delay: what a stream would like. It shortens the stretches, down to one window.
    """

    def __init__(
        self,
        classifier: Classifier | Windows,
        network: Network,
        buffer: AudioBuffer,
        sought: NDArray[np.bool_] | None = None,
        unit: Unit = "whole",
        lowest_score: float | NDArray[np.float64] = 0.0,
        delay: float | None = None,
    ) -> None:
        self._grid = Grid(classifier, buffer) if isinstance(classifier, Classifier) else classifier
        self._labels = self._grid.labels
        self._network = network
        self._buffer = buffer
        self._sought = np.ones(len(self._labels), bool) if sought is None else sought
        self._is_whole = unit == "whole"
        self._least_probability = np.take(_TIERS, sum(best_score(top) < lowest_score for top in _TIERS[1:]))
        length = self._grid.window_length
        self._ahead = math.ceil(_MARGIN / length)
        self._stride = max(int(min(_DELAY if delay is None else delay, _DELAY) / length) - self._ahead, 1)
        self._num_done = 0
        #: Events that reach the end of what is done, and so may go on.
        self._open: dict[_Key, Piece] = {}
        #: The most seconds between an event's end and the end of the audio at which `advance` gives it.
        self.delay = (self._stride + self._ahead) * length + _SPARE

    @property
    def settled(self) -> float:
        """No further event starts before this time. An event that goes on holds it back."""
        return min([self._done, self._buffer.end, *(piece.start for piece in self._open.values())])

    @property
    def needed_from(self) -> float:
        return max(self._done - _MARGIN, 0.0)

    @property
    def _done(self) -> float:
        return self._num_done * self._grid.window_length

    def advance(self, is_last: bool = False) -> list[Event]:
        """The events that have become final. `is_last` says that the recording ends where the buffer does."""
        end = self._buffer.end
        length = self._grid.window_length
        events = []
        while self._done < end - _SPARE if is_last else self._done + self.delay <= end:
            start = self._done
            num_plain = math.ceil((end - _SPARE) / length) if is_last else math.inf
            self._num_done += self._stride
            is_final = self._num_done >= num_plain
            self._grid.hear(int(min(self._num_done + self._ahead, num_plain)), is_final)
            border = math.inf if is_final else self._done
            events += self._join(self._time((start, min(border, end))), border)
        return sort_events(events)

    def _time(self, stretch: Span) -> dict[_Key, list[Piece]]:
        start = max(stretch[0] - _MARGIN, 0.0)
        end = min(stretch[1] + _MARGIN, self._buffer.end)
        curves = self._grid.curves(start, end)
        highest = curves.probabilities.max(1).astype(float)
        numbers = self._worth_timing(highest)
        if not len(numbers):
            return {}
        power = mel_power(self._buffer.cut(start, max(int((end - start) * RATE), HOP), RATE))
        power = np.pad(power, ((0, -len(power) % BLOCK_COLUMNS), (0, 0)), "symmetric")
        levels = foreground_levels(power)
        timed = {}
        for batch in np.split(numbers, range(_MOST_LABELS, len(numbers), _MOST_LABELS)):
            own = Curves(curves.spans, curves.probabilities[batch], curves.is_plain)
            presence, durations = self._network(power, (own.spans - start).astype(np.float32), own.logits)
            for row, number in enumerate(batch.tolist()):
                spans, parts = decode(presence[row, :, 0], durations[row, :, 0], start), []
                if self._is_whole:
                    spans, parts = decode(presence[row, :, 1], durations[row, :, 1], start), spans
                spans = discount_faint(spans, levels, start)
                timed[number, bisect.bisect(_TIERS, highest[number])] = score(spans, parts, own, row, stretch)
        return timed

    def _worth_timing(self, highest: NDArray[np.float64]) -> NDArray[np.intp]:
        numbers = np.flatnonzero(self._sought & (highest >= self._least_probability))
        numbers = numbers[np.argsort(-highest[numbers], kind="stable")]
        return numbers[: max(_MOST_LABELS, np.count_nonzero(highest[numbers] >= _TIERS[-1]))]

    def _join(self, timed: dict[_Key, list[Piece]], border: float) -> list[Event]:
        """Pieces that touch are one event. One that reaches `border` stays open."""
        events = []
        earlier, self._open = self._open, {}
        for key in sorted(earlier.keys() | timed.keys()):
            joined = [earlier[key]] if key in earlier else []
            for piece in timed.get(key, []):
                if joined and piece.start <= joined[-1].end:
                    joined[-1].extend(piece)
                else:
                    joined.append(piece)
            if joined and joined[-1].end >= border:
                self._open[key] = joined.pop()
            events += [piece.event(self._labels[key[0]], self._is_whole) for piece in joined]
        return events
