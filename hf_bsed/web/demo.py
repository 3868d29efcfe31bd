"""The demo: visitors upload recordings, and each knows only the ids of their own."""

import contextlib
import os
import secrets
import tempfile
from collections.abc import AsyncIterable
from pathlib import Path
from typing import Any

from ..audio.containers import SUFFIXES
from ..core.errors import BsedError
from ..detection.detector import Detector
from ..labels.filenames import base_name
from ..storage.cache import Cache
from .analysis import Analysis
from .catalogue import Catalogue, ListedRecording
from .workspace import Workspace

MAX_UPLOAD = 500_000_000
#: In seconds. A small file can hold days of silence, which would fill the temporary space when decoded.
MAX_DURATION = 6 * 3600
_MAX_KEPT = 50
_MAX_KEPT_BYTES = 4 * MAX_UPLOAD
_MAX_RESULT_BYTES = MAX_UPLOAD


class TooLarge(BsedError):
    """An upload beyond the limit."""


class Demo(Workspace):
    """Uploads lie in a temporary folder until their tab opens another, newer ones need the room, or the end."""

    def __init__(
        self,
        detector: Detector,
        max_upload: int = MAX_UPLOAD,
        max_duration: float = MAX_DURATION,
        name: str = "default",
    ) -> None:
        folder = tempfile.TemporaryDirectory(prefix="hf-bsed-", ignore_cleanup_errors=True)
        super().__init__(Catalogue(Path(folder.name)), max_duration)
        self.enter_context(folder)
        self.max_upload = max_upload
        self._sizes = dict[str, int]()
        detector = detector.with_options(max_duration=max_duration)
        self._name = name
        cache = Cache(self.catalogue.folder / "results", _MAX_RESULT_BYTES)
        self._analysis = Analysis(self.catalogue, detector, cache, workers=2)  # a long upload holds up nobody
        self.callback(self._analysis.close)

    @property
    def analysis(self) -> Analysis:
        return self._analysis

    async def receive(self, name: str, chunks: AsyncIterable[bytes]) -> ListedRecording:
        id = secrets.token_hex(16)
        name = base_name(name)[-255:] or "recording"
        size = 0
        suffix = os.path.splitext(name)[1].lower()
        recording = ListedRecording(id, name, self.catalogue.folder / (id + suffix if suffix in SUFFIXES else id))
        try:
            with recording.path.open("wb") as file:
                async for chunk in chunks:
                    if (size := size + len(chunk)) > self.max_upload:
                        raise TooLarge(f"{name}: it is larger than the limit of {self.max_upload / 1e6:g} MB.")
                    file.write(chunk)
        except BaseException:
            recording.path.unlink(missing_ok=True)
            raise
        self.catalogue.recordings[id] = recording
        self._sizes[id] = size
        while len(self._sizes) > _MAX_KEPT or sum(self._sizes.values()) > max(_MAX_KEPT_BYTES, size):
            self.remove(next(iter(self._sizes)))
        self.analysis.add([recording])
        return recording

    def remove(self, id: str) -> None:
        if recording := self.catalogue.recordings.pop(id, None):
            del self._sizes[id]
            self.analysis.forget(recording)
            self.sounds.forget(recording)
            with contextlib.suppress(OSError):  # Windows keeps an open file
                recording.path.unlink()

    def status(self) -> dict[str, Any]:
        return {
            **super().status(),
            "maxUpload": self.max_upload,
            "model": self._name,
            "numLabels": len(self.analysis.detector.wanted),
        }
