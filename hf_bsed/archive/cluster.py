"""The workers of a Dask scheduler that is already running."""

import contextlib
import logging
import pickle
import threading
import time
import uuid
from typing import Any

import distributed

from ..core.errors import BsedError
from ..core.paths import PathLike, whole_path
from .records import Record
from .workers import Assignment

logger = logging.getLogger(__name__)

_TASKS_FOR_A_THREAD = 2  # one waits, so that no thread does
_LOADING = threading.Lock()


class _Model(distributed.WorkerPlugin):
    """The scheduler hands it to every worker, also to those that come later. It is loaded for the first recording."""

    def __init__(self, assignment: Assignment) -> None:
        self.assignment: Assignment | bytes = pickle.dumps(assignment)


def _analyse(plugin: str, path: PathLike) -> Record:
    model: Any = distributed.get_worker().plugins[plugin]
    with _LOADING:
        if isinstance(model.assignment, bytes):
            model.assignment = pickle.loads(model.assignment)
    return model.assignment(path)


class Cluster:
    def __init__(self, assignment: Assignment, address: str) -> None:
        self._address = address
        self._name = f"hf-bsed-{uuid.uuid4().hex}"
        self._names: dict[str, str] = {}
        self._counted = (0, -float("inf"))
        with contextlib.ExitStack() as stack:
            try:
                self._client = stack.enter_context(distributed.Client(address, set_as_default=False))
                self._client.register_plugin(_Model(assignment), self._name)
            except Exception as error:  # whatever the scheduler or a worker raised
                raise self._failure(error) from None
            stack.pop_all()
        self._flight = distributed.as_completed(loop=self._client.loop)
        if not self._client.nthreads():
            logger.warning("The scheduler at %s has no workers yet. The run waits for them.", address)

    def _failure(self, error: BaseException) -> BsedError:
        return BsedError(
            f"The cluster at {self._address} failed ({type(error).__name__}: {error}). Its scheduler must be running, "
            "and it and its workers need this version of hf-bsed. With --output, the same command goes on from here."
        )

    def capacity(self) -> int:
        """Workers come and go, so they are counted every few seconds."""
        if time.monotonic() > self._counted[1] + 3:
            try:
                self._counted = sum(self._client.nthreads().values()), time.monotonic()
            except Exception as error:
                raise self._failure(error) from None
        return _TASKS_FOR_A_THREAD * max(self._counted[0], 1)

    def submit(self, name: str, path: PathLike) -> None:
        try:
            future = self._client.submit(_analyse, self._name, whole_path(path), pure=False)
        except Exception as error:
            raise self._failure(error) from None
        self._names[future.key] = name
        self._flight.add(future)

    def finished(self) -> tuple[str, Record | None]:
        future = next(self._flight)
        name = self._names.pop(future.key)
        try:
            return name, future.result()
        except distributed.KilledWorker:
            return name, None
        except Exception as error:
            raise self._failure(error) from None

    def close(self) -> None:
        with self._client, contextlib.suppress(Exception):  # the scheduler may be gone
            self._client.unregister_worker_plugin(self._name)
