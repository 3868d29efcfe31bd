"""The scenes and the training of the boundary network and of the voice network, on generated recordings."""

import functools
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from support import write_wav

from hf_bsed.nn.boundaries import BoundaryNetwork
from hf_bsed.nn.voices import VoiceNetwork

sys.path.insert(0, str(Path(__file__).parents[2] / "scripts"))

from boundaries.bank import build_bank
from boundaries.curves import simulate_logits
from boundaries.mixing import Mixer
from boundaries.recorded import clips
from boundaries.scenes import NUM_LABELS, Planner
from boundaries.training import train
from voices import training as voice_training
from voices.scenes import NO_ROLE, VoicePlanner

ROWS = [
    ("esc50/dog.wav", "event", "Bark", "dog", "fs1", "CC0"),
    ("esc50/rain.wav", "background", "", "rain", "fs2", "CC-BY"),
    ("esc50/unfree.wav", "event", "Bark", "dog", "fs3", "CC-BY-NC"),
    ("esc50/tested.wav", "event", "Bark", "dog", "fs4", "CC0"),
    ("sesa/untraced.wav", "event", "Bark", "dog", "5", "CC-BY-4.0"),
]


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    noise = np.random.default_rng(0).normal(0, 0.1, 32_000)
    for name, role, *_ in ROWS:
        (folder / "audio" / name).parent.mkdir(parents=True, exist_ok=True)
        gain = np.where(abs(np.arange(32_000) - 12_000) < 2000, 1, 0.003) if role == "event" else 1
        write_wav(folder / "audio" / name, noise * gain, 16_000)
    header = "filename\trole\tlabel\tsource_label\tgroup\tlicence\tcredit\n"
    (folder / "clips.tsv").write_text(header + "".join("\t".join([*row, "someone\n"]) for row in ROWS))
    (folder / "spans.tsv").write_text("filename\tonset\toffset\tevent_label\nesc50/dog.wav\t0.6\t0.9\tBark\n")
    (folder / "held_out.tsv").write_text("group\tcredit\nfs4\tsomeone\n")
    return list(clips(folder / "clips.tsv", folder / "held_out.tsv"))


@pytest.fixture(scope="module")
def bank(recordings):
    return build_bank(recordings, 25, 1)


def test_only_free_clips_that_no_test_shares_are_used(recordings):
    kinds = {Path(recording.path).stem: recording.kinds for recording in recordings}
    assert kinds == {"dog": ["animal", "everyday"], "rain": ["steady"]}


def test_targets_and_curves_follow_the_named_sources(bank):
    torch.manual_seed(0)
    plan, targets = Planner(bank.voices).batch(np.random.default_rng(0), 24, 800)
    power, clarity = Mixer(bank.levels, torch.device("cpu"))(plan.mix)
    assert power.isfinite().all()
    assert (power >= 0).all()
    parts, wholes = targets.presence.unbind(-1)
    sounds = (plan.named.float() @ (plan.rows > 0).float()).flatten(0, 1)[:, ::2] > 0
    assert sounds[parts].float().mean() > 0.98
    assert wholes[parts].float().mean() > 0.99

    logits = simulate_logits(plan, clarity).flatten(0, 1)
    windows = plan.windows.repeat_interleave(NUM_LABELS, 0)
    times = torch.arange(400) * 0.02
    holds = ((windows[..., :1] < times) & (times < windows[..., 1:]) & wholes[:, None]).any(-1)
    assert logits[holds].mean() > logits[~holds & (windows[..., 1] > 0)].mean() + 2


@pytest.mark.parametrize("seed", range(3))
def test_a_voice_is_paired_with_itself_in_other_scenes_and_never_set_against_itself(bank, seed):
    torch.manual_seed(seed)
    batch = VoicePlanner(bank).batch(np.random.default_rng(seed), 12, 5)
    power, clarity = Mixer(bank.levels, torch.device("cpu"))(batch.mix, batch.shifts)
    anchors, is_like, is_unlike = voice_training.pairs(batch, clarity)
    assert power.isfinite().all()
    assert len(anchors) > (batch.roles != NO_ROLE).sum() / 2
    is_same = batch.roles[anchors, None] == batch.roles
    assert is_like.any(1).float().mean() > 0.9
    assert not (is_like & ~is_same).any()
    assert not (is_like & (batch.scenes[anchors, None] == batch.scenes)).any()
    assert not (is_unlike & is_same).any()


@pytest.mark.parametrize(
    ("make", "run"),
    [
        (lambda: BoundaryNetwork(16, 16, 16, 4), functools.partial(train, batch_size=3)),
        (lambda: VoiceNetwork(16, 8, [1]), voice_training.train),
    ],
)
def test_training_moves_the_weights(bank, make, run):
    network = make()
    before = [weight.detach().clone() for weight in network.parameters()]
    assert run(network, bank, seconds=0.05) >= 3
    after = list(network.parameters())
    assert all(weight.isfinite().all() for weight in after)
    assert np.mean([not torch.equal(old, new) for old, new in zip(before, after, strict=True)]) > 0.9
