"""The steps between the corpus and the bundled model."""

import sys

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import RATE, ROOT, event, render, tiny_model

import hf_bsed
from hf_bsed.nn.tagger import Tagger

sys.path.insert(0, str(ROOT / "scripts"))

from bundled import gates
from bundled.blending import blended
from bundled.collage import Collages
from bundled.distillation import NUM_CLASSES, NUM_PATCHES, DistillationData, DistillationWriter
from bundled.finishing import passing, with_labels
from bundled.held_out import held_out_precision
from bundled.learner import without_look_alikes
from bundled.rounds import Round
from bundled.split import split
from bundled.tagging import calibrate, exempt, with_tagger
from bundled.training import train
from corpus.labels import LABELS

SMALL = {"channels": [4, 8, 8, 8], "depths": [0, 0, 0, 0], "hidden_size": 8}


def row(group, label="Cough", licence="CC0", source="source", role="event"):
    return {"group": group, "label": label, "licence": licence, "source": source, "role": role}


def hear_barks(windows):
    heard = torch.full((len(windows), NUM_PATCHES, NUM_CLASSES), 1e-4)
    heard[..., LABELS.index("Bark")] = 0.9
    return heard


@pytest.fixture(scope="module")
def writer():
    clips = [
        ("event", [event("Cough", 0.2, 0.8)], render([event("beep", 0.2, 0.8)], 1)),
        ("background", [], render([], 3)),
        ("unlabelled", [], render([event("buzz", 0, 1)], 1)),
    ]
    rows = [
        {"audio": {"array": sound, "sampling_rate": RATE}, "filename": role, "events": events}
        | {"role": role, "group": role, "weight": 1, "is_timed": False}
        for role, events, sound in clips
    ]
    return DistillationWriter(rows, [], hear_barks)


def test_a_file_of_pairs_is_fixed_by_its_number(writer, tmp_path):
    for name, number in ("a", 1), ("b", 2), ("c", 1):
        writer.write(tmp_path / name, number, 4)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "c").read_bytes() != (tmp_path / "b").read_bytes()
    pairs = DistillationData([tmp_path / "a", tmp_path / "b"])
    assert sorted(pairs[number].slot for number in range(8, 16)) == list(range(8))
    assert {e["label"] for number in range(8) for e in pairs[number].events} == {"Cough"}


def test_the_teachers_raise_a_label_that_the_scenes_lack(writer, tmp_path):
    writer.write(tmp_path / "distillation_pairs", 0, 12)
    members = torch.eye(len(LABELS), NUM_CLASSES, dtype=torch.bool)
    changes = {"encoder_options": SMALL, "steps": 60, "warmup_steps": 2, "batch_size": 2, "mixed_precision": "no"}
    train(
        DistillationData([tmp_path / "distillation_pairs"]),
        members,
        tmp_path,
        {**changes, "head_learning_rate": 0.1, "device": "cpu"},
    )
    presence = hf_bsed.load(tmp_path).frames(render([], 10)).presence.mean(0)
    assert presence[LABELS.index("Bark")] > 0.5 > presence[LABELS.index("Meow")]

    train(
        DistillationData([tmp_path / "distillation_pairs"]),
        members,
        tmp_path / "next",
        {**changes, "steps": 2, "device": "cpu"},
        tmp_path,
    )
    later = hf_bsed.load(tmp_path / "next")
    assert later.frames(render([], 10)).presence.mean(0)[LABELS.index("Bark")] > 0.5
    assert later.model.config.card["settings"]["steps"] == 62


def test_the_teachers_word_on_a_label_does_not_count_beside_its_look_alike_alone():
    windows = [{"Siren"}, {"Siren", "Alarm"}, {"Bark"}]
    holds = torch.tensor([[label in window for label in LABELS] for window in windows])
    scores = without_look_alikes(torch.ones(3, 4, len(LABELS)), holds, {"Alarm": ("Doorbell", "Siren")})
    assert (scores == 0).nonzero().tolist() == [[0, patch, LABELS.index("Alarm")] for patch in range(4)]


