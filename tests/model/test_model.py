import json

import numpy as np
import pytest
import torch
from support import TINY_ENCODER, export, render, run_graph, tiny_model
from transformers import AutoFeatureExtractor, AutoModel, AutoModelForAudioFrameClassification

import hf_bsed
from hf_bsed import BsedConfig, BsedError
from hf_bsed.core.settings import FORMAT_VERSION

BRANCHED = {**TINY_ENCODER, "branches": 1}
VARIANTS = [
    {"proposal_network": "shared"},
    {"proposal_network": "shared", "proposal_branches": [1], "proposal_floor": 1e-9, "encoder_options": BRANCHED},
    {"proposal_network": "per_class"},
    {"proposal_network": "single", "proposal_hidden_size": 8},
    {"proposal_network": None, "boundary_loss_weight": 0},
    {"head": "frame"},
    {"head": "hsm3", "max_event_length": 1.0},
]


@pytest.mark.parametrize("settings", VARIANTS)
def test_every_variant_trains_saves_and_exports(settings, tmp_path):
    model, audio = tiny_model(**settings), torch.randn(2, 80_100)
    labels = torch.tensor([[[0, 0.5, 4.5], [1, 1, 2]], [[-100, 0, 0], [-100, 0, 0]]])
    model.train()(audio, labels=labels).loss.backward()
    assert all(p.grad is not None and p.grad.isfinite().all() for p in model.parameters())
    output = model.eval()(audio)
    assert output.presence.shape == output.onset.shape == output.offset.shape == (2, 126, 2)
    assert output.durations.shape == (2, 126, 2, 2) if model.config.proposes_events else output.durations is None
    model.save_pretrained(tmp_path)
    loaded = AutoModelForAudioFrameClassification.from_pretrained(tmp_path)
    assert all(torch.equal(value, output[name]) for name, value in loaded(audio).items())
    if settings.get("head") == "hsm3":
        with pytest.raises(BsedError, match="HSM3"):
            export(model, tmp_path / "m.onnx")
    else:
        export(model, tmp_path / "m.onnx")
        torch.testing.assert_close(
            run_graph(tmp_path / "m.onnx", audio)["presence"], output.presence, atol=1e-3, rtol=0
        )


def test_padding_changes_nothing(tmp_path):
    model, short, long = tiny_model(), render([], 1.3), render([], 3.0, seed=1)
    model.save_pretrained(tmp_path)
    batch = AutoFeatureExtractor.from_pretrained(tmp_path)([short, long], sampling_rate=16_000, return_tensors="pt")
    batch["input_values"][0, len(short) :] = 1
    together, alone = model(**batch), model(torch.from_numpy(short)[None])
    torch.testing.assert_close(together.durations[:1, :33], alone.durations)
    assert not together.presence[0, 33:].any()


def test_the_feature_extractor_resamples():
    assert hf_bsed.BsedFeatureExtractor()(np.zeros((2, 8000)), sampling_rate=8000).input_values.shape == (1, 16_000)


def test_a_newer_format_is_refused(tmp_path):
    tiny_model().save_pretrained(tmp_path)
    config = json.loads((tmp_path / "config.json").read_text())
    assert config["format_version"] == 1
    assert "custom_pipelines" not in config
    (tmp_path / "config.json").write_text(json.dumps({**config, "format_version": FORMAT_VERSION + 1}))
    with pytest.raises(BsedError, match="Upgrade"):
        AutoModel.from_pretrained(tmp_path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"encoder": "beets"}, "Did you mean 'beats'"),
        ({"encoder": "beats", "frame_length": 0.01}, "works only with"),
        ({"window_length": 1.01}, "no whole number"),
        ({"encoder_options": {"num_band": 32}}, "Did you mean 'num_bands'"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(BsedError, match=message):
        hf_bsed.BsedForSoundEventDetection(BsedConfig(**settings))


def test_a_damaged_model_is_named(tmp_path):
    tiny_model().save_pretrained(tmp_path)
    weights = tmp_path / "model.safetensors"
    weights.write_bytes(weights.read_bytes()[:500])
    with pytest.raises(BsedError, match=f"{tmp_path.name}: cannot load"):
        hf_bsed.load(tmp_path)
    with pytest.raises(BsedError, match="Did you mean 'audioset-beats'"):
        hf_bsed.load("audioset-beat")


@torch.no_grad()
def test_the_proposal_floor_changes_only_absent_labels(tmp_path):
    model, audio = tiny_model(), torch.randn(3, 64_000)
    model.start_head.bias[1] = 3
    exact = model(audio).durations
    model.config.proposal_floor = 0.5
    quick = model(audio).durations
    torch.testing.assert_close(quick[:, :, 1], exact[:, :, 1])
    assert quick[:, :, 0].unique().numel() == 1
    export(model, tmp_path / "m.onnx")
    torch.testing.assert_close(run_graph(tmp_path / "m.onnx", audio)["durations"], quick, atol=1e-3, rtol=0)


def test_whoever_can_read_the_config_can_read_the_weights(tmp_path):
    tiny_model().save_pretrained(tmp_path)
    assert len({path.stat().st_mode for path in tmp_path.iterdir()}) == 1


@torch.no_grad()
@pytest.mark.parametrize("after_tagger", [False, True])
def test_the_floor_heeds_the_tagger_only_if_the_model_says_so(after_tagger):
    model = tiny_model(tagger_size=8, proposal_floor=0.5, floor_after_tagger=after_tagger)
    model.start_head.bias[:] = 3
    model.tagger.output.bias[0] = -5
    is_skipped = model(torch.randn(1, 64_000)).durations[:, :, 0].unique().numel() == 1
    assert is_skipped == after_tagger
