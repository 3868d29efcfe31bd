"""The models that the page saves."""

import subprocess
import time

import pytest
from tiny_classifiers import HIGH, LOW

import hf_bsed
from hf_bsed.web import routes
from hf_bsed.web.checks import Check
from hf_bsed.web.review import Review
from hf_bsed.web.sound import NotYet


def saved(review):
    while True:
        try:
            return review.new_models.save_probe()
        except NotYet:
            continue


@pytest.fixture
def review(field, cache, stack):
    """With right checks of the kind of call that the classifier lacks, and of one that it knows."""
    folder, truth, classifier = field
    review = stack.enter_context(Review(folder, classifier=classifier))
    for name, events in list(truth.items())[:8]:
        id = review.catalogue.at(name).id
        rights = [Check(id, e["label"], round(e["start"], 3), round(e["end"], 3), "right") for e in events]
        review.checks.apply([check for check in rights if check.label != LOW], [])
    while review.analysis.remaining:
        time.sleep(0.05)
    return review


def test_the_page_saves_the_very_fit_that_it_has(review, field, monkeypatch):
    monkeypatch.delattr(subprocess, "Popen")
    detect = hf_bsed.Detector(saved(review))
    assert detect.settings.examples == review.models.learning.latest.fitted.settings.examples
    folder, truth, _ = field
    assert [e["label"] for e in detect(folder / "12.wav")] == [e["label"] for e in truth["12.wav"]]
    assert review.status()["rival"] == 1


def test_a_new_model_keeps_the_saved_thresholds(review):
    review.new_models.save_thresholds({LOW: 0.8, HIGH: 0.3})
    assert hf_bsed.Detector(saved(review)).thresholds == {LOW: 0.8, HIGH: 0.3, "middle": 0.5}


def test_half_a_name_typed_on_the_page_is_that_label(review, connect):
    client = connect(routes.review_app(review))
    row = {"label": "low piper", "start": 5.5, "end": 5.7, "verdict": "right"}
    client.call("check", recording=client.ids["15.wav"], add=[row])
    client.call("search", label="low piper")
    assert {item["label"] for item in client.call("queue", label="low piper")["items"]} == {LOW}
    assert hf_bsed.Detector(saved(review)).labels == [LOW, HIGH, "middle"]