def test_a_blend_leans_to_the_later_round_and_keeps_its_counters():
    blend = blended({"w": torch.zeros(1), "n": torch.tensor(1)}, {"w": torch.ones(1), "n": torch.tensor(9)})
    assert 0.5 < blend["w"] < 1
    assert blend["n"] == 9


def test_a_round_shifts_weight_to_recorded_clips_within_each_label():
    rows = [row("a", "Rain"), row("b", "Rain", source="synthesis"), row("c", "Cough")]
    rows = [{**clip, "weight": 2} for clip in rows]
    assert Round(range(1)).weighted(rows) == rows
    weighted = Round(range(1), generated_weight=0.25, main_weight=1.5).weighted(rows)
    assert [clip["weight"] for clip in weighted] == pytest.approx([3.2, 0.8, 3])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(0.5, 10), st.floats(0, 0.9))
def test_a_gate_opens_for_short_events_and_cuts_long_ones(seed, seconds, place):
    rng = np.random.default_rng(seed)
    short = event("Cough", place * seconds, (place + 0.1) * seconds)
    spans = gates.openings(seconds, [short, event("Rain", 0, 10)], rng)
    assert gates.heard_through([short], spans) == [pytest.approx(short)]
    assert [(e["start"], e["end"]) for e in gates.heard_through([event("Rain", 0, 10)], spans)] == spans
    gains = gates.gains(spans, int(seconds * RATE), rng)
    assert (gains > 0.03).sum() <= sum(end - start for start, end in spans) * RATE + 2 * len(spans)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(
        st.builds(
            row,
            st.sampled_from("abcdefghijkl"),
            st.sampled_from(["Cough", "Bark"]),
            st.sampled_from(["CC0", "CC-BY-4.0", "CC-BY-NC", "CC-BY-3.0 (unverified)"]),
            st.sampled_from(["source", "synthesis"]),
        )
    )
)
def test_nothing_is_fitted_to_non_commercial_audio_and_no_recording_is_in_two_parts(rows):
    parts = split(rows)
    assert {clip["licence"] for clip in parts.training + parts.held_out} <= {"CC0", "CC-BY-4.0"}
    groups = [{clip["group"] for clip in part} for part in parts]
    assert sum(map(len, groups)) == len({clip["group"] for clip in rows})


def test_a_label_of_few_recordings_still_has_three_to_be_judged_on():
    parts = split([row(f"a{n}") for n in range(8)] + [row("b", licence="CC-BY-NC")])
    assert [len(part) for part in parts] == [6, 2, 1]


def test_one_rule_chooses_the_labels():
    assert passing({"Speech": (0.59, 50), "Rain": (0.6, 3), "Doorbell": (1.0, 2)}) == ["Rain"]


def test_a_source_recording_counts_once_with_its_best_clip():
    def pipe(scores, threshold):
        return [[{"label": "beep", "score": score}] for score in scores]

    pipe.model = tiny_model()
    clips = [("a", "beep", 0.9), ("a", "beep", 0.1), ("b", "", 0.5), ("c", "beep", 0.4)]
    found = held_out_precision(pipe, [{**row(group, label), "audio": score} for group, label, score in clips])
    assert found["beep"] == pytest.approx(((1 + 2 / 3) / 2, 2))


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


def test_a_calibrated_tagger_lets_the_same_share_of_every_label_through():
    torch.manual_seed(0)
    tagger, stretches, truth = Tagger(4, 8, 3), torch.randn(600, 5, 4), torch.rand(600, 3) < torch.tensor([0.5, 0.3, 0])
    torch.nn.init.normal_(tagger.output.weight)
    tagger.output.bias.data = torch.tensor([9.0, -9.0, 0.0])
    calibrate(tagger, stretches, truth)
    is_through = tagger.logits(stretches).amax(1) > 0
    assert ((is_through & truth).sum(0) / truth.sum(0))[:2].tolist() == pytest.approx([0.65, 0.65], abs=0.02)
    assert tagger.output.bias.isfinite().all()
    exempt(tagger, 1)
    assert (tagger(stretches).amin((0, 1)) > 0.999).tolist() == [False, True, False]
