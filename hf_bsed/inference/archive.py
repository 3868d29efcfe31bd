"""Running over many files: decoding beside inference, failures as values, and a journal to resume from."""

import json
import queue
import shutil
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ..core.errors import AudioError
from ..core.events import Event
from ..pipeline.task import SoundEventDetectionPipeline
from .events import events_by_recording
from .windows import Frames, analyse, windows_of

Item = TypeVar("Item")
#: A recording's events and its length in seconds.
Result = tuple[list[Event], float]


def prefetch(items: Iterable[Item], size: int) -> Iterator[Item]:
    """Produce up to `size` items ahead, in another thread."""
    ready: queue.Queue[tuple[Any, ...] | BaseException] = queue.Queue(size)

    def produce() -> None:
        try:
            for item in items:
                ready.put((item,))
            ready.put(())
        except BaseException as error:
            ready.put(error)

    threading.Thread(target=produce, daemon=True).start()
    while message := ready.get():
        if isinstance(message, BaseException):
            raise message
        yield message[0]


def detect_files(pipe: SoundEventDetectionPipeline, paths: Sequence[Path]) -> Iterator[Result | AudioError]:
    """One result or error for each file, in order."""
    channel, batch_size, decoder = pipe._resolve({})
    windows = prefetch(windows_of(paths, pipe.model.config.timing, channel), 2 * batch_size)
    reached = 0.0

    def outputs() -> Iterator[Frames | AudioError]:
        nonlocal reached
        for item in analyse(pipe.model, windows, batch_size):
            reached = item.end if isinstance(item, Frames) else 0.0
            yield item

    for result in events_by_recording(outputs(), decoder):
        yield result if isinstance(result, AudioError) else (result, reached)


class Journal:
    """Finished files, one JSON line each, in a file for each process.

    A line counts only if it is whole, was made with the same `settings`, and its audio file has not changed.
    """

    def __init__(self, folder: Path, settings: str, process: int) -> None:
        self._folder, self._settings = folder, settings
        self._path = folder / f"{process}.jsonl"

    def _stamp(self, path: Path) -> list[Any]:
        status = path.stat() if path.exists() else None
        return [self._settings, status and status.st_size, status and status.st_mtime_ns]

    def read(self, files: dict[str, Path]) -> dict[str, Result]:
        """The results, from all processes, that still hold for `files`, in the order of `files`."""
        done = {}
        for path in sorted(self._folder.glob("*.jsonl")):
            for line in path.read_bytes().splitlines():
                try:
                    entry = json.loads(line)
                except ValueError:  # cut off by a kill; that file is done again
                    continue
                if entry["name"] in files and entry["stamp"] == self._stamp(files[entry["name"]]):
                    done[entry["name"]] = (entry["events"], entry["duration"])
        return {name: done[name] for name in files if name in done}

    def add(self, name: str, path: Path, result: Result) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        with self._path.open("a", encoding="utf-8") as file:  # the line break comes first, to close off a torn line
            file.write(
                "\n"
                + json.dumps({"name": name, "stamp": self._stamp(path), "events": result[0], "duration": result[1]})
            )

    def remove(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
