"""Whoever does the work, the table is the same, and a death costs no more than one recording."""

import os
import pickle
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from crashing import Crashing
from hypothesis import given
from hypothesis import strategies as st
from support import DETECT, ROOT

import hf_bsed
from hf_bsed.archive import staffing
from hf_bsed.archive.records import Record
from hf_bsed.archive.workers import Assignment, records_from
from hf_bsed.core.bundled import EXAMPLE


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as local,
    ):
        yield local.scheduler_address


class Scripted:
    """Workers that finish in an order of their own. A fatal recording takes all in flight with it."""

    def __init__(self, size, random):
        self.size, self.random, self.flight, self.dead = size, random, [], set()

    def capacity(self):
        return self.size

    def submit(self, name, path):
        self.flight.append(name)
        assert len(self.flight) <= self.size

    def finished(self):
        name = self.flight.pop(self.random.randrange(len(self.flight)))
        if "fatal" in name or name in self.dead:
            self.dead = (self.dead | set(self.flight if "fatal" in name else ())) - {name}
            return name, None
        return name, Record()


@given(st.lists(st.booleans(), max_size=40), st.integers(1, 4), st.booleans(), st.integers(0, 99))
def test_each_recording_gets_one_record_and_only_the_fatal_ones_fail(fatal, size, in_order, seed):
    names = [f"{number:02}{'fatal' * is_fatal}" for number, is_fatal in enumerate(fatal)]
    found = [
        (name, bool(r.error))
        for name, r in records_from(Scripted(size, random.Random(seed)), dict(zip(names, names, strict=True)), in_order)
    ]
    assert (found if in_order else sorted(found)) == list(zip(names, fatal, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("where", ["jobs", "cluster"])
def test_workers_give_the_table_of_one_process_and_name_the_file_that_crashes(
    season, record, cli, monkeypatch, request, where
):
    record(season / "unlucky.wav", 5)
    (season / "bad.wav").write_text("no audio")
    expected = cli(*DETECT, season, "--frequencies", "--jobs=1")[1]
    record(season / "fatal.wav", 6)
    monkeypatch.setattr("hf_bsed.archive.runs.Assignment", Crashing)
    workers = "--jobs=2" if where == "jobs" else f"--cluster={request.getfixturevalue('cluster')}"
    status, _, errors = cli(*DETECT, season, "--frequencies", workers, "--output=e.tsv")
    assert (status, Path("e.tsv").read_text()) == (1, expected)
    assert "fatal.wav: it crashed its worker" in errors
    assert "2 of 6 files failed" in errors


@pytest.mark.slow
def test_a_killed_driver_leaves_no_workers_and_the_same_command_ends_with_the_same_table(record, cli, added):
    for seed in range(24):
        record(f"many/{seed:02}.wav", seed)
    command = [*DETECT, "many", "--output=e.tsv"]
    with subprocess.Popen(
        [sys.executable, "-m", "hf_bsed", *command, "--jobs=2"], env={**os.environ, "PYTHONPATH": str(ROOT)}
    ) as driver:
        while not any(part.read_bytes().count(b"\t.\n") > 1 for part in Path(".hf-bsed").glob("*.records")):
            assert driver.poll() is None
            time.sleep(0.01)
        workers = psutil.Process(driver.pid).children()
        driver.kill()
    assert cli(*command, "--jobs=1")[0] == 0
    assert len(added) <= 22
    assert Path("e.tsv").read_text() == cli(*DETECT, "many", "--jobs=1")[1]
    assert workers
    assert not [worker for worker in workers if worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE]


def test_a_worker_needs_no_file_of_the_classifier(classifier, cache):
    detector = hf_bsed.Detector(classifier=classifier, threshold=0)
    sent, expected = pickle.dumps(detector), detector(EXAMPLE)
    for folder in (cache, classifier.parent):
        shutil.rmtree(folder)
    received = pickle.loads(sent)
    assert (received.identity(), received(EXAMPLE)) == (detector.identity(), expected)


@pytest.mark.parametrize(
    ("megabytes", "gigabytes", "jobs"),
    [([1, 1], 64, None), ([900], 64, None), ([900] * 3, 64, 3), ([900] * 20, 64, 8), ([900] * 20, 1, 3)],
)
def test_the_default_is_as_many_processes_as_help(monkeypatch, megabytes, gigabytes, jobs):
    class Counted:
        def __init__(self, assignment, count, threads):
            started.append(count)

        def close(self):
            pass

    started, assignment = [], Assignment(hf_bsed.Detector(), None, False)
    monkeypatch.setattr(staffing, "Processes", Counted)
    monkeypatch.setattr(staffing, "num_cores", lambda: 8)
    monkeypatch.setattr(staffing, "_memory", lambda: gigabytes * 10**9)
    monkeypatch.setattr(os.path, "getsize", lambda path: megabytes[int(path)] * 10**6)
    with staffing.Staffing().records(assignment, {str(number): str(number) for number in range(len(megabytes))}):
        assert started == ([jobs] if jobs else [])


@pytest.mark.parametrize("flags", [["--jobs=0"], ["--shard=1/2"], ["--format=parquet"], ["--jobs=2", "--cluster=x"]])
def test_options_that_cannot_work_are_refused(cli, flags):
    status, output, errors = cli(*DETECT, "--example", *flags)
    assert (status, output, errors[:6]) == (1, "", "error:")
