"""Paths, bytes and file objects as one kind of seekable file."""

import contextlib
import io
import os
import shutil
import tempfile
from collections.abc import Iterator
from typing import Any

from ..core.addresses import Address
from ..core.errors import AudioError

_IN_MEMORY = 1 << 25
_FETCHED = 1 << 23  # bytes in one request


class View:
    """The rest of a seekable file, as if it began at the current position."""

    def __init__(self, file: Any, name: str) -> None:
        self._file = file
        self._start = file.tell()
        file.seek(0, os.SEEK_END)
        self.size: int = file.tell() - self._start
        file.seek(self._start)
        suffix = os.path.splitext(name)[1]
        #: FFmpeg takes the suffix as a hint of the format. The rest of a name may not be valid text.
        self.name = f"audio{suffix}" if suffix.isascii() and suffix[1:].isalnum() else "audio"

    def read(self, count: int) -> bytes:
        return self._file.read(count)

    def tell(self) -> int:
        return self._file.tell() - self._start

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        target = offset + {os.SEEK_CUR: self.tell(), os.SEEK_END: self.size}.get(whence, 0)
        try:
            self._file.seek(self._start + target if target >= 0 else -1)
        except (OSError, ValueError, OverflowError):
            return -1  # damaged files point anywhere, and FFmpeg copes with a refusal
        return target

    def at(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes from `offset`, leaving the position as it is."""
        position = self._file.tell()
        self._file.seek(self._start + min(offset, self.size))
        data = self._file.read(count)
        self._file.seek(position)
        return data


class _Watched:
    """A file that keeps its first failure, which a decoder would take for damage to the audio, and reads no more."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.failure: Exception | None = None
        self.seek, self.tell, self.seekable = file.seek, file.tell, file.seekable

    def read(self, count: int = -1) -> bytes:
        try:
            return b"" if self.failure else self._file.read(count)
        except Exception as error:  # each file system's client raises its own kinds
            self.failure = error
            return b""


@contextlib.contextmanager
def _streamed(address: Address) -> Iterator[_Watched]:
    with address.reaching(AudioError) as system:
        stream = system.open(address.path, "rb", block_size=_FETCHED)
    with stream:
        file = _Watched(stream)
        try:
            yield file
        finally:
            if file.failure:
                with address.reaching(AudioError):
                    raise file.failure


def _can_seek(file: Any) -> bool:
    return hasattr(file, "seek") and hasattr(file, "tell") and getattr(file, "seekable", lambda: True)()


@contextlib.contextmanager
def opened(source: Any, name: str) -> Iterator[View]:
    """A view of `source`. A caller's file stays open and is put back where it was, so that it can be read again.

    A pipe is first copied to its end, as some formats keep their index there.
    """
    try:
        with contextlib.ExitStack() as stack:
            file: Any = source
            empty = "the file is empty"
            if isinstance(source, bytes | bytearray | memoryview):
                file = io.BytesIO(source)
                empty = "it is empty"
            elif isinstance(source, Address):
                file = stack.enter_context(_streamed(source))
            elif isinstance(source, str | os.PathLike):
                if "\0" in str(source):
                    raise AudioError(f"{name!r}: not a file name. Pass a file's contents as bytes.")
                file = stack.enter_context(open(source, "rb"))
            elif getattr(file, "closed", False):
                raise AudioError(f"{name}: the file is closed.")
            elif isinstance(file.read(0), str):
                raise AudioError(f'{name}: the file is open in text mode. Open it with "rb".')
            elif _can_seek(file):
                position = file.tell()
                stack.callback(lambda: getattr(source, "closed", False) or source.seek(position))
                if position:
                    empty = "the file is at its end. Call seek(0) first"
            if not _can_seek(file):
                pipe = file
                file = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))
                shutil.copyfileobj(pipe, file)
                file.seek(0)
            view = View(file, name)
            if view.size <= 0:
                raise AudioError(f"{name}: {empty}.")
            yield view
    except OSError as error:
        advice = " Download it first: addresses are not fetched." if "://" in name else ""
        raise AudioError(f"{name}: {error.strerror or f'it cannot be read ({error})'}.{advice}") from error
