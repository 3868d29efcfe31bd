"""Several encoders under one head."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import TINY, assert_same_events, corpus, tiny_model

import hf_bsed
from hf_bsed.onnx.export import export
from hf_bsed.training.learner import Learner
from hf_bsed.training.loop import _batch_numbers
from hf_bsed.training.recipe import Recipe

STILL = {"steps": 1, "learning_rate": 1e-9, "batch_size": 2}


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    hf_bsed.train(corpus(60), folder, **TINY, ensemble_size=2, steps=200, evaluations=1)
    return folder


def test_members_differ_and_their_average_detects(pair):
    first, second = hf_bsed.load(pair).model.encoder.members
    assert not torch.allclose(first.widen.weight, second.widen.weight, atol=0.01)
    assert hf_bsed.evaluate(pair, corpus(30, seed=1))["psds1"] > 0.85
    assert "an ensemble of 2" in (pair / "README.md").read_text()


def test_an_export_gives_the_same_events(pair, tmp_path):
    detect, audio = hf_bsed.load(pair), max(corpus(5, seed=2), key=lambda row: len(row["events"]))["audio"]
    export(detect.model, tmp_path / "m.onnx")
    assert detect(audio)
    assert_same_events(hf_bsed.load(tmp_path / "m.onnx")(audio), detect(audio), 1e-3, 1e-3)


def test_a_member_learns_only_from_its_own_windows():
    def gradients(windows):
        learner = Learner(tiny_model(ensemble_size=2), Recipe(filter_probability=0)).train()
        learner(windows, torch.tensor([64_000] * 2), torch.tensor([[[0, 1.0, 2.0]]] * 2), []).backward()
        return [member.widen.weight.grad for member in learner.members]

    a, b, c = torch.randn(3, 64_000, generator=torch.Generator().manual_seed(0))
    before, after = gradients(torch.stack([a, b])), gradients(torch.stack([a, c]))
    assert torch.equal(before[0], after[0]) and not torch.equal(before[1], after[1])


@given(*[st.integers(1, 3)] * 4, st.integers(9, 12))
def test_every_example_goes_to_one_member_once(members, processes, passes, steps, batch_size):
    recipe = Recipe(steps=steps, batch_size=batch_size, gradient_accumulation=passes)
    seen = [[] for _ in range(members)]
    for process in range(processes):
        for numbers in _batch_numbers(recipe, 0, process, processes, members):
            for own, share in zip(seen, torch.tensor(numbers).chunk(members), strict=True):
                own += share.tolist()
    assert [n for own in seen for n in sorted(own)] == list(range(members * steps * batch_size))


@pytest.mark.parametrize(("settings", "origins"), [({}, [0, 1]), ({"ensemble_size": 3}, [0, 1, 0])])
@pytest.mark.parametrize("frozen", [False, True])
def test_fine_tuning_deals_out_the_members(pair, tmp_path, settings, origins, frozen):
    model = hf_bsed.train(corpus(8), tmp_path, start_from=pair, freeze_encoder=frozen, **STILL, **settings)
    base = hf_bsed.load(pair).model.encoder.members
    for member, origin in zip(model.encoder.members, origins, strict=True):
        torch.testing.assert_close(member.widen.weight, base[origin].widen.weight)


def test_only_ensembles_need_the_second_format():
    assert [hf_bsed.BsedConfig(ensemble_size=size).format_version for size in (1, 2)] == [1, 2]
    with pytest.raises(hf_bsed.BsedError, match="ensemble_size"):
        hf_bsed.BsedConfig(ensemble_size=0)
