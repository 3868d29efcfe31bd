"""A run over many files survives bad ones and a kill, and can be shared by processes."""

import pytest
from support import DETECT, assert_same_events, event, render, two_processes, write_wav

import hf_bsed
from hf_bsed.archive.staffing import Staffing
from hf_bsed.archive.store import Store

EVENTS = [event("beep", 0.5, 1.5), event("beep", 2.2, 3.0)]


@pytest.fixture
def tree(tmp_path):
    for index in range(6):
        write_wav(tmp_path / "tree" / f"day{index % 2}" / f"{index}.wav", render(EVENTS, 4, seed=index))
    return tmp_path / "tree"


@pytest.fixture
def analysed(monkeypatch):
    """The names of the files that each run hands to the model."""
    runs, original = [], Staffing.records

    def records(self, assignment, files, in_order):
        runs.append([path.name for path in files.values()])
        return original(self, assignment, files, in_order)

    monkeypatch.setattr(Staffing, "records", records)
    return runs


def test_bad_files_are_named_and_a_rerun_redoes_only_them(tree, tmp_path, cli, analysed):
    (tree / "empty.wav").touch()
    (tree / "day0" / "1.wav").write_text("just text")
    arguments = (*DETECT, tree, "--output", tmp_path / "out.tsv")
    status, _, errors = cli(*arguments)
    assert status == 1
    assert "empty.wav: the file is empty" in errors
    assert "1.wav: not a readable" in errors
    assert len(hf_bsed.read_labels(tmp_path / "out.tsv")) == 6
    for name in ("empty.wav", "day0/1.wav"):
        write_wav(tree / name, render(EVENTS, 4))
    assert cli(*arguments)[0] == 0
    assert sorted(analysed[1]) == ["1.wav", "empty.wav"]
    assert [len(events) for events in hf_bsed.read_labels(tmp_path / "out.tsv").values()] == [2] * 8
    assert sorted(path.name for path in tmp_path.iterdir()) == [".hf-bsed", "out.tsv", "out.tsv.analysed.tsv", "tree"]


def test_a_stopped_run_resumes_with_nothing_lost_or_doubled(tree, tmp_path, cli, analysed, monkeypatch):
    arguments, add = (*DETECT, tree, "--output", tmp_path / "out.csv"), Store.add

    def dying(self, name, *rest):
        add(self, name, *rest)
        if name == "day1/1.wav":
            part = self.known[name].part
            part.write_bytes(part.read_bytes()[:-20])
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Store, "add", dying)
        assert cli(*arguments)[0] == 130
    assert cli(*arguments)[0] == 0
    assert analysed[1] == ["1.wav", "3.wav", "5.wav"]
    for events in (found := hf_bsed.read_labels(tmp_path / "out.csv")).values():
        assert_same_events(events, EVENTS, 0.15)
    assert len(found) == 6


def test_other_options_do_not_resume(tree, tmp_path, cli, analysed):
    (tree / "empty.wav").touch()
    for threshold in (0.3, 0.4):
        cli(*DETECT, tree, "--output", tmp_path / "out.tsv", "--threshold", threshold)
    assert analysed[0] == analysed[1]


@pytest.mark.slow
def test_processes_share_the_files(tree, tmp_path, cli):
    two_processes("-m", "hf_bsed", *DETECT, tree, "--output", tmp_path / "two.tsv")
    cli(*DETECT, tree, "--output", tmp_path / "one.tsv")
    one, two = (hf_bsed.read_labels(tmp_path / f"{name}.tsv") for name in ("one", "two"))
    assert list(one) == list(two)
    for name in one:
        assert_same_events(one[name], two[name])
