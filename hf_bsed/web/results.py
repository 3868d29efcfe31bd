"""A model's detections in each recording, kept on disk so that a restart analyses only what has changed."""

import contextlib
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..storage.atomic import atomic_path
from .catalogue import Catalogue, Detections, ListedRecording


class Result(NamedTuple):
    detections: Detections
    duration: float
    warnings: list[str]


def version_of(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


class Results:
    """`folder` is for one model alone."""

    def __init__(self, catalogue: Catalogue, folder: Path) -> None:
        self._catalogue = catalogue
        self._folder = folder

    def read(self, recording: ListedRecording, version: list[int]) -> Result | None:
        path = self._folder / f"{recording.id}.npz"
        with contextlib.suppress(OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile), np.load(path) as saved:
            if saved["version"].tolist() == version:
                codes = np.array([self._catalogue.code(label) for label in saved["labels"].tolist()], np.int32)
                start, end, score, label = saved["rows"]
                found = Detections(start, end, score, codes[label.astype(int)])
                return Result(found, float(saved["duration"]), saved["warnings"].tolist())
        return None

    def write(self, recording: ListedRecording, version: list[int], result: Result) -> None:
        """A full disk costs only the time of another analysis."""
        found = result.detections
        codes, places = np.unique(found.label, return_inverse=True)
        path = self._folder / f"{recording.id}.npz"
        with contextlib.suppress(OSError), atomic_path(path, exclusive=True) as scratch, scratch.open("wb") as file:
            np.savez(
                file,
                version=version,
                rows=np.array([found.start, found.end, found.score, places]),
                labels=np.array([self._catalogue.labels[code] for code in codes], str),
                duration=result.duration,
                warnings=np.array(result.warnings, str),
            )
