"""A model with a tagger."""

import numpy as np
import pytest
import torch
from support import corpus, event, render, tiny_model

import hf_bsed
from hf_bsed.loading.export import export

AUDIO = render([event("beep", 1, 2), event("buzz", 2, 3)], 4)


@pytest.fixture
def tagged():
    model = tiny_model(tagger_size=8)
    with torch.no_grad():
        model.tagger.output.weight.normal_()
        model.tagger.output.bias.zero_()
    return model


def test_it_scales_the_curves_and_leaves_the_proposals(tagged):
    audio = torch.from_numpy(AUDIO)[None]
    scaled, chances = tagged(audio), tagged.tagger(tagged.embed(audio))
    tagged.tagger = None
    plain = tagged(audio)
    assert chances.max() < 0.95
    assert torch.equal(scaled.durations, plain.durations)
    for name in ("presence", "onset", "offset"):
        torch.testing.assert_close(scaled[name], plain[name] * chances)


def test_a_missed_event_raises_its_vote(tagged):
    tagged(torch.from_numpy(AUDIO)[None], labels=torch.tensor([[[0, 0.0, 4.0]]])).loss.backward()
    beep, buzz = tagged.tagger.output.bias.grad
    assert beep < 0 < buzz


def test_it_exports(tagged, tmp_path):
    (tmp_path / "model.onnx").write_bytes(export(tagged)[0])
    for audio in (AUDIO, AUDIO[:9000]):
        ours, theirs = (hf_bsed.load(model).frames(audio).presence for model in (tagged, tmp_path / "model.onnx"))
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_only_kept_labels_keep_it_and_they_stay_as_they_were(tagged, tmp_path):
    tagged.save_pretrained(tmp_path / "base")
    rows = [{**row, "events": [{**e, "label": "a"} for e in row["events"]]} for row in corpus(12)]
    settings = {"start_from": tmp_path / "base", "steps": 4, "batch_size": 4, "evaluations": 1}
    hf_bsed.train(rows, tmp_path / "kept", keep_labels=True, **settings)
    before, after = (hf_bsed.load(tmp_path / name).frames(AUDIO).presence for name in ("base", "kept"))
    np.testing.assert_allclose(after[:, :2], before, atol=1e-6)
    assert hf_bsed.train(rows, tmp_path / "other", **settings).tagger is None
