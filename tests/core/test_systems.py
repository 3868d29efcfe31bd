"""What other systems do differently: held files, drives, locks, full disks, cores and telemetry."""

import errno
import ntpath
import os
import sys
from pathlib import Path

import pytest
from support import DETECT, STAND_IN, python, write_sounds

from hf_bsed.archive import listing
from hf_bsed.detection.backends.onnx import import_onnxruntime
from hf_bsed.storage import atomic as files


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_sounds("a.wav")
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)


@pytest.fixture
def held(monkeypatch):
    """By file name, how many more times Windows refuses to replace it."""
    refusals, replace = {}, os.replace

    def refusing(source, target):
        if refusals.get(Path(target).name, 0) > 0:
            refusals[Path(target).name] -= 1
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    return refusals


def test_a_virus_scanner_is_waited_for(held):
    held["a.txt"] = 3
    files.write_text("a.txt", "new")
    assert Path("a.txt").read_text() == "new"


def test_a_table_that_stays_open_costs_no_results(held, cli):
    held["e.tsv"] = 1000
    status, _, errors = cli(*DETECT, "a.wav", "--output=e.tsv")
    assert status == 1
    assert "open in another program" in errors
    held.clear()
    assert "Resuming: 1 of 1" in cli(*DETECT, "a.wav", "--output=e.tsv")[2]
    assert "buzz" in Path("e.tsv").read_text()


def test_two_memory_cards_with_equal_names(monkeypatch):
    monkeypatch.setattr(os, "path", ntpath)
    stems = listing.stems_of({name: Path(name) for name in ("D:/a.wav", "E:/a.wav")})
    monkeypatch.undo()
    assert stems == {"D:/a.wav": Path("D/a"), "E:/a.wav": Path("E/a")}


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(cli, monkeypatch, code):
    def flock(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    assert cli(*DETECT, "a.wav", "--output=e.tsv")[0] == 0
    assert "buzz" in Path("e.tsv").read_text()


def test_a_full_disk_names_a_path(cli, monkeypatch):
    open_path = Path.open

    def full(path, mode="r", *arguments, **options):
        if path.suffix == ".journal" and mode == "a":
            raise OSError(errno.ENOSPC, "No space left on device")
        return open_path(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", full)
    status, _, errors = cli(*DETECT, "a.wav", "--output=e.tsv")
    assert status == 1
    assert ".journal: cannot be written (No space left on device)" in errors


WATCHED = """
import os, sys
from hf_bsed.detection.detector import Detector

del os.environ["OMP_NUM_THREADS"]
os.environ.pop("ORT_DISABLE_TELEMETRY", None)
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

class Watcher:
    def find_spec(self, name, *rest):
        if name == "onnxruntime.capi":
            print("telemetry off:", os.environ.get("ORT_DISABLE_TELEMETRY"))

sys.meta_path.insert(0, Watcher())
print("threads:", Detector(sys.argv[1]).backend._session.get_session_options().intra_op_num_threads)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs sched_setaffinity")
def test_onnxruntime_loads_without_telemetry_and_keeps_to_its_cores():
    assert python("-c", WATCHED, STAND_IN).splitlines() == ["telemetry off: 1", "threads: 1"]


def test_a_users_own_choice_of_telemetry_stands(monkeypatch):
    import_onnxruntime()
    monkeypatch.setenv("ORT_DISABLE_TELEMETRY", "0")
    import_onnxruntime()
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "0"
