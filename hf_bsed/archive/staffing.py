"""Choosing who analyses a run's recordings, and how many processes help."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from ..core.addresses import Address
from ..core.extras import require
from ..core.paths import PathLike, is_device
from ..core.runtimes import num_cores
from ..detection.backends.onnx import OnnxBackend
from .records import Record, records_of
from .workers import Assignment, Processes, Workers, records_from

_MB = 10**6
#: Opening and padding a file costs as much as this many bytes of audio.
_FILE_COST = 200_000


class Staffing(NamedTuple):
    """`jobs` processes, by default as many as help; or the workers of the Dask scheduler at `cluster`."""

    jobs: int | None = None
    cluster: str | None = None
    #: Whether a launcher has shared the machine out, so that more processes do not help.
    keeps_to_one: bool = False

    @contextlib.contextmanager
    def records(
        self, assignment: Assignment, files: Mapping[str, PathLike], in_order: bool = False
    ) -> Iterator[Iterator[tuple[str, Record]]]:
        workers = self._workers(assignment, files)
        if workers is None:
            # Batches across recordings change the last digits of results, and make only torch quicker.
            is_exact = isinstance(assignment.detector.backend, OnnxBackend)
            groups = [[path] for path in files.values()] if is_exact else [list(files.values())]
            records = (record for group in groups for record in records_of(group, *assignment, self.jobs != 1))
            yield zip(files, records, strict=True)
            return
        with contextlib.closing(workers):
            yield records_from(workers, files, in_order)

    def _workers(self, assignment: Assignment, files: Mapping[str, PathLike]) -> Workers | None:
        if not files or any(is_device(path) for path in files.values() if not isinstance(path, Address)):
            return None  # only this process has its pipes
        if self.cluster:
            require("cluster", "distributed")
            from .cluster import Cluster

            return Cluster(assignment, self.cluster)
        cores = self.jobs or num_cores()
        count = min(len(files), self.jobs or (1 if self.keeps_to_one else _helpful(assignment, files, cores)))
        if count == 1:
            return None
        return Processes(assignment, count, max(1, min(cores, num_cores()) // count))


def _helpful(assignment: Assignment, files: Mapping[str, PathLike], cores: int) -> int:
    """As many as fit in memory, and have more work than it takes to start them."""
    detector = assignment.detector
    if isinstance(detector.backend, OnnxBackend):
        worth_a_start, memory = (2 * _MB, 600 * _MB) if detector.classifier else (16 * _MB, 250 * _MB)
    elif detector.backend.model.device.type == "cpu":  # type: ignore[attr-defined]
        worth_a_start, memory = 32 * _MB, 1500 * _MB
    else:
        return 1
    if detector.classifier and "torch" in sys.modules:
        worth_a_start, memory = 32 * _MB, 1500 * _MB
    work = 0
    for path in files.values():
        if work >= cores * worth_a_start:
            break
        with contextlib.suppress(OSError, ValueError):
            work += _FILE_COST + (path.facts()[0] if isinstance(path, Address) else os.path.getsize(path))
    return max(1, min(cores, work // worth_a_start, _memory() // memory - 1))


def _memory() -> int:
    """The machine's in bytes, or what a container or a job may use of it. Windows does not say."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 8000 * _MB]
    groups = [Path()]
    with contextlib.suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().rpartition(":/")[2].strip())
        groups = [own, *own.parents]
    for file in [Path("memory/memory.limit_in_bytes"), *(group / "memory.max" for group in groups)]:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return min(limits)
