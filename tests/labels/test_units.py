"""Times in other units than seconds."""

import numpy as np
import pytest
from support import event, write_wav

from hf_bsed import BsedError, read_labels
from hf_bsed.audio.containers import Header
from hf_bsed.labels import units


@pytest.fixture
def labels(tmp_path):
    write_wav(tmp_path / "a.wav", np.zeros(5 * 22_050), 22_050)
    return tmp_path / "a.txt"


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("500.5\t900\tx\n2000\t4100\tx\n", "fit as milliseconds\\."),
        ("100\t44100\tx\n", "fit as samples\\."),
        ("9000.5\t9001\tx\n", "right audio"),
    ],
)
def test_times_far_past_the_end_name_the_unit_that_fits(labels, content, advice):
    labels.write_text(content)
    with pytest.raises(BsedError, match=rf"a\.txt.*a\.wav lasts 5 s.*{advice}"):
        read_labels(labels)


def test_a_few_late_events_pass(labels):
    labels.write_text("0\t9999\t[labelled]\n1\t10\tx\n900\t901\tx\n")
    assert len(read_labels(labels)["a.wav"]) == 3


def test_samples_become_seconds_at_the_rate_of_the_audio(labels):
    labels.write_text("Start (samples),End (samples),Label\n11025,44100,x\n")
    assert read_labels(labels) == {"a.wav": [event("x", 0.5, 2)]}


def test_a_wrong_header_refuses_nothing(labels, monkeypatch):
    monkeypatch.setattr(units, "header", lambda path: Header(0.5, 22_050))
    labels.write_text("3\t4\tx\n")
    assert read_labels(labels) == {"a.wav": [event("x", 3, 4)]}


def test_known_lengths_serve_in_place_of_audio():
    with pytest.raises(BsedError, match="found.tsv.*milliseconds"):
        units.check_units("found.tsv", {"a": [event("x", 2000, 8000)], "b": [event("x", 0, 1)]}, {"a": 10.0})
