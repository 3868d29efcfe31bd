"""Odd names and typed values, and the outputs for apps."""

import json
import os
import shutil
import wave
from pathlib import Path

import numpy as np
import pytest
from support import DETECT, ROOT, SOUNDS, write_sounds, write_wav

import hf_bsed
from hf_bsed.labels.scores import read_scores

STORED = ROOT / "tests" / "stored" / "format1"


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--device=gpu"], "no device 'gpu'"),
        (["--device=cuda:99"], "no device 'cuda:99'"),
        (["--min-length=nan"], "min_length must be a number"),
        (["--merge-gap=-1"], "merge_gap must be a number"),
        (["--threshold=nan"], "from 0 to 1"),
        (["--threshold=beap=0.3"], "Did you mean 'beep'"),
        (["--output=x.xlsx"], "x.xlsx"),
        (["--max-duration=5"], "example.flac"),
    ],
)
def test_bad_values_get_a_message(cli, flags, message):
    status, _, errors = cli("detect", "--example", "--model", STORED / "model", *flags)
    assert status == 1
    assert message in errors
    assert not os.listdir()


@pytest.mark.parametrize("value", [50, "high"])
def test_a_bad_threshold_in_a_config_is_refused(cli, value):
    config = Path(shutil.copytree(STORED / "model", "m"), "config.json")
    config.write_text(json.dumps({**json.loads(config.read_text()), "thresholds": {"epn": {"beep": value}}}))
    status, _, errors = cli("detect", "--example", "--model=m")
    assert status == 1
    assert "config.json" in errors
    assert f"thresholds.epn.beep cannot be {value!r}" in errors
    with pytest.raises(ValueError, match="thresholds.epn.beep"):
        hf_bsed.BsedConfig.from_pretrained("m")


def test_colliding_names_both_tell_their_site(cli, tmp_path):
    for name in ("siteA/r.flac", "siteB/r.flac", "siteB/s.flac"):
        write_sounds(name)
    names = {row["filename"] for row in json.loads(cli(*DETECT, "siteA", "siteB", "--format=json")[1])}
    assert names == {"siteA/r.flac", "siteB/r.flac", "s.flac"}
    cli(*DETECT, tmp_path / "siteA", tmp_path / "siteB", "--output=out/")
    assert {p.as_posix() for p in Path("out").rglob("*.tsv")} == {"out/siteA/r.tsv", "out/siteB/r.tsv", "out/s.tsv"}


def test_raven_gets_the_channel(cli):
    header, row, *_ = (
        line.split("\t")
        for line in cli(*DETECT, write_sounds("a.wav"), "--format=raven", "--channel=0")[1].splitlines()
    )
    assert row[header.index("Channel")] == "1"

    with wave.open("stereo.wav", "wb") as file:
        file.setparams((2, 2, 16_000, 0, "NONE", ""))
        file.writeframes((np.outer(SOUNDS, [0, 32767])).astype("<i2").tobytes())
    row = cli(*DETECT, "stereo.wav", "--format=raven", "--channel=1")[1].splitlines()[1].split("\t")
    assert row[header.index("Channel")] == "2"


@pytest.mark.skipif(os.uname().sysname != "Linux", reason="other systems refuse such names")
def test_odd_names_end_no_run(cli):
    for name in (os.fsdecode(b"caf\xe9"), "x" * 250, " lead"):
        write_sounds(f"in/{name}.flac")
    Path("in/loop.wav").symlink_to("loop.wav")
    status, _, errors = cli(*DETECT, "in", "--output=out/", "--save-clips=clips", "--scores=scores")
    assert status == 1
    assert "loop.wav" in errors
    assert "1 of 4 files failed" in errors
    assert len(list(Path("out").glob("*.tsv"))) == len(list(Path("clips/buzz").iterdir())) == 3
    cli(*DETECT, "in", "--output=all.tsv")
    assert "caf" in Path("all.tsv").read_text("utf-8")
    assert len(hf_bsed.load_dataset("all.tsv", "in")) == 3


def test_thresholds_by_label(cli):
    def labels(*flags):
        return {row["label"] for row in json.loads(cli(*DETECT, write_sounds("a.wav"), "--format=json", *flags)[1])}

    assert labels("--threshold=beep=1") == labels() - {"beep"} != labels()
    assert labels("--threshold", "buzz=0.3", "--threshold", "1") == {"buzz"}


def test_score_tables_equal_the_frames_and_can_be_evaluated(cli, trained):
    write_wav(Path("audio/a.wav"), np.tile(SOUNDS, 3)[:-100])
    assert cli("detect", "audio", "--model", trained, "--scores=scores", "--output=found.tsv")[0] == 0
    table, frames = read_scores("scores/a.tsv"), hf_bsed.load(trained).frames("audio/a.wav")
    assert list(table.labels) == frames.labels
    assert table.edges[-1] == pytest.approx(27 - 100 / 16_000)
    np.testing.assert_allclose(table.scores, frames.presence, atol=1e-4)
    assert json.loads(cli("evaluate", "found.tsv", "--scores=scores", "--json")[1])["psds1"] > 0.9


@pytest.mark.parametrize("model", [STORED / "model", STORED / "model.onnx"])
def test_info(cli, model):
    facts = json.loads(cli("info", model, "--json")[1])
    assert (facts["labels"], facts["window_length"], facts["sampling_rate"]) == (["beep", "buzz"], 4, 16_000)
    assert facts["thresholds"] == json.loads((STORED / "model" / "config.json").read_text())["thresholds"]["epn"]
