"""Exported files."""

import shutil
from pathlib import Path

import pytest
from support import ROOT, render, write_wav

STORED = ROOT / "tests" / "stored" / "format1"


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_an_export_holds_no_local_path(cli, tmp_path):
    shutil.copytree(STORED / "model", tmp_path / "secret")
    assert cli("export", tmp_path / "secret", "--output=m.onnx")[0] == 0
    assert not any(word.encode() in Path("m.onnx").read_bytes() for word in ("secret", str(ROOT), "site-packages"))
    assert cli("detect", write_wav(Path("a.wav"), render([], 1)), "--model=m.onnx")[0] == 0
