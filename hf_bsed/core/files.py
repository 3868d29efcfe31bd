"""Atomic writes: a reader sees the old file or the whole new one, never a part."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def _scratch_name() -> str:
    return f".{uuid.uuid4().hex[:12]}.part"


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` when the block ends without an error."""
    target = Path(path)
    if target.exists() and not (target.is_file() or target.is_dir()):  # a device or pipe must not be replaced
        yield target
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(_scratch_name())
    try:
        yield scratch
        os.replace(scratch, target)
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch)
        scratch.unlink(missing_ok=True)


@contextmanager
def staged_files(folder: PathLike) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` once all of them are written."""
    scratch = Path(folder) / _scratch_name()
    scratch.mkdir(parents=True)
    try:
        yield scratch
        for file in sorted(scratch.iterdir(), reverse=True):  # config.json, which marks a model, goes late
            os.replace(file, Path(folder) / file.name)
    finally:
        shutil.rmtree(scratch)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="surrogateescape", newline="")
