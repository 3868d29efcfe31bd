"""What other systems do differently: held files, locks and full disks."""

import errno
import os
from pathlib import Path

import pytest
from support import DETECT, write_sounds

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
        if path.suffix == ".records" and mode == "ab":
            raise OSError(errno.ENOSPC, "No space left on device")
        return open_path(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", full)
    status, _, errors = cli(*DETECT, "a.wav", "--output=e.tsv")
    assert status == 1
    assert ".records: cannot be written (No space left on device)" in errors
