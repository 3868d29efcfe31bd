"""Atomic writes: a reader sees the old file or the whole new one, never a part."""

import errno
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..core.paths import PathLike, digest, is_device

_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # seconds between attempts to move a file that is held open
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Make a failure to write name `path`, not a scratch file or nothing."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, f"cannot be written ({error.strerror})", os.fspath(path)) from error


def when_released(move: Callable[[Path, Path], object], source: Path, target: Path) -> None:
    """Move a file. Windows refuses that while another program, such as a virus scanner, has either one open."""
    for pause in _PAUSES:
        try:
            move(source, target)
            return
        except PermissionError:
            time.sleep(pause)
    raise PermissionError(errno.EACCES, "it is read-only, or open in another program", os.fspath(target))


def replace(source: Path, target: Path) -> None:
    when_released(os.replace, source, target)


@contextmanager
def locked(path: PathLike, wait: bool = True) -> Iterator[None]:
    """Hold a lock file, where the file system has locks. Unless it may `wait`, a busy one raises `TimeoutError`."""
    from filelock import FileLock

    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, timeout=-1 if wait else 0))
        except NotImplementedError:
            pass
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
        yield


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
            replace(scratch, target)


@contextmanager
def staged_files(folder: PathLike, exclusive: bool = False) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` once all of them are written."""
    with writing(folder), scratch_beside(Path(folder, "files"), exclusive) as scratch:
        scratch.mkdir()
        yield scratch
        for file in sorted(scratch.iterdir(), reverse=True):  # config.json, which marks a model, goes late
            replace(file, Path(folder) / file.name)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
