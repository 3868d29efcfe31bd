"""The results of a run over many files so far, from which it resumes."""

from pathlib import Path
from typing import Any

from ..core.files import stamp
from .ledger import append_line, read_lines


class Journal:
    """Finished files, one JSON line each, in a file for each process.

    A line counts only if it is whole, was made with the same `settings`, and its audio file has not changed.
    """

    def __init__(self, state: Path, settings: str, process: int) -> None:
        self._state, self._settings = state, settings
        self.path = state.with_suffix(f".{process}.journal")

    def _paths(self) -> list[Path]:
        return sorted(self._state.parent.glob(f"{self._state.name}.*.journal"))

    def read(self, files: dict[str, Path]) -> tuple[dict[str, Any], bool]:
        """The results of all processes that still hold, in the order of `files`; and whether no other was lost."""
        done, seen = {}, set()
        for name, settings, file, result in (line for path in self._paths() for line in read_lines(path)):
            seen.add(name)
            if name in files and (settings, file) == (self._settings, stamp(files[name])):
                done[name] = result
        return {name: done[name] for name in files if name in done}, bool(seen) and len(seen) == len(done)

    def add(self, name: str, path: Path, result: Any) -> None:
        append_line(self.path, [name, self._settings, stamp(path), result])

    def remove(self) -> None:
        for path in self._paths():
            path.unlink()
