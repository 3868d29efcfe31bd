"""The results of a run over many files so far, from which it resumes."""

from pathlib import Path
from typing import Any

from ..core.paths import stamp
from ..storage.ledger import append_line, read_lines


class Journal:
    """Finished files, one JSON line each, in a file for each process.

    A file's last line counts, and only if it is whole, has the same `settings`, and the audio has not changed.
    """

    def __init__(self, state: Path, settings: str, process: int) -> None:
        self._state = state
        self._settings = settings
        self.path = state.with_suffix(f".{process}.journal")

    def _paths(self) -> list[Path]:
        return sorted(self._state.parent.glob(f"{self._state.name}.*.journal"))

    def read(self, files: dict[str, Path]) -> tuple[dict[str, Any], bool]:
        """The results that still hold, in the order of `files`; and whether all journalled audio is as it was."""
        latest = {line[0]: line[1:] for path in self._paths() for line in read_lines(path)}
        intact = {name: latest[name] for name in files if name in latest and latest[name][1] == stamp(files[name])}
        done = {name: result for name, (settings, _, result) in intact.items() if settings == self._settings}
        return done, 0 < len(intact) == len(latest)

    def add(self, name: str, path: Path, result: Any) -> None:
        append_line(self.path, [name, self._settings, stamp(path), result])

    def remove(self) -> None:
        for path in self._paths():
            path.unlink()
