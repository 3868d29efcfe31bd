import json
import sys

import pytest
from support import DETECT, RATE, assert_same_events, event, render, two_processes, write_wav

import hf_bsed
from hf_bsed.archive.journal import Journal
from hf_bsed.audio.sources import measure
from hf_bsed.detection.detector import Detector
from hf_bsed.labels.writing import FORMATS

EVENTS = [event("beep", 0.5, 1.5), event("beep", 2.2, 3.0)]


@pytest.fixture
def tree(tmp_path):
    for index in range(6):
        write_wav(tmp_path / "tree" / f"day{index % 2}" / f"{index}.wav", render(EVENTS, 4, seed=index))
    return tmp_path / "tree"


@pytest.fixture
def analysed(monkeypatch):
    """The names of the files that each run hands to the model."""
    runs, original = [], Detector.detect

    def detect(self, paths, *arguments, **options):
        runs.append([path.name for path in paths])
        return original(self, paths, *arguments, **options)

    monkeypatch.setattr(Detector, "detect", detect)
    return runs


def test_the_default_table(tree, cli):
    status, output, _ = cli(*DETECT, tree, tree / "day0" / "0.wav")
    header, *rows = (line.split("\t") for line in output.splitlines())
    assert (status, header) == (0, ["filename", "onset", "offset", "event_label", "score"])
    assert (rows[0][0], rows[-1][0], len(rows)) == ("day0/0.wav", str(tree / "day0" / "0.wav"), 14)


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
    arguments, add = (*DETECT, tree, "--output", tmp_path / "out.csv"), Journal.add

    def dying(self, name, path, result):
        add(self, name, path, result)
        if name == "day1/1.wav":
            self.path.write_bytes(self.path.read_bytes()[:-20])
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "add", dying)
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


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_stays_inside_the_recording(trained, tmp_path, cli, format):
    audio = write_wav(tmp_path / "a.wav", render([event("buzz", 8, 11)], 10.03))
    assert cli("detect", audio, "--model", trained, "--format", format, "--output", tmp_path / "out")[0] == 0
    ((found,),) = hf_bsed.read_labels(tmp_path / "out" / f"a{FORMATS[format]}").values()
    assert found["label"] == "buzz"
    assert 7.8 < found["start"] < 9.9 < found["end"] <= 10.03


def test_merging_dropping_and_clips(tmp_path, cli):
    audio = write_wav(tmp_path / "a.wav", render([*EVENTS, event("buzz", 1, 2)], 4, 2 * RATE), 2 * RATE)
    options = ("--merge-gap", 1, "--min-length", 1.5, "--save-clips", tmp_path / "clips", "--format", "json")
    found = json.loads(cli(*DETECT, audio, *options)[1])
    assert_same_events(found, [event("beep", 0.5, 3.0)], 0.15)
    (clip,) = (tmp_path / "clips" / "beep").iterdir()
    assert measure(clip) == pytest.approx(found[0]["end"] - found[0]["start"], abs=1e-3)


def test_an_onnx_file_gives_the_same_events(trained, tree, tmp_path, cli):
    expected = json.loads(cli("detect", tree, "--model", trained, "--format=json")[1])
    for flags, tolerance in (([], 1e-3), (["--int8"], 0.05)):
        assert cli("export", trained, "--output", tmp_path / "m.onnx", *flags)[0] == 0
        found = json.loads(cli("detect", tree, "--model", tmp_path / "m.onnx", "--format=json")[1])
        assert_same_events(found, expected, tolerance, tolerance)


def test_a_missing_extra_names_the_install_line(tree, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, _, errors = cli(*DETECT, tree, "--plot")
    assert status == 1
    assert "pip install" in errors
    assert "[app]" in errors
