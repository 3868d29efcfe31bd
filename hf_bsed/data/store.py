"""Decoded training audio, kept where it is cheapest to read again."""

import logging
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import replace
from os import getpid
from pathlib import Path

import numpy as np
from tqdm.auto import tqdm

from ..audio.samples import Samples
from ..audio.sources import read_audio, read_blocks
from ..core.errors import AudioError
from .recordings import Recording, cut_events

logger = logging.getLogger(__name__)

_LATE = 0.05  # seconds by which an event may overrun its recording unremarked, as codecs and rounding cause


def _remove(folder: Path, owner: int) -> None:
    if getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


class AudioStore:
    """Decodes each recording once into a scratch file, from which crops are read through a memory map.

    Recordings whose dataset states a short duration (AudioSet) are decoded whenever they are drawn instead.
    Unreadable ones are reported and left out of `recordings`, in which durations are set and events cut to fit.
    """

    def __init__(self, recordings: Sequence[Recording], sampling_rate: int, lazy_below: float = 30.0) -> None:
        self.sampling_rate = sampling_rate
        self.recordings: list[Recording] = []
        self._places: dict[tuple[str, int], tuple[int, int]] = {}
        self._map: Samples | None = None
        self._path = Path(tempfile.mkdtemp(prefix="hf-bsed-")) / "samples"
        weakref.finalize(self, _remove, self._path.parent, getpid())
        with self._path.open("wb") as file:
            for recording in tqdm(recordings, desc="Reading audio", unit="file", leave=False, disable=None):
                if recording.duration and recording.duration <= lazy_below:
                    self.recordings.append(recording)
                    continue
                if recording.key not in self._places:
                    first = file.tell() // 4
                    try:
                        for block in read_blocks(recording.source, sampling_rate, name=recording.name):
                            file.write(block.tobytes())
                    except AudioError as error:
                        logger.warning("Skipped %s", error)
                        continue
                    self._places[recording.key] = (first, file.tell() // 4)
                self._admit(recording)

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

    def samples(self, recording: Recording) -> Samples:
        """The recording's audio, not to be changed in place."""
        if recording.key not in self._places:
            return read_audio(recording.source, self.sampling_rate)
        if self._map is None:
            self._map = np.asarray(np.memmap(self._path, dtype=np.float32, mode="r"))
        return self._map[slice(*self._span(recording))]

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_map": None}
