"""The record by which a command knows its own, unedited output again."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .atomic import atomic_path, writing


class Written(NamedTuple):
    """A file's `content` when it was written, all the `inputs` behind it, and the `source` it is about; as digests."""

    content: str
    inputs: str
    source: str


def content_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def append_line(path: Path, value: Any) -> None:
    """Add one JSON line. The line break comes first, to close off a line that a kill tore."""
    with writing(path), path.open("a", encoding="ascii") as file:
        file.write("\n" + json.dumps(value))


def read_lines(path: Path) -> Iterator[Any]:
    """The whole lines of `append_line`."""
    for line in path.read_bytes().splitlines() if path.exists() else ():
        try:
            yield json.loads(line)
        except ValueError:
            continue


class Ledger:
    """What was written, by path below the output's folder. Losing it only causes more backups."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.entries = {name: Written(*written) for name, *written in read_lines(path)}
        self.by_source: dict[str, list[str]] = defaultdict(list)
        for name, written in self.entries.items():
            self.by_source[written.source].append(name)

    def add(self, name: str, written: Written) -> None:
        self.entries[name] = written
        append_line(self._path, [name, *written])

    def compact(self, folder: Path) -> None:
        """Forget earlier versions, and files that are gone."""
        lines = [json.dumps([name, *written]) for name, written in self.entries.items() if (folder / name).exists()]
        if not lines:
            return self._path.unlink(missing_ok=True)
        with atomic_path(self._path, exclusive=True) as scratch:
            scratch.write_text("\n".join(lines), encoding="ascii")
