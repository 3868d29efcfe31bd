"""The steps between the corpus and the bundled model."""

import functools
import sys
import time

import pytest
import torch
from support import ROOT, TINY, corpus, event, render, tiny_model

import hf_bsed
from hf_bsed.training.run import run

sys.path.insert(0, str(ROOT / "scripts"))

from build_default_model import RECIPE, with_labels
from corpus.collage import Collages
from corpus.labels import YAMNET_CLASSES
from corpus.learner import TaughtLearner
from corpus.tagging import with_tagger


class Teacher(torch.nn.Module):
    """Hears a bark throughout."""

    labels = [next(iter(YAMNET_CLASSES[label])) for label in ("Bark", "Cough")]

    def forward(self, windows, every):
        return torch.tensor([0.9, 0.0]).expand(len(windows), (windows.shape[1] - 15_600) // (7680 * every) + 1, 2)


def test_a_teacher_raises_a_label_that_the_scenes_lack(tmp_path):
    rows = [
        {**row, "events": [{**e, "label": "Cough"} for e in row["events"]], "role": "event"}
        if row["events"]
        else {**row, "role": "other", "source_label": "hiss"}
        for row in corpus(48)
    ]
    rows.append({**rows[1], "filename": "b.wav", "events": [event("Bark", 0, 0.1)], "weight": 1e-6})
    settings = {**TINY, "steps": 120, "warmup_steps": 2, "learning_rate": 1e-2, "validation_fraction": 0}
    settings |= {"start_from": None, "batch_size": 2, "num_workers": 0}
    clips = [{"weight": 1, "group": row["filename"], **row} for row in rows]
    run(rows, tmp_path, RECIPE, settings, time.monotonic(), functools.partial(TaughtLearner, Teacher(), clips))
    frames = hf_bsed.load(tmp_path).frames(render([], 4))
    bark, cough = (frames.presence[:, list(frames.labels).index(label)].mean() for label in ("Bark", "Cough"))
    assert bark > 0.5 > cough


def test_collages_say_which_labels_they_hold():
    tone = torch.sin(torch.arange(16_000) * torch.pi / 8).numpy()  # 1 kHz
    clips = [
        {"audio": {"array": tone}, "events": [event("Alarm", 0, 1)], "role": "event"},
        {"audio": {"array": render([], 1)}, "events": [], "role": "background"},
    ]
    torch.manual_seed(0)
    windows, holds = Collages([{**c, "group": c["role"], "weight": 1} for c in clips], ["Alarm", "Bark"], 32_000)(64)
    assert windows.shape == (64, 32_000)
    assert windows.abs().amax(1).min() > 0.01
    assert windows.abs().max() <= 1
    power = torch.fft.rfft(windows)[:, 300:].abs().square()
    is_tonal = power.topk(50).values.sum(1) > 0.3 * power.sum(1)
    assert not holds[:, 1].any()
    assert is_tonal[holds[:, 0]].float().mean() > 0.6 > 3 * is_tonal[~holds[:, 0]].float().mean()


def test_dropping_a_label_leaves_the_others_as_they_were():
    model, audio = tiny_model(tagger_size=8), render([event("beep", 1, 2)], 4)
    torch.nn.init.normal_(model.tagger.output.weight)
    kept = hf_bsed.load(with_labels(model, ["buzz"]))(audio, threshold=0)
    assert kept
    assert kept == [pytest.approx(e, abs=1e-5) for e in hf_bsed.load(model)(audio, threshold=0, labels="buzz")]


def test_the_tagger_follows_the_best_of_a_label_s_classes():
    model = tiny_model()
    width = model.encoder.width
    head = torch.nn.Sequential(torch.nn.Linear(width, 600), torch.nn.ReLU(), torch.nn.Linear(600, 3))
    members, stretches = torch.tensor([[True, False, True], [False, True, False]]), 4 * torch.randn(2000, width)
    found = with_tagger(model, {**head.state_dict(), "members": members}, stretches, 300).tagger.logits(stretches)
    classes = head(stretches)
    for own, expected in zip(found.T, (classes[:, [0, 2]].amax(1), classes[:, 1]), strict=True):
        assert torch.corrcoef(torch.stack([own, expected]))[0, 1] > 0.95
