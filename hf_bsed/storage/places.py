"""Writing where a user said, without destroying anything.

A command claims its outputs before it works. That refuses recordings, the model in use, and what is unwritable or
busy. Whatever it then replaces is first moved to a backup, unless it is the command's own output, made from the same
inputs and not edited since.
"""

import itertools
import logging
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..audio.containers import SUFFIXES, header
from ..core.addresses import Address
from ..core.errors import AudioError, BsedError
from ..core.paths import BACKUPS, STATE, PathLike, digest, is_device, relative_name
from .atomic import locked, replace, scratch_beside, staged_files, when_released, write_text, writing
from .ledger import Ledger, Written, content_of

logger = logging.getLogger(__name__)

#: A file's content, whole or piece by piece.
Data = str | bytes | Iterable[str | bytes]


def encoded(data: Data) -> Iterator[bytes]:
    pieces = [data] if isinstance(data, str | bytes) else data
    return (piece if isinstance(piece, bytes) else piece.encode("utf-8", "backslashreplace") for piece in pieces)


def _real(path: PathLike) -> Path:
    return Path(os.path.realpath(path))


def _is_recording(path: Path) -> bool:
    if not path.is_file() or not path.stat().st_size:
        return False
    with suppress(AudioError):  # text can pass for a bare stream, but never for one that states its length
        return path.suffix.lower() in SUFFIXES or bool(header(path).duration)
    return False


class Outputs(ExitStack):
    """All outputs of one command, held until the block ends.

    Args:
        protected: the files of the model in use.
        process, num_processes: where several processes share the work, each writes files of its own.
    """

    def __init__(self, protected: Iterable[PathLike] = (), process: int = 0, num_processes: int = 1) -> None:
        super().__init__()
        self._protected = set(map(_real, protected))
        self._process = process
        self._is_alone = num_processes == 1
        self._places: dict[Path, Place] = {}

    def check(self, path: PathLike) -> None:
        """Raise if `path` is a file that must not be replaced at all."""
        if _real(path) in self._protected:
            raise BsedError(f"{path} is part of the model in use, so it cannot be the output. Name another file.")
        if _is_recording(_real(path)):
            raise BsedError(f"{path} is a recording, so it cannot be the output. Was the output's name left out?")
        if os.path.isdir(path):
            raise BsedError(f"{path} is a folder, where a file is to be written.")

    def file(self, path: PathLike) -> "Place":
        """Claim one file."""
        if isinstance(path, Address):
            return self._claim_address(path.parent, Path(path.inner).name)
        self.check(path)
        return self._claim(path, _real(path).parent, _real(path).name)

    def folder(self, path: PathLike) -> "Place":
        """Claim a folder, for any files in or below it."""
        if isinstance(path, Address):
            return self._claim_address(path, "")
        if os.path.exists(path) and not os.path.isdir(path):
            raise BsedError(f"{path} is a file, and the output must be a folder.")
        return self._claim(path, _real(path), "")

    def _claim_address(self, folder: Address, name: str) -> "Place":
        from .buckets import RemotePlace

        if Path(name).suffix.lower() in SUFFIXES:
            raise BsedError(f"{folder.below(name)} is named as a recording, so it cannot be the output.")
        if (key := Path(folder, STATE, digest(name))) not in self._places:
            mirror = Path(self.enter_context(tempfile.TemporaryDirectory()))
            self._places[key] = RemotePlace(folder, name, mirror, self._is_alone)
            self.callback(self._places[key].close)
        return self._places[key]

    def _claim(self, path: PathLike, folder: Path, name: str) -> "Place":
        state = folder / STATE / digest(name)
        if state in self._places or is_device(path):
            return self._places.get(state) or Place(folder, state, self.check)
        self.callback(_remove_empty, [state.parent, *(f for f in (folder, *folder.parents) if not f.exists())])
        lock_file = f"{state}.{self._process}.lock"
        with writing(path):
            state.parent.mkdir(parents=True, exist_ok=True)
            with scratch_beside(folder / (name or "config.json")) as trial:
                trial.write_bytes(b"\n")
            try:
                self.enter_context(locked(lock_file, wait=False))
            except TimeoutError:
                raise BsedError(f"{path}: another run is writing there. Wait for it, or name another output.") from None
        self.callback(_remove_quietly, lock_file)
        place = self._places[state] = Place(folder, state, self.check, self._is_alone)
        self.callback(place.close)
        return place


def _remove_quietly(path: PathLike) -> None:
    with suppress(OSError):  # Windows keeps an open file
        os.unlink(path)


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


