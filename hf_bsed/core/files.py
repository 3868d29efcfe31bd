"""Atomic writes: a reader sees the old file or the whole new one, never a part."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]

#: The folder, at an output, that keeps what a command replaced. Nothing in it is read as audio or labels.
BACKUPS = "hf-bsed-backups"


def digest(*parts: object) -> str:
    """A short name for plain values, which is the same in every process."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:20]


def stamp(path: PathLike) -> str:
    """Changes when a file moves, is changed or vanishes."""
    status = os.stat(path) if os.path.exists(path) else None
    return digest(os.path.realpath(path), status and (status.st_size, status.st_mtime_ns))


def is_device(path: PathLike) -> bool:
    """Whether `path` is a device or pipe, which is written to but never replaced."""
    if os.fspath(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/")):  # even if the shell sends it to a file
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Make a failure to write name `path`, not a scratch file or nothing."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, f"cannot be written ({error.strerror})", os.fspath(path)) from error


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


@contextmanager
def scratch_beside(target: Path, exclusive: bool = False) -> Iterator[Path]:
    """Yield a hidden, free path beside `target`, and remove whatever is there afterwards.

    A caller that alone writes `target` is `exclusive`. It always gets the same path, and so clears up after a kill.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{digest(target.name if exclusive else uuid.uuid4())}.part")
    _remove(scratch)
    try:
        yield scratch
    finally:
        _remove(scratch)


@contextmanager
def atomic_path(path: PathLike, exclusive: bool = False) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` when the block ends without an error."""
    with writing(path):
        if is_device(path):
            yield Path(path)
            return
        target = Path(os.path.realpath(path))
        with scratch_beside(target, exclusive) as scratch:
            yield scratch
            os.replace(scratch, target)


@contextmanager
def staged_files(folder: PathLike) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` once all of them are written."""
    with writing(folder), scratch_beside(Path(folder, "files")) as scratch:
        scratch.mkdir()
        yield scratch
        for file in sorted(scratch.iterdir(), reverse=True):  # config.json, which marks a model, goes late
            os.replace(file, Path(folder) / file.name)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
