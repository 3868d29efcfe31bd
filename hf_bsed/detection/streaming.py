"""Live detection: audio in blocks of any size, through the network and the steps after it."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..audio.buffer import AudioBuffer
from ..audio.mixdown import Mixdown
from ..audio.samples import as_columns
from ..core.errors import BsedError
from ..core.events import Event, sort_events
from .live import LiveNetwork
from .steps import END, Change, Horizon, Step, advance, ended

_NAME = "the stream"


class Stream:
    """Made by `pipeline.stream()`. Times count from the first sample pushed.

    An event is announced, in `active`, within `delay` seconds of its start, and returned once, within `delay` of its
    end. With a second stage nothing is announced, and the attribute `delay` is longer than what was asked for.
    """

    def __init__(
        self, rate: int, channel: int | None, network: LiveNetwork | None, steps: Callable[[AudioBuffer], list[Step]]
    ) -> None:
        self._rate = rate
        self._to_mono = Mixdown(rate, channel, _NAME)
        self._network = network
        self._buffer = AudioBuffer()
        self._steps = steps(self._buffer)
        self._active: list[Event] = []
        self._odd_byte = b""
        self._is_closed = False
        self.delay = (network.delay if network else 0) + sum(step.delay for step in self._steps)

    @property
    def active(self) -> list[Event]:
        """The events under way, with `end` = `None`. They are provisional: they may move or be withdrawn."""
        return [{**event, "end": None} for event in sort_events(self._active)]

    def push(self, samples: Any) -> list[Event]:
        """Add audio, and return the events that became final.

        `samples` is an array, mono or `(num_samples, num_channels)`, or bytes of mono 16-bit little-endian PCM.
        """
        return ended(self.push_changes(samples))

    def close(self) -> list[Event]:
        """End the audio, and return the remaining events."""
        return ended(self.close_changes())

    def push_changes(self, samples: Any) -> list[Change]:
        """Like `push`, but returns every change."""
        if self._is_closed:
            raise BsedError("The stream is closed.")
        if isinstance(samples, bytes | bytearray | memoryview):
            data = self._odd_byte + bytes(samples)  # a network may cut a sample in two
            samples = np.frombuffer(data, "<i2", len(data) // 2)
            self._odd_byte = data[len(data) // 2 * 2 :]
        mono = self._to_mono(as_columns(samples, _NAME, rows_first=True))
        if any(step.reads_audio for step in self._steps):
            self._buffer.add(mono, self._rate)
        now = self._buffer.end
        return self._advance(self._network.push(mono) if self._network else [([], Horizon(now, now))])

    def close_changes(self) -> list[Change]:
        """Like `close`, but returns every change."""
        if self._is_closed:
            return []
        self._is_closed = True
        return self._advance(self._network.close() if self._network else [([], END)])

    def _advance(self, updates: Iterable[tuple[list[Change], Horizon]]) -> list[Change]:
        result = []
        for update in updates:
            changes, horizon = advance(self._steps, self._buffer, *update)
            self._active = list(horizon.announced)
            result += changes
        return result
