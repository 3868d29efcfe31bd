"""What users stored with commit 2b3a5ef opens whole. `stored/format3` must never be regenerated.

It holds a model with a probe, and one with a probe on the generated classifier `pipers.onnx`; a review of `FIELD` with
that classifier, in which thresholds were saved as `model-1` and checks were fitted as `model-2`; the events of those
four models for `AUDIO`; and a table from `detect`, with its list of what was analysed and its summary. In the review's
notes, `CACHE` stands for the folder of the cache.
"""

import json
import shutil

import pytest
from support import ROOT, assert_same_events, write_wav
from tiny_classifiers import HIGH, LOW, RATE, calls

import hf_bsed
from hf_bsed.core.settings import show_notice
from hf_bsed.web.review import Review

STORED = ROOT / "tests" / "stored" / "format3"
AUDIO = calls(1, seed=7)[0]["audio"]
FIELD = calls(4, seed=3)
EVENTS = json.loads((STORED / "events.json").read_text())


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A copy with its recordings, on a computer that has been given the classifier once."""
    monkeypatch.setenv("HF_BSED_CACHE", str(tmp_path / "cache"))
    folder = shutil.copytree(STORED, tmp_path / "stored")
    for row in FIELD:
        write_wav(folder / "review" / row["filename"], row["audio"]["array"], RATE)
    notes = folder / "review" / ".checks.tsv.review" / "notes.json"
    notes.write_text(notes.read_text().replace("CACHE", (tmp_path / "cache").as_posix()))
    hf_bsed.Detector(classifier=folder / "pipers.onnx")
    return folder


@pytest.mark.parametrize("load", [hf_bsed.Detector, hf_bsed.load])
@pytest.mark.parametrize("name", [name for name in EVENTS if not name.endswith("model-1")])
def test_a_stored_model_with_a_probe_gives_the_same_events(name, load, stored):
    detect = load(stored / name)
    assert_same_events(detect(AUDIO), EVENTS[name]["default"], 1e-3, 1e-3)
    assert_same_events(detect(AUDIO, threshold=0.05), EVENTS[name]["at_0.05"], 1e-3, 1e-3)


def test_a_stored_model_with_only_thresholds_moves_to_the_new_way_and_keeps_them(stored, caplog):
    show_notice.cache_clear()
    detect = hf_bsed.Detector(stored / "review/hf-bsed-models/model-1")
    assert "check their precision again" in caplog.text
    assert detect.thresholds == {LOW: 0.7, HIGH: 0.35}
    assert (
        detect(AUDIO) == hf_bsed.Detector(classifier=stored / "pipers.onnx")(AUDIO, threshold=detect.thresholds) != []
    )


def test_a_stored_review_opens_with_its_models_thresholds_and_checks(stored):
    with Review(stored / "review") as review:
        status = review.status()
        assert [(model["origin"], model["trainedOn"]) for model in status["models"]] == [
            ("given", 0),
            ("thresholds", 0),
            ("fit", 7),
        ]
        assert (status["inUse"], status["rival"], status["numChecks"], status["problems"]) == (1, 2, 7, [])
        assert (status["thresholds"], status["unsavedThresholds"]) == ({LOW: 0.7, HIGH: 0.35}, {HIGH: 0.45})


def test_a_stored_table_is_counted_by_its_list_of_what_was_analysed(stored, cli):
    _, output, _ = cli("summary", stored / "table" / "events.tsv", "--audio-dir", stored / "review", "--per=file")
    expected = (stored / "table" / "summary.tsv").read_text().splitlines()
    assert [line.split("\t")[:6] for line in output.splitlines()] == [line.split("\t") for line in expected]
