"""A threshold for all labels reaches those that have not been seen, and visitors learn nothing of each other."""

import pytest
from support import RATE, event, render

from hf_bsed.audio.wav import encode_wav
from hf_bsed.loading.cards import saved_thresholds
from hf_bsed.loading.resolving import resolve
from hf_bsed.web import routes, workspace
from hf_bsed.web.demo import Demo
from hf_bsed.web.review import Review


def test_a_threshold_for_all_labels_is_saved_for_those_not_found(stack, connect, folder, monkeypatch):
    monkeypatch.setattr(workspace, "_MANY_LABELS", 1)
    client = connect(routes.review_app(stack.enter_context(Review(folder))))
    copy = client.call("save_thresholds", thresholds={"": 0.8, "Alarm": 0.3})["folder"]
    saved = saved_thresholds(resolve(copy).settings)
    assert saved == pytest.approx(dict.fromkeys(saved, 0.8) | {"Alarm": 0.3})
    assert "" not in client.call("status")["labels"]


def test_a_visitors_upload_changes_nothing_for_another(stack, connect, tones, monkeypatch):
    monkeypatch.setattr(workspace, "_MANY_LABELS", 1)
    client = connect(routes.demo_app(stack.enter_context(Demo(tones()))))
    before = client.call("status")
    data = encode_wav(render([event("beep", 0.6, 1.4), event("buzz", 2, 3)], 4), RATE)
    id = client.post("/api/upload?name=a.wav", content=data).json()["id"]
    client.until(lambda: client.call("progress", recording=id)["analysed"])
    assert client.call("status") == before
    assert client.call("items", recording=id, thresholds={"": 0.99}) == []
    assert [item["label"] for item in client.call("items", recording=id, thresholds={"": 0.99, "buzz": 0.5})] == [
        "buzz"
    ]


@pytest.mark.slow
def test_the_demos_slider_reaches_labels_that_it_was_never_told_of(stack, tones, visit, monkeypatch):
    expect = pytest.importorskip("playwright.sync_api").expect
    monkeypatch.setattr(workspace, "_MANY_LABELS", 1)
    page = visit(routes.demo_app(stack.enter_context(Demo(tones()))))
    data = encode_wav(render([event("beep", 0.6, 1.4), event("buzz", 2, 3)], 4), RATE)
    page.set_input_files("#file", {"name": "a.wav", "mimeType": "", "buffer": data})
    expect(page.locator("#count")).to_have_text("2 events", timeout=30_000)
    page.fill("#threshold", "0.99")
    expect(page.locator("#count")).to_have_text("0 events", timeout=30_000)
    page.click("#reset")
    expect(page.locator("#count")).to_have_text("2 events", timeout=30_000)
