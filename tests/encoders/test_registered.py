"""An encoder from outside the package."""

import json

import pytest
import torch
from support import assert_same_events, corpus, event, examples_of, render

import hf_bsed
from hf_bsed import encoders


@pytest.fixture
def registered(monkeypatch):
    """The manual's encoder, without its training."""
    monkeypatch.setattr(encoders, "_registered", {})
    (code,) = (code for code in examples_of("extend.md") if "class " in code)
    exec(code, names := {})
    return names["Gru"]


def test_it_learns_saves_loads_and_exports(registered, tmp_path, cli, monkeypatch):
    options = {"encoder_options": {"width": 16}, "window_length": 4.0, "batch_size": 8, "learning_rate": 1e-2}
    model = hf_bsed.train(corpus(60), tmp_path / "m", encoder="gru", steps=100, evaluations=1, **options)
    assert hf_bsed.evaluate(tmp_path / "m", corpus(16, seed=1))["average_precision"] > 0.5
    audio = render([event("beep", 1, 2)], 4)
    assert_same_events(hf_bsed.load(tmp_path / "m")(audio), hf_bsed.load(model)(audio), 1e-5, 1e-6)
    config = json.loads((tmp_path / "m" / "config.json").read_bytes())
    assert (config["encoder"], "Gru" in json.dumps(config)) == ("gru", False)
    assert cli("export", tmp_path / "m", "--output", tmp_path / "m.onnx")[0] == 0

    monkeypatch.setattr(encoders, "_registered", {})
    with pytest.raises(hf_bsed.BsedError, match=r"register_encoder\('gru'"):
        hf_bsed.load(tmp_path / "m")
    assert [found["label"] for found in hf_bsed.load(tmp_path / "m.onnx")(audio)] == ["beep"]


def test_the_weights_that_its_constructor_loads_are_kept(registered):
    class Pretrained(registered):
        def __init__(self, timing):
            super().__init__(timing)
            torch.nn.init.constant_(self.gru.weight_hh_l0, 0.125)

    hf_bsed.register_encoder("pretrained", Pretrained)
    model = hf_bsed.BsedForSoundEventDetection(hf_bsed.BsedConfig(encoder="pretrained"))
    assert model.encoder.gru.weight_hh_l0.unique().tolist() == [0.125]


def test_mistakes_are_named(registered):
    class TooFewFrames(registered):
        def trunk(self, features):
            return super().trunk(features)[:, 1:]

    with pytest.raises(hf_bsed.BsedError, match="subclass"):
        hf_bsed.register_encoder("linear", torch.nn.Linear)
    with pytest.raises(hf_bsed.BsedError, match="another name"):
        hf_bsed.register_encoder("beats", registered)
    hf_bsed.register_encoder("short", TooFewFrames)
    with pytest.raises(hf_bsed.BsedError, match="to_frames"):
        hf_bsed.BsedForSoundEventDetection(hf_bsed.BsedConfig(encoder="short"))(torch.zeros(1, 16_000))
