"""Who works out the records: this process, or workers, each with a bounded number of recordings in flight."""

import contextlib
import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from multiprocessing.connection import wait
from typing import Any, NamedTuple, Protocol

from ..audio.clock import Clock
from ..core.errors import BsedError
from ..core.paths import PathLike
from ..detection.detector import Detector
from .records import Record, record_of

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Assignment(NamedTuple):
    """The arguments of `record_of` that all recordings share. A worker gets them once."""

    detector: Detector
    clock: Clock | None
    keep_parts: bool

    def __call__(self, path: PathLike) -> Record:
        try:
            return record_of(path, *self)
        except Exception as error:  # such as a lack of memory, which is no reason to stop the others
            return Record(error=f"{path}: it could not be analysed ({type(error).__name__}: {error}).")


class Workers(Protocol):
    def capacity(self) -> int:
        """How many recordings may be in flight."""

    def submit(self, name: str, path: PathLike) -> None: ...

    def finished(self) -> tuple[str, Record | None]:
        """Wait for any recording. It has no record if its worker died."""

    def close(self) -> None: ...


def records_from(workers: Workers, files: Mapping[str, PathLike], in_order: bool) -> Iterator[tuple[str, Record]]:
    """A recording whose worker dies is tried once more, alone, so that only the one to blame fails."""
    waiting, suspects = deque(files), deque[str]()
    ready: dict[str, Record] = {}
    order = deque(files if in_order else ())
    in_flight, on_trial = 0, None
    while waiting or suspects or in_flight:
        if suspects and not in_flight:
            on_trial = suspects[0]
            workers.submit(on_trial, files[on_trial])
            in_flight = 1
        while waiting and not suspects and in_flight < workers.capacity() and len(ready) <= 4 * workers.capacity():
            name = waiting.popleft()
            workers.submit(name, files[name])
            in_flight += 1
        yield from _take(ready, order if in_order else deque(ready))  # only now, so that no worker waits meanwhile
        if in_flight:
            name, record = workers.finished()
            in_flight -= 1
            if name == on_trial:
                ready[suspects.popleft()] = record or Record(error=f"{files[name]}: it crashed its worker twice.")
            elif record is None:
                suspects.append(name)
            else:
                ready[name] = record
    yield from _take(ready, order if in_order else deque(ready))


def _take(ready: dict[str, Record], order: deque[str]) -> Iterator[tuple[str, Record]]:
    while order and order[0] in ready:
        yield order[0], ready.pop(order.popleft())


@contextlib.contextmanager
def _limited_threads(count: int) -> Iterator[None]:
    """For the models that are loaded in the block, and the processes that are started in it."""
    before = {name: os.environ[name] for name in _THREAD_LIMITS if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, str(count)))
    try:
        yield
    finally:
        for name in _THREAD_LIMITS:
            del os.environ[name]
        os.environ.update(before)


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Also for the libraries that are loaded already, such as NumPy's."""
    from threadpoolctl import threadpool_limits

    with _limited_threads(1), threadpool_limits(1):
        yield


class Processes:
    """Workers on this machine. Each has a pipe of its own, so a death costs one recording, and tells which."""

    def __init__(self, assignment: Assignment, count: int, threads: int) -> None:
        self._assignment = pickle.dumps(assignment)
        self._count = count
        self._threads = threads
        self._processes: dict[Any, Any] = {}
        self._busy: dict[Any, str] = {}
        self._idle = self._start(count)

    def _start(self, count: int) -> list[Any]:
        context = multiprocessing.get_context("spawn")  # a fork would inherit the runtimes' threads
        pipes = []
        for _ in range(count):
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            with _limited_threads(self._threads), theirs:
                process.start()
            self._processes[ours] = process
            pipes.append(ours)
        for pipe in pipes:
            with contextlib.suppress(OSError):  # a death shows when its answer is awaited
                pipe.send_bytes(self._assignment)
        return pipes

    def capacity(self) -> int:
        return self._count

    def submit(self, name: str, path: PathLike) -> None:
        pipe = (self._idle or self._start(1)).pop()
        self._busy[pipe] = name
        with contextlib.suppress(OSError):
            pipe.send(path)

    def finished(self) -> tuple[str, Record | None]:
        pipe: Any = wait(list(self._busy))[0]
        name = self._busy.pop(pipe)
        try:
            answer = pipe.recv()
        except (EOFError, OSError):
            self._end([pipe])
            return name, None
        if isinstance(answer, str):
            raise BsedError(f"A worker could not load the model ({answer}). Try --jobs 1.")
        self._idle.append(pipe)
        return name, answer

    def close(self) -> None:
        self._end(list(self._processes))

    def _end(self, pipes: Sequence[Any]) -> None:
        for pipe in pipes:
            self._processes[pipe].kill()
        for pipe in pipes:
            self._processes.pop(pipe).join()
            pipe.close()


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable(logging.WARNING)  # the driver has shown the model's notices
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        try:
            assignment = pickle.loads(pipe.recv_bytes())
        except Exception as error:  # the runtimes' errors have no common base
            pipe.recv()
            return pipe.send(str(error))
        while True:
            pipe.send(assignment(pipe.recv()))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