class Place:
    """A claimed file or folder. Hidden files that belong to it may have names that begin with `state`."""

    def __init__(self, folder: Path, state: Path, check: Callable[[PathLike], None], is_alone: bool = True) -> None:
        self._check = check
        self._is_alone = is_alone
        self.folder = folder
        self.state = state
        self.ledger = Ledger(state.with_suffix(".written"))
        self._backups: Path | None = None
        self._fresh: set[str] = set()

    def write(self, path: PathLike, data: Data, inputs: str, source: str = "", earlier: Collection[str] = ()) -> None:
        """Write a file atomically. Text may come piece by piece.

        Args:
            inputs: a digest of the command and all files that the data is made from.
            source: a digest of the recording that it is about, for `retire`.
            earlier: other `inputs` whose output this one fully includes.
        """
        pieces = encoded(data)
        with writing(path):
            if is_device(path):
                with open(path, "ab") as device:
                    device.writelines(pieces)
                return
            target = _real(path)
            with scratch_beside(target, self._is_alone) as scratch:
                with scratch.open("wb") as file:
                    file.writelines(pieces)
                content, held = content_of(scratch), self.content(target)
                if held not in (None, content) and not self._is_own(target, [inputs, *earlier], held):
                    if Path(path).suffix != ".wav" or Path(path).is_symlink():  # only a clip may displace audio
                        self._check(path)
                    self.back_up([target])
                replace(scratch, target)
            self._note_written(target, Written(content, inputs, source))

    def _note_written(self, path: Path, written: Written) -> None:
        self._fresh.add(self._name(path))
        self.ledger.add(self._name(path), written)

    def disown(self, paths: Iterable[Path]) -> None:
        """Have files that this run wrote backed up like any other, when they are next replaced."""
        self._fresh.difference_update(self._name(self._resolved(path)) for path in paths)

    def exists(self, path: PathLike) -> bool:
        return os.path.exists(path)

    def has(self, path: PathLike) -> bool:
        """As `exists`, for many files that were written before this run."""
        return self.exists(path)

    def content(self, path: Path) -> str | None:
        """A digest of a file, if there is one."""
        with suppress(FileNotFoundError):
            return content_of(path) if path.is_file() else None
        return None

    def last_written(self, path: Path) -> Written:
        return self.ledger.entries.get(self._name(self._resolved(path)), Written("", "", ""))

    def _resolved(self, path: Path) -> Path:
        return _real(path)

    def note(self, kind: str) -> str | None:
        """A small hidden file, which is replaced whole."""
        path = self.state.with_suffix(f".{kind}")
        return path.read_text("utf-8", "replace") if path.exists() else None

    def keep_note(self, kind: str, text: str) -> None:
        write_text(self.state.with_suffix(f".{kind}"), text)

    def save(self, now: bool = False) -> None:
        """Make what was added to the hidden files last. On a disk it does already."""

    def refresh(self) -> None:
        """Take in what other processes have added to the hidden files."""
        self.ledger = Ledger(self.state.with_suffix(".written"))

    def close(self) -> None:
        if self._is_alone:
            self.ledger.compact(self.folder)

    def retire(self, source: str, inputs: str | None, folders: Collection[str] | None = None) -> None:
        """Take away what earlier runs wrote about `source` and this one did not, lest it pass for a new result.

        With `folders`, only what is in those.
        """
        for name in self.ledger.by_source.pop(source, []):
            path = self.folder / name
            if name in self._fresh or ".." in Path(name).parts:
                continue
            if folders and Path(name).parts[0] not in folders:
                continue
            if held := self.content(path):
                self._remove(path, self._is_own(path, [inputs], held))

    def _remove(self, path: Path, is_own: bool) -> None:
        if is_own:
            path.unlink()
        else:
            self.back_up([path])

    @contextmanager
    def together(self, obsolete: Iterable[str] = ()) -> Iterator[Path]:
        """Yield a scratch folder for files that belong together. If one differs, all the old ones are backed up.

        `obsolete` holds patterns of further files that belong to the old set.
        """
        with staged_files(self.folder, exclusive=True) as scratch:
            yield scratch
            new = {self.folder / file.name: file for file in scratch.iterdir()}
            old = {path for pattern in obsolete for path in self.folder.glob(pattern)} | set(filter(Path.exists, new))
            if any(path not in new or path.is_dir() or content_of(path) != content_of(new[path]) for path in old):
                self.back_up(sorted(old))

    def back_up(self, paths: list[Path]) -> None:
        """Move files into this run's backup folder."""
        if self._backups is None:
            name = time.strftime("%Y-%m-%d_%H-%M-%S")
            for number in itertools.count(1):
                self._backups = self.folder / BACKUPS / (name if number == 1 else f"{name}_{number}")
                with suppress(FileExistsError):
                    self._backups.mkdir(parents=True)
                    break
                if not self._backups.parent.is_dir():
                    raise BsedError(f"{self._backups.parent} is a file, where the folder for backups belongs.")
            self._tell_of_backup(paths[0], self._backups)
        for path in paths:
            parts = [part for part in Path(self._name(path)).parts if part not in ("..", path.anchor)]
            target = Path(self._backups or "", *parts)
            while target.exists():  # edited again during the run
                target = target.parent / "again" / target.name
            target.parent.mkdir(parents=True, exist_ok=True)
            with suppress(*(() if self._is_alone else [FileNotFoundError])):  # another shard has just moved it
                when_released(shutil.move, path, target)

    def _tell_of_backup(self, first: Path, folder: object) -> None:
        logger.warning("What this run replaces, such as %s, is moved to %s.", first.name, folder)

    def _name(self, path: Path) -> str:
        return relative_name(path, self.folder)

    def _is_own(self, path: Path, inputs: Collection[str | None], held: str | None) -> bool:
        name = self._name(path)
        written = self.ledger.entries.get(name)
        if written is None or not (written.inputs in inputs or name in self._fresh):
            return False
        return written.content == held
