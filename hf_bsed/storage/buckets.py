"""Outputs and tables at an address. A bucket has no locks and cannot append, but it replaces a file in one step."""

import contextlib
import logging
import os
import tempfile
import time
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path

from ..core.addresses import Address
from ..core.errors import BsedError
from ..core.paths import BACKUPS, STATE, PathLike, digest, relative_name
from .ledger import Written, content_of
from .places import Data, Place, encoded

logger = logging.getLogger(__name__)

_MANY_PIECES = 8


@contextlib.contextmanager
def fetched(file: PathLike, companions: Collection[str] = ()) -> Iterator[Path]:
    """A local copy of a file at an address, with those that have the endings of `companions` added to its name."""
    if not isinstance(file, Address):
        yield Path(file)
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, Path(file.inner).name)
        for ending in ["", *(ending for ending in companions if file.with_ending(ending).exists())]:
            with file.reaching() as system:
                system.get_file(file.with_ending(ending).path, f"{copy}{ending}")
        yield copy


class RemotePlace(Place):
    """A file called `name` in the folder `root`, or without a name the folder.

    Its paths are the address's text, taken for a path. Hidden files are appended to in `mirror`, a local folder, and
    each addition is sent as a piece of its own, so that any number of processes can add to them.
    """

    def __init__(self, root: Address, name: str, mirror: Path, is_alone: bool) -> None:
        if "::" in root and "://" in root.partition(root.inner)[2]:
            raise BsedError(f"{root}: results cannot be written into an archive. Name a folder or a bucket.")
        super().__init__(Path(root), mirror / digest(name), lambda path: None, is_alone)
        self._root = root
        self._hidden = root.below(f"{STATE}/{self.state.name}")
        self._pieces: dict[str, list[str]] = defaultdict(list)
        self._sent: dict[str, int] = defaultdict(int)
        self._next_sending = 0.0
        self._present: Collection[str] | None = None
        self._backup_name = ""
        self.keep_note("trial", "\n")
        self.refresh()

    def address_of(self, path: PathLike) -> Address:
        return self._root.below(relative_name(path, self.folder))

    def _resolved(self, path: Path) -> Path:
        return path

    def exists(self, path: PathLike) -> bool:
        return self.address_of(path).exists()

    def has(self, path: PathLike) -> bool:
        if self._present is None:
            self._present = set(self._root.files())
        return relative_name(path, self.folder) in self._present

    def write(self, path: PathLike, data: Data, inputs: str, source: str = "", earlier: Collection[str] = ()) -> None:
        scratch = self.state.with_name("scratch")
        with scratch.open("wb") as file:
            file.writelines(encoded(data))
        target, content = self.address_of(path), content_of(scratch)
        held = self.content(Path(path))
        if held != content:
            if held and not self._is_own(Path(path), [inputs, *earlier], held):
                self.back_up([Path(path)])
            with target.reaching() as system:
                system.makedirs(target.parent.path, exist_ok=True)
                system.put_file(os.fspath(scratch), target.path)
        self._note_written(Path(path), Written(content, inputs, source))

    def back_up(self, paths: list[Path]) -> None:
        if not self._backup_name:
            self._backup_name = f"{BACKUPS}/{time.strftime('%Y-%m-%d_%H-%M-%S')}_{uuid.uuid4().hex[:6]}"
            self._tell_of_backup(paths[0], self._root.below(self._backup_name))
        for path in paths:
            folder = self._root.below(self._backup_name)
            while (target := folder.below(self._name(path))).exists():  # edited again during the run
                folder = folder.below("again")
            with target.reaching() as system:
                system.makedirs(target.parent.path, exist_ok=True)
                system.cp_file(self.address_of(path).path, target.path)

    def _remove(self, path: Path, is_own: bool) -> None:
        if not is_own:
            self.back_up([path])
        with self._root.reaching() as system:
            system.rm_file(self.address_of(path).path)

    def content(self, path: Path) -> str | None:
        if not (address := self.address_of(path)).exists():
            return None
        with fetched(address) as copy:
            return content_of(copy)

    def note(self, kind: str) -> str | None:
        if not (address := self._hidden.with_ending(f".{kind}")).exists():
            return None
        with address.reaching() as system:
            return system.cat_file(address.path).decode()

    def keep_note(self, kind: str, text: str) -> None:
        self._put(self._hidden.with_ending(f".{kind}"), text.encode())

    def _put(self, address: Address, data: bytes) -> None:
        with self._root.reaching() as system:
            system.makedirs(address.parent.path, exist_ok=True)
            system.pipe_file(address.path, data)

    def save(self, now: bool = False) -> None:
        if not now and time.monotonic() < self._next_sending:
            return
        began = time.monotonic()
        for file in self.state.parent.glob(f"{self.state.name}.*"):
            kind = file.name.partition(".")[2]
            with file.open("rb") as opened:
                opened.seek(self._sent[kind])
                added = opened.read()
            if added:
                piece = f"{kind}/{time.time_ns()}-{uuid.uuid4().hex[:8]}"
                self._put(self._hidden.below(piece), added)
                self._pieces[kind].append(piece)
                self._sent[kind] += len(added)
        self._next_sending = began + max(1, 10 * (time.monotonic() - began))

    def refresh(self) -> None:
        self.save(now=True)
        known = {piece for pieces in self._pieces.values() for piece in pieces}
        for piece, address in sorted(self._hidden.files().items()):
            if piece not in known:
                kind = piece.partition("/")[0]
                with address.reaching() as system, open(f"{self.state}.{kind}", "ab") as file:
                    self._sent[kind] += file.write(system.cat_file(address.path))
                self._pieces[kind].append(piece)
        super().refresh()

    def close(self) -> None:
        """Send the rest. Many pieces are sent again as one, which the next run fetches sooner."""
        many = {kind: pieces[:] for kind, pieces in self._pieces.items() if len(pieces) > _MANY_PIECES}
        joined = many if self._is_alone else {}
        self._sent |= dict.fromkeys(joined, 0)
        self.save(now=True)
        for pieces in joined.values():
            with self._root.reaching() as system:
                system.rm([self._hidden.below(piece).path for piece in pieces])
