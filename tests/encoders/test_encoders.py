"""One contract for every encoder, and the golden outputs of the published ones."""

import re

import numpy as np
import pytest
import torch
from support import (
    SHARED,
    SMALL,
    WHISPER,
    assert_same_events,
    export,
    fake_checkpoint,
    import_file,
    needs_shared,
    plan,
    render,
    run_graph,
)
from transformers import AutoModel, WhisperConfig, WhisperFeatureExtractor, WhisperModel

import hf_bsed
from hf_bsed.core.timing import Timing
from hf_bsed.encoders import encoder_class, encoder_names
from hf_bsed.encoders.beats import buckets
from hf_bsed.loading.convert import convert_checkpoint
from hf_bsed.training.spectral_augmentation import augment


@pytest.fixture(scope="module", params=[*encoder_names(), "branched"])
def model(request):
    torch.manual_seed(0)
    name, options = {"branched": ("light", {"branches": 1})}.get(
        request.param, (request.param, SMALL.get(request.param))
    )
    config = hf_bsed.BsedConfig(num_labels=3, encoder=name, encoder_options=options)
    return hf_bsed.BsedForSoundEventDetection(config).eval()


def audio(seconds, seed=0):
    return torch.from_numpy(render([{"label": "buzz", "start": 1, "end": 2}], seconds, seed=seed))


def test_shapes_and_layer_groups(model):
    encoder = model.encoder
    assert encoder.trunk(encoder.front_end(audio(10)[None])).shape == (1, 250, encoder.width)
    grouped = [id(parameter) for group in encoder.layer_groups() for parameter in group]
    assert sorted(grouped) == sorted(map(id, encoder.parameters()))


@torch.no_grad()
def test_batch_neighbours_and_silence_do_no_harm(model):
    quiet = audio(10) / 200
    together = model(torch.stack([quiet, audio(10, 1), torch.zeros(160_000)]))
    torch.testing.assert_close(together.presence[:1], model(quiet[None]).presence, atol=1e-5, rtol=0)
    assert all(value.isfinite().all() for value in together.values())


@torch.no_grad()
def test_saving_round_trips_exactly(model, tmp_path):
    model.save_pretrained(tmp_path)
    for ours, theirs in zip(
        *(m(audio(3)[None]).values() for m in (model, AutoModel.from_pretrained(tmp_path))), strict=True
    ):
        assert torch.equal(ours, theirs)


def test_all_augmentations_together_keep_features_finite(model):
    torch.manual_seed(0)
    recipe = plan(**{f"{name}_probability": 1.0 for name in ("mixstyle", "filter", "mask", "warp")})
    features = model.encoder.front_end(torch.stack([audio(10), audio(10, 1) * (torch.arange(160_000) < 40_000)]))
    assert all(augment(features, model.encoder, recipe).isfinite().all() for _ in range(20))


def test_mixed_precision_gives_gradients(model):
    with torch.autocast("cpu"):
        loss = model(audio(3)[None], labels=torch.tensor([[[1, 1.0, 2.0]]])).loss
    gradients = torch.autograd.grad(loss, model.encoder.layer_groups()[0][0])
    assert gradients[0].isfinite().all()
    assert gradients[0].any()


def test_onnx_takes_raw_waveforms_of_any_length_and_batch(model, tmp_path):
    export(model, tmp_path / "m.onnx")
    for batch in (audio(3)[None], torch.stack([audio(10), audio(10, 1)]), audio(10.5)[None]):
        with torch.no_grad():
            expected = model(batch)
        for name, value in run_graph(tmp_path / "m.onnx", batch).items():
            torch.testing.assert_close(value, expected[name], atol=1e-3, rtol=0)


@pytest.mark.parametrize("name", ["light", "crnn"])
@pytest.mark.parametrize("timing", [Timing(32_000, 0.75, 0.01), Timing(8000, 3.2, 0.064), Timing(192_000, 0.1, 0.0025)])
def test_timing_is_a_setting_of_the_small_encoders(name, timing):
    encoder = encoder_class(name)(timing)
    assert encoder.trunk(encoder.front_end(torch.randn(2, timing.window_samples))).shape[1] == timing.num_frames


def test_whisper_keeps_its_own_front_end_and_weights(tmp_path):
    original = WhisperModel(WhisperConfig(**WHISPER, decoder_layers=1, decoder_attention_heads=2, decoder_ffn_dim=8))
    original.save_pretrained(tmp_path)
    options, weights = encoder_class("whisper").pretrained(str(tmp_path))
    encoder = encoder_class("whisper")(Timing(), **options)
    encoder.load_state_dict(weights)
    expected = WhisperFeatureExtractor()(
        audio(10).numpy(), sampling_rate=16_000, max_length=160_000, return_tensors="pt"
    )
    torch.testing.assert_close(encoder.front_end(audio(10)[None]), expected.input_features, atol=1e-3, rtol=0)
    assert torch.equal(encoder.whisper.conv1.weight, original.encoder.conv1.weight)


def record(encoder, places):
    """Keep the first input (`in`) or output of named submodules."""
    seen = {}
    for name, (path, side) in places.items():

        def hook(module, inputs, output, name=name, side=side):
            seen.setdefault(name, inputs[0] if side == "in" else output)

        encoder.get_submodule(path).register_forward_hook(hook)
    return seen


