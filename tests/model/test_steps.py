"""The model's public steps, its loss, and what is computed in float32."""

import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TINY_ENCODER, tiny_model

from hf_bsed.nn.gru import BiGru


def constant_model(**options):
    """Presence is 0.5 in every frame, and every proposal reaches ln 2 seconds to each side."""
    model = tiny_model(id2label={0: "a"}, **options)
    for layer in (model.start_head, model.end_head, model.proposals.output):
        torch.nn.init.zeros_(layer.weight), torch.nn.init.zeros_(layer.bias)
    return model


def test_the_total_loss_against_a_value_computed_by_hand():
    model = constant_model(boundary_loss_weight=7, iou_loss_weight=3)
    loss = model(torch.zeros(1, 4 * 640), labels=torch.tensor([[[0, 0.04, 0.12]]])).loss  # frames 1 and 2 of 4

    def focal(chance):  # of the truth
        return -((1 - chance) ** 2) * math.log(chance)

    onsets = focal(0.5) + focal(0.25) + 2 * focal(0.75)  # frame 0 has 0.5, the others 0.25; the onset is in frame 1
    offsets = 2 * focal(0.75) + focal(0.25)  # none can be in frame 0; the offset is in frame 3
    iou = (1 - 0.08 / (2 * math.log(2))) / 0.08
    assert loss.item() == pytest.approx(math.log(2) + 7 * (onsets + offsets) / 4 + 3 * iou, rel=1e-5)


def test_what_is_unknown_counts_in_no_loss():
    model, labels = tiny_model(), torch.tensor([[[0, 1.0, 2.0]]])
    embeddings, known = model.embed(torch.randn(1, 64_000)), torch.ones(1, 100, 2, dtype=torch.bool)
    torch.testing.assert_close(
        model.head(embeddings, None, labels, known).loss, model.head(embeddings, None, labels).loss
    )
    known[..., 1] = False
    model.head(embeddings, None, labels, known).loss.backward()
    assert model.start_head.weight.grad[0].any()
    assert not model.start_head.weight.grad[1].any()


@pytest.mark.parametrize("network", ["shared", "per_class", "single"])
def test_recurrent_layers_stay_in_float32_under_autocast(network):
    model, curves = tiny_model(proposal_network=network), torch.rand(3, 2, 50, 2)
    inputs, exact = torch.randn(2, 50, 32).bfloat16(), model.proposals(*curves)
    with torch.autocast("cpu", torch.bfloat16):
        states, durations = model.encoder.gru.states(inputs), model.proposals(*curves)
    assert states.dtype == torch.float32
    assert torch.equal(durations, exact)
    assert torch.equal(states, model.encoder.gru.states(inputs.float()))


def test_the_path_for_gpus_turns_autocast_off(monkeypatch):
    class Inputs:
        device, to = torch.device("xpu"), lambda self, dtype: dtype

    monkeypatch.setattr(BiGru, "forward", lambda self, dtype: [(dtype, torch.is_autocast_enabled("xpu"))])
    torch.set_autocast_enabled("xpu", True)
    try:
        assert BiGru(2, 2).states(Inputs()) == (torch.float32, False)
    finally:
        torch.set_autocast_enabled("xpu", False)


@given(st.integers(1, 64_000), st.sampled_from([[0, 0, 0, 0], [1, 1, 2, 2]]), st.sampled_from([4.0, 4.04]))
@settings(max_examples=25)
@torch.no_grad()
def test_a_short_window_gives_what_a_padded_one_does(size, depths, window):
    model, audio = (
        tiny_model(encoder_options={**TINY_ENCODER, "depths": depths}, window_length=window),
        torch.randn(2, size),
    )
    for module in model.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            module.bias.normal_(), module.weight.fill_(2)
    short, padded = model(audio), model.head(model.embed(audio), torch.tensor([size, size]))
    for name in ("presence", "onset", "offset", "durations"):
        value = short[name]
        torch.testing.assert_close(value, padded[name][:, : value.shape[1]], atol=1e-5, rtol=0)


def test_with_many_labels_the_shared_proposal_network_trains_on_a_few():
    model, sizes = tiny_model(id2label=dict(enumerate("abcdef")), proposal_network="shared").train(), []
    model.proposals.output.register_forward_hook(lambda module, inputs, output: sizes.append(len(output)))
    audio, labels = torch.randn(3, 64_000), torch.tensor([[[label, 1.0, 2.0] for label in range(6)]] * 3)
    loss = model(audio, labels=labels).loss
    model.config.iou_loss_weight = 0
    without = model(audio, labels=labels).loss
    model.eval()(audio)
    assert sizes == [6, 6, 18]
    assert loss > without
