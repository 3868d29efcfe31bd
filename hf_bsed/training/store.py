"""Decoded training audio, kept where it is cheapest to read again."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from ..audio.samples import Samples
from ..audio.sources import content_of, read_audio, read_blocks
from ..core.errors import AudioError
from ..datasets.recordings import Recording, cut_events
from ..datasets.scratch import ScratchFile

logger = logging.getLogger(__name__)

_SAMPLE_BYTES = 4
_LATE = 0.05  # seconds by which an event may overrun its recording unremarked, as codecs and rounding cause


class AudioStore:
    """Decodes each recording once into a scratch file, from which crops are read through a memory map.

    Recordings whose dataset states a short duration (AudioSet) are decoded whenever they are drawn instead.
    Unreadable ones are reported and left out of `recordings`, in which durations are set and events cut to fit.
    `contents` holds the name and a digest of each one that was decoded.
    """

    def __init__(self, recordings: Sequence[Recording], sampling_rate: int, lazy_below: float = 30.0) -> None:
        self.sampling_rate = sampling_rate
        self.recordings: list[Recording] = []
        self._places: dict[tuple[object, ...], tuple[int, int]] = {}
        self.contents: list[list[str]] = []
        self._file = ScratchFile()
        for recording in tqdm(recordings, desc="Reading audio", unit="file", leave=False, disable=None):
            if recording.duration and recording.duration <= lazy_below:
                self.recordings.append(recording)
                continue
            try:
                if recording.key not in self._places:
                    self._decode(recording)
            except AudioError as error:
                logger.warning("Skipped %s", error)
                continue
            self._admit(recording)

    def _decode(self, recording: Recording) -> None:
        first = self._file.size // _SAMPLE_BYTES
        for block in read_blocks(recording.source, self.sampling_rate, name=recording.name):
            self._file.append(block.tobytes())
        self._places[recording.key] = (first, self._file.size // _SAMPLE_BYTES)
        self.contents.append([recording.name, content_of(recording.source)])

    def _span(self, recording: Recording) -> tuple[int, int]:
        first, stop = self._places[recording.key]
        if recording.region is None:
            return first, stop
        start, end = (min(first + round(time * self.sampling_rate), stop) for time in recording.region)
        return start, end

    def _admit(self, recording: Recording) -> None:
        first, stop = self._span(recording)
        duration = (stop - first) / self.sampling_rate
        if late := sum(event["end"] > duration + _LATE for event in recording.events):
            logger.warning(
                "%s: %d events go past the end of the audio (%.2f s) and were cut.", recording.name, late, duration
            )
        if duration:
            self.recordings.append(
                replace(recording, duration=duration, events=cut_events(recording.events, 0, duration))
            )
        else:
            logger.warning("Skipped %s: it has no audio where it is labelled.", recording.name)

    def audio(self, recording: Recording) -> dict[str, Any]:
        """The recording as a detector takes it."""
        return {"array": self.samples(recording), "sampling_rate": self.sampling_rate}

    def samples(self, recording: Recording) -> Samples:
        """The recording's audio, not to be changed in place."""
        if recording.key not in self._places:
            return read_audio(recording.source, self.sampling_rate)
        first, stop = self._span(recording)
        return self._file.read(first * _SAMPLE_BYTES, stop * _SAMPLE_BYTES).view(np.float32)