def check_golden(name, computed):
    golden = np.load(SHARED / "encoders" / f"{name}.golden.npz")
    # The weak heads were never trained on strong labels and are not kept.
    wanted = {key.removesuffix(".rows") for key in golden if key.endswith(".rows") and not key.startswith("weak")}
    for key in wanted:
        values = computed[key].detach().numpy()
        assert list(values.shape) == list(golden[f"{key}.shape"]), key
        tolerance = 2e-4 if key == "strong_logits" and name in ("beats", "atst_f") else 1e-3
        np.testing.assert_allclose(
            values[np.ix_(golden[f"{key}.rows"], golden[f"{key}.cols"])],
            golden[key],
            atol=tolerance,
            rtol=0,
            err_msg=key,
        )
    if "buckets" in golden:
        assert buckets(torch.arange(-1000, 1001)).tolist() == golden["buckets"].flatten().tolist()


def fixed_input():
    return torch.from_numpy(import_file(SHARED / "encoders" / "fill_weights.py").fixed_input())


PLACES = {
    "beats": {
        "patch_tokens": ("post_extract_proj", "out"),
        "block_input": ("layers.0", "in"),
        "attention_0": ("layers.0.self_attn", "out"),
        **{f"block_{i}": (f"layers.{i}", "out") for i in (0, 5)},
        "encoder_output": ("layers.11", "out"),
    },
    "atst_f": {
        "patch_tokens": ("patch_embed", "out"),
        "block_input": ("blocks.0", "in"),
        "attention_0": ("blocks.0.attn", "out"),
        **{f"block_{i}": (f"blocks.{i}", "out") for i in (0, 5)},
        "encoder_output": ("norm_frame", "out"),
    },
    "frame_mn": {**{f"stage_{i}": (f"features.{i}", "out") for i in range(17)}, "encoder_output": ("features", "out")},
}


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("name", ["beats", "atst_f", "frame_mn10", "frame_mn06", "frame_mn10_gru256"])
@torch.no_grad()
def test_converted_checkpoints_match_the_golden_outputs(name, tmp_path):
    torch.save(fake_checkpoint(name), tmp_path / "file.pt")
    model, signal = convert_checkpoint(tmp_path / "file.pt"), fixed_input()
    encoder, seen = model.encoder, record(model.encoder, PLACES[model.config.encoder])

    def matrix(batch):
        return batch[0].flatten(0, 1).T if batch.ndim == 4 else batch[0]

    encoder.trunk(encoder.front_end(signal[None, :51_337]))
    fixed = {
        "short.encoder_output": matrix(seen["encoder_output"]),
        "quiet.features": encoder.front_end(signal[None] / 128)[0].T,
    }
    for batch in (signal[None], torch.stack([signal, signal.flip(0) * 8])):
        seen.clear()
        features = encoder.front_end(batch)
        embeddings = encoder.trunk(features)
        logits = model.start_head(embeddings)
        ends = {"features": features[0].T, "frame_embeddings": embeddings[0], "strong_logits": logits[0]}
        check_golden(name, {**{key: matrix(value) for key, value in seen.items()}, **ends, **fixed})
    presence = model.head(embeddings, torch.tensor([160_000] * 2)).presence
    torch.testing.assert_close(presence, logits.sigmoid())
    assert (model.config.decoder, model.config.num_labels, model.config.labels[20]) == ("median", 447, "Bark")
    if name == "beats":
        events = hf_bsed.load(model)(signal.repeat(6))
        assert max(event["end"] for event in events) == 60
        assert_same_events(
            [e for e in events if e["end"] < 8], [e for e in hf_bsed.load(model)(signal) if e["end"] < 8], 0.05
        )


@needs_shared
@torch.no_grad()
def test_crnn_matches_the_golden_outputs():
    state, signal = fake_checkpoint("crnn"), fixed_input()
    encoder = encoder_class("crnn")(Timing(16_000, 9.984, 0.064)).eval()
    parts = {"conv": "conv", "batchnorm": "norm", "glu": "gate"}
    renamed = {
        re.sub(r"cnn\.cnn\.([a-z]+)(\d)(\.linear)?", lambda m: f"stages.{m[2]}.{parts[m[1]]}", key).replace(
            "rnn.rnn", "gru"
        ): value
        for key, value in state.items()
        if not key.startswith("dense")
    }
    encoder.load_state_dict(renamed)
    assert sum(p.numel() for p in encoder.parameters()) == 1_107_280
    seen = record(encoder, {"out": ("stages.6", "out")})
    encoder.trunk(encoder.front_end(signal[None, :51_337]))
    short = seen.pop("out")[0, ..., 0].T
    features = encoder.front_end(torch.stack([signal, signal / 128]))
    embeddings = encoder.trunk(features)[0]
    computed = {
        "features": features[0].T,
        "quiet.features": features[1].T,
        "short.encoder_output": short,
        "encoder_output": seen["out"][0, ..., 0].T,
        "frame_embeddings": embeddings,
        "strong_logits": embeddings @ state["dense.weight"].T + state["dense.bias"],
    }
    check_golden("crnn", computed)
