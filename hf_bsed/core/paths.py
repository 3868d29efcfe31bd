"""Paths, and telling whether what is at one has changed."""

import hashlib
import os

from .addresses import Address

PathLike = str | os.PathLike[str]

#: The folder, at an output, that keeps what a command replaced. Nothing in it is read as audio or labels.
BACKUPS = "hf-bsed-backups"
#: The hidden folder, at an output, with its lock, its ledger and the records of `detect`.
STATE = ".hf-bsed"


def digest(*parts: object) -> str:
    """A short name for plain values, which is the same in every process."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:20]


def stamp(path: PathLike) -> str:
    """Changes when a file moves, is changed or vanishes."""
    if isinstance(path, Address):
        return digest(path, path.facts())
    status = os.stat(path) if os.path.exists(path) else None
    return digest(os.path.realpath(path), status and (status.st_size, status.st_mtime_ns))


def whole_path(path: PathLike) -> str:
    """What names the same file from any folder."""
    return path if isinstance(path, Address) else os.path.abspath(path)


def nested_path(path: PathLike) -> str:
    """The whole path with its folders in order: `zip://pond/a.wav::card.zip` is `card.zip/pond/a.wav`."""
    if not isinstance(path, Address):
        return os.path.abspath(path)
    links = path[path.index(path.inner) :].split("::")
    return "/".join(link.rpartition("://")[2] for link in reversed(links))


def is_device(path: PathLike) -> bool:
    """Whether `path` is a device or pipe, which is written to but never replaced."""
    if os.fspath(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/")):  # even if the shell sends it to a file
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def relative_name(path: PathLike, folder: PathLike) -> str:
    """The way from `folder` to `path`, with slashes; the whole path if it is on another drive."""
    try:
        return os.path.relpath(path, folder).replace(os.sep, "/")
    except ValueError:
        return os.fspath(path).replace(os.sep, "/")
