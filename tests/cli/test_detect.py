import json
import sys

import pytest
from support import DETECT, assert_same_events, event, render, write_wav

EVENTS = [event("beep", 0.5, 1.5), event("beep", 2.2, 3.0)]


@pytest.fixture
def tree(tmp_path):
    for index in range(6):
        write_wav(tmp_path / "tree" / f"day{index % 2}" / f"{index}.wav", render(EVENTS, 4, seed=index))
    return tmp_path / "tree"


def test_the_default_table(tree, cli):
    status, output, _ = cli(*DETECT, tree, tree / "day0" / "0.wav")
    header, *rows = (line.split("\t") for line in output.splitlines())
    assert (status, header) == (0, ["filename", "onset", "offset", "event_label", "score"])
    assert (rows[0][0], rows[-1][0], len(rows)) == ("day0/0.wav", str(tree / "day0" / "0.wav"), 14)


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
