"""Any stretch of any recording, quickly and without holding it in memory.

Plain WAV files are read by seeking. Anything else is decoded once, in the background, into an anonymous file.
"""

import tempfile
import threading
import weakref
from collections import OrderedDict
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from ..audio import wav
from ..audio.binary import View
from ..audio.containers import header
from ..audio.mixdown import Mixdown
from ..audio.samples import Resampler, Samples
from ..audio.sources import read_blocks
from ..audio.wav import encode_wav
from ..core.errors import AudioError
from ..core.paths import stamp
from .catalogue import Catalogue, ListedRecording

MAX_EXCERPT = 30.0
_MAX_OPEN = 16
_MAX_SPOOLED_BYTES = 4 << 30
_PATIENCE = 1.0  # seconds that a request waits for the decoder
_MAX_JUMP = 60  # seconds that are read ahead of it
_LOUDEST = 2.0**31
_PLAYABLE_RATES = range(8_000, 96_001)


class NotYet(Exception):
    """The decoder, or a fit, has not got that far. The page asks again."""


def _flac_span(path: Path, rate: int, first: int, stop: int) -> Samples | None:
    """Mono samples from deep in a FLAC file, before the decoder gets there; `None` if it cannot be jumped into."""
    begin = max(first, 0)
    try:
        with path.open("rb") as file, soundfile.SoundFile(file) as flac:
            flac.seek(0)  # fails for a piece of a longer file, whose frames are numbered as in the whole
            flac.seek(min(begin, flac.frames))
            columns = flac.read(max(stop - begin, 0), "float32", always_2d=True, fill_value=0)
    except (soundfile.SoundFileError, OSError):
        return None
    return np.pad(Mixdown(rate, None, path.name)(columns), (min(begin, stop) - first, 0))


class Sound:
    """One recording as mono samples at its own `rate`."""

    def __init__(self, path: Path, max_duration: float | None = None) -> None:
        self.stamp = stamp(path)
        self.spooled_bytes = 0
        self.is_dropped = False
        self._stated, self.rate = header(path)
        self._change = threading.Condition()
        self._error: Exception | None = None
        file: BinaryIO = path.open("rb", buffering=0)
        view = View(file, path.name)
        layout = wav.layout(view)
        self._flac = path if view.at(0, 4) == b"fLaC" else None
        self._is_whole = bool(layout and layout.subtype)
        if layout is None or not self._is_whole:
            file.close()
            file = tempfile.TemporaryFile()  # noqa: SIM115
            layout = wav.WavLayout(self.rate, 1, "PCM_16", 2 * self.rate, 0, 0, 0)
        self._file = file
        self._layout = layout
        self._align = layout.bytes_per_second // self.rate
        weakref.finalize(self, file.close)
        if not self._is_whole:
            threading.Thread(target=self._decode, args=[path, max_duration], daemon=True).start()

    def _decode(self, path: Path, max_duration: float | None) -> None:
        try:
            for block in read_blocks(path, self.rate, max_duration=max_duration, quiet=True):
                data = (block.clip(-1, 1) * 32767).round().astype("<i2").tobytes()
                with self._change:
                    if self.is_dropped:
                        return
                    self._file.seek(self.spooled_bytes)
                    self.spooled_bytes += self._file.write(data)
                    self._layout = self._layout._replace(size=self.spooled_bytes)
                    self._change.notify_all()
        except Exception as error:  # raised again in whoever reads
            self._error = error
        with self._change:
            self._is_whole = True
            self._change.notify_all()

    def _wait_for(self, count: float) -> int:
        """How many samples there are, once that is `count` or all of them. The caller holds the lock."""
        if not self._change.wait_for(lambda: self._is_whole or self._layout.size >= count * self._align, _PATIENCE):
            raise NotYet(f"Decoding: {self._layout.duration / 60:.0f} min so far")
        if self._error:
            raise AudioError(str(self._error))
        return self._layout.size // self._align

    @property
    def duration(self) -> float:
        """What the header states, until the true length is known."""
        with self._change:
            if self._stated and not self._is_whole:
                return self._stated
            return self._wait_for(float("inf")) / self.rate

    def read(self, firsts: Iterable[int], count: int) -> Samples:
        """`(len(firsts), count)` samples, with silence outside the recording."""
        firsts = list(firsts)
        align = self._align
        pieces = []
        low = min(firsts)
        high = max(firsts) + count
        is_ahead = not self._is_whole and high * align > self.spooled_bytes and high - low <= _MAX_JUMP * self.rate
        if self._flac and is_ahead and (span := _flac_span(self._flac, self.rate, low, high)) is not None:
            return np.array([span[first - low : first - low + count] for first in firsts])
        silence = (b"\x80" if self._layout.subtype == "PCM_U8" else b"\0") * align
        with self._change:
            total = self._wait_for(high)
            for first in firsts:
                begin = min(max(first, 0), total)
                end = min(max(first + count, 0), total)
                self._file.seek(self._layout.start + begin * align)
                data = silence * min(max(-first, 0), count) + self._file.read((end - begin) * align)
                pieces.append(data.ljust(count * align, silence[:1]))
        columns = np.nan_to_num(wav.samples(b"".join(pieces), self._layout), copy=False, posinf=0, neginf=0).clip(
            -_LOUDEST, _LOUDEST
        )
        return Mixdown(self.rate, None, "")(columns).reshape(len(firsts), count)

    def excerpt(self, start: float, end: float) -> bytes:
        """A WAV file that browsers can play, of at most `MAX_EXCERPT` seconds."""
        first = round(start * self.rate)
        samples = self.read([first], max(round(min(end, start + MAX_EXCERPT) * self.rate) - first, 1))[0]
        if self.rate in _PLAYABLE_RATES:
            return encode_wav(samples, self.rate)
        resampler = Resampler(self.rate, 48_000)
        return encode_wav(np.concatenate([resampler.push(samples), resampler.flush()]), 48_000)


class Sounds:
    """The recordings that were used last, within a bound on open files and on temporary space."""

    def __init__(self, catalogue: Catalogue, max_duration: float | None = None) -> None:
        self._catalogue = catalogue
        self._max_duration = max_duration
        self._lock = threading.Lock()
        self._open: OrderedDict[str, Sound] = OrderedDict()

    def get(self, recording: ListedRecording) -> Sound:
        """Opening a recording starts its decoding."""
        path = self._catalogue.source(recording)
        with self._lock:
            if recording.id not in self._open or self._open[recording.id].stamp != stamp(path):
                self._drop(recording.id)
                self._open[recording.id] = Sound(path, self._max_duration)
            self._open.move_to_end(recording.id)
            while len(self._open) > _MAX_OPEN or (
                len(self._open) > 2 and sum(sound.spooled_bytes for sound in self._open.values()) > _MAX_SPOOLED_BYTES
            ):
                self._drop(next(iter(self._open)))
            return self._open[recording.id]

    def forget(self, recording: ListedRecording) -> None:
        with self._lock:
            self._drop(recording.id)

    def close(self) -> None:
        with self._lock:
            for id in list(self._open):
                self._drop(id)

    def _drop(self, id: str) -> None:
        if sound := self._open.pop(id, None):
            sound.is_dropped = True
