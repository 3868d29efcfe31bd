"""What only a CUDA device can show."""

import copy
import io

import pytest
import torch
from support import TINY, assert_same_events, corpus, event, render, tiny_model

import hf_bsed
from hf_bsed.core.bundled import EXAMPLE

pytestmark = [pytest.mark.gpu, pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")]


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
@pytest.mark.parametrize("network", ["shared", "per_class", "single"])
def test_a_mixed_precision_step_follows_float32(dtype, network):
    model, events = tiny_model(proposal_network=network).cuda().train(), [event("beep", 1, 2)]
    audio = torch.stack([torch.from_numpy(render(events, 4, seed=seed)) for seed in range(4)]).cuda()
    labels, states = torch.tensor([[[0, 1.0, 2.0]]] * 4).cuda(), []

    def step(model, mixed):
        with torch.autocast("cuda", dtype, enabled=mixed):
            loss = model(audio, labels=labels).loss
        (256 * loss).backward()
        parts = (model.encoder, model.proposals)
        return loss.item(), [torch.cat([w.grad.flatten() for w in part.parameters()]) for part in parts]

    expected, exact = step(copy.deepcopy(model), False)
    model.encoder.gru.register_forward_hook(lambda module, inputs, output: states.append(output[0].dtype))
    loss, gradients = step(model, True)
    assert loss == pytest.approx(expected, rel=0.02)
    assert states == [torch.float32]
    assert all(torch.cosine_similarity(a, b, 0) > 0.95 for a, b in zip(gradients, exact, strict=True))


def test_detection_agrees_with_the_cpu():
    cpu, gpu = (hf_bsed.load(device=device) for device in ("cpu", "cuda"))
    clips = [EXAMPLE, render([event("buzz", 0.2, 0.9)], 1.3), render([event("beep", 5, 15)], 25)]
    assert gpu.model.device.type == "cuda"
    assert cpu(EXAMPLE)
    for ours, theirs in zip(gpu(clips), cpu(clips), strict=True):
        assert_same_events(ours, theirs, 0.02, 0.01)
    assert abs(gpu.embed(io.BytesIO(EXAMPLE.read_bytes())) - cpu.embed(EXAMPLE)).mean() < 0.01


@pytest.mark.parametrize("precision", ["no", "bf16", "fp16"])
def test_training_learns(precision, tmp_path):
    settings = {"steps": 200, "evaluations": 1, "learning_rate": 1e-2, "mixed_precision": precision}
    model = hf_bsed.train(corpus(100), tmp_path, **TINY, **settings)
    assert model.device.type == "cuda"
    assert hf_bsed.evaluate(tmp_path, corpus(20, seed=1), device="cpu")["psds1"] > 0.7
