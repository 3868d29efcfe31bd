"""What is written about each recording."""

import json

import pytest
from support import DETECT, RATE, assert_same_events, event, render, write_wav

import hf_bsed
from hf_bsed.audio.sources import measure
from hf_bsed.labels.writing import FORMATS

EVENTS = [event("beep", 0.5, 1.5), event("beep", 2.2, 3.0)]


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
