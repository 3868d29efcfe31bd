"""Decoded training audio, kept where it is cheapest to read again."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from multiprocessing import reduction
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from ..audio.samples import Samples
from ..audio.sources import read_audio, read_blocks
from ..core.errors import AudioError
from ..core.files import writing
from .recordings import Recording, cut_events

logger = logging.getLogger(__name__)

_LATE = 0.05  # seconds by which an event may overrun its recording unremarked, as codecs and rounding cause


def _content(source: Any) -> str:
    """A digest of a recording as it is stored."""
    if isinstance(source, Mapping):
        source = next((source[key] for key in ("array", "raw", "bytes", "path") if source.get(key) is not None), b"")
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    is_data = isinstance(source, bytes | memoryview)
    return hashlib.sha256(
        source if is_data else np.asarray(source).tobytes() if hasattr(source, "__array__") else b""
    ).hexdigest()[:16]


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
        self._map: Samples | None = None
        self.contents: list[list[str]] = []
        self._file: Any = tempfile.TemporaryFile(prefix="hf-bsed-")  # noqa: SIM115  (it has no name, so even a kill frees it)
        with writing(tempfile.gettempdir()):
            file = self._file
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
                    self.contents.append([recording.name, _content(recording.source)])
                self._admit(recording)
            file.flush()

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
            self._map = np.asarray(np.memmap(self._file, dtype=np.float32, mode="r"))
        return self._map[slice(*self._span(recording))]

    def __getstate__(self) -> dict[str, object]:
        """For workers that are not forked: they get the open file."""
        handle = self._file.name if os.name == "nt" else reduction.DupFd(self._file.fileno())
        return {**vars(self), "_map": None, "_file": handle}

    def __setstate__(self, state: dict[str, Any]) -> None:
        handle = state["_file"]
        number = os.open(handle, os.O_RDONLY | getattr(os, "O_TEMPORARY", 0)) if os.name == "nt" else handle.detach()
        vars(self).update(state, _file=os.fdopen(number, "rb"))
