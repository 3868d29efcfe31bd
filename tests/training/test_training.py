import logging
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import torch
from support import (
    ROOT,
    SMALL,
    TINY,
    TINY_FLAGS,
    corpus,
    event,
    plan,
    python,
    render,
    tiny_model,
    two_processes,
    write_corpus,
    write_wav,
)

import hf_bsed
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.evaluation.operating_points import choose_thresholds
from hf_bsed.training.learner import Learner
from hf_bsed.training.loop import Loop
from hf_bsed.training.optimizer import build_optimizer
from hf_bsed.training.pitch import differ_only_in_pitch
from hf_bsed.training.plan import choose_timing
from hf_bsed.training.recipe import Recipe, load_recipe, recipe_names
from hf_bsed.training.schedule import Progress, Schedule
from hf_bsed.training.store import AudioStore
from hf_bsed.training.validation import THRESHOLDS, _counts


def same_weights(first, second, **tolerance):
    first, second = (hf_bsed.load(folder).model.state_dict() for folder in (first, second))
    torch.testing.assert_close(first, second, **(tolerance or {"atol": 0, "rtol": 0}))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_corpus(tmp_path_factory.mktemp("corpus"), 24)


def test_a_tiny_model_really_learns(trained):
    report = hf_bsed.evaluate(trained, corpus(30, seed=1))
    assert report["psds1"] > 0.9
    assert report["collar_f1"] > 0.85
    config = hf_bsed.BsedConfig.from_pretrained(trained)
    assert config.thresholds.keys() == {"epn", "csebb", "median"}
    assert config.csebb.keys() == config.median_length.keys() == {"beep", "buzz"}
    assert "model-index" in (trained / "README.md").read_text()
    assert not (trained / "checkpoint.pt").exists()


@pytest.mark.slow
def test_a_killed_run_resumes_exactly(folder, tmp_path, cli):
    flags = [*TINY_FLAGS, "--steps=60", "--set=save_steps=7", "--set=ema_decay=0.9", "--set=mix_probability=0.5"]
    command = [sys.executable, "-c", "import torch; torch.set_num_threads(1); import hf_bsed.__main__"]
    with subprocess.Popen([*command, "train", folder, "--output", tmp_path / "killed", *flags]) as process:
        while not (tmp_path / "killed" / "checkpoint.pt").exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    status, _, errors = cli("train", folder, "--output", tmp_path / "killed", *flags, "--seed=1")
    assert status == 1
    assert "other seed" in errors
    assert "Resuming at step" in cli("train", folder, "--output", tmp_path / "killed", *flags)[2]
    assert "Validation: PSDS1" in cli("train", folder, "--output", tmp_path / "whole", *flags)[1]
    same_weights(tmp_path / "killed", tmp_path / "whole")


@pytest.mark.slow
def test_two_processes_train_one_model(folder, tmp_path, cli):
    """Two processes see what two accumulated passes see, so they reach the same weights."""
    flags = [*TINY_FLAGS, "--steps=4", "--set=optimizer=adamw", "--set=evaluations=1"]
    flags += [f"--set={name}_probability=0" for name in ("filter", "mask", "warp")]  # each process draws its own
    output = two_processes("-m", "hf_bsed", "train", folder, "--output", tmp_path / "two", *flags)
    assert output.count("Validation: PSDS1") == 1
    cli("train", folder, "--output", tmp_path / "passes", *flags, "--set=gradient_accumulation=2")
    first, second = (dict(hf_bsed.load(tmp_path / name).model.named_parameters()) for name in ("two", "passes"))
    torch.testing.assert_close(first, second, atol=1e-4, rtol=0)


def test_no_validation_mixed_precision_and_a_bad_file(folder, tmp_path, caplog):
    rows = [*corpus(8), {"audio": b"not audio", "filename": "bad.wav", "events": [event("beep", 0, 1)]}]
    model = hf_bsed.train(rows, tmp_path, **TINY, steps=2, validation_fraction=0, mixed_precision="bf16")
    assert model.config.thresholds is None
    assert "bad.wav" in caplog.text
    assert all(weight.dtype == torch.float32 and weight.isfinite().all() for weight in model.parameters())


def test_the_best_evaluation_is_kept_and_trackers_see_it(tmp_path, monkeypatch):
    from accelerate import Accelerator

    scores, weights, logged = iter([0.2, 0.9, 0.89]), [], []
    original = Loop.evaluate

    def evaluate(self, *arguments):
        self.validate = lambda model: next(scores)
        weights.append(self.learner.model.start_head.weight.detach().clone())
        original(self, *arguments)

    monkeypatch.setattr(Loop, "evaluate", evaluate)
    monkeypatch.setattr(Accelerator, "log", lambda self, values, step: logged.append(values))
    model = hf_bsed.train(corpus(16), tmp_path, **TINY, steps=6, evaluations=3, ema_decay=0)
    assert torch.equal(model.start_head.weight, weights[1])
    assert {"validation_psds1": 0.9} in logged
    losses = next(values for values in logged if "loss" in values)
    terms = [losses[f"loss_{term}"] for term in ("presence", "boundary", "iou")]
    assert sum(terms) == pytest.approx(losses["loss"], rel=1e-4)
    assert model.config.card["settings"]["weights_from_step"] == 4


def test_fine_tuning_keeps_known_labels_and_shortens_frames(trained, tmp_path):
    events = [
        event(label, start, start + 0.05) for start, label in zip((0.2, 0.5, 0.8), ("buzz", "a", "a"), strict=True)
    ]
    rows = [{"audio": {"array": render(events, 1), "sampling_rate": 16_000}, "events": events}] * 4
    rates = {"learning_rate": 1e-9, "proposal_learning_rate": 1e-9}
    model = hf_bsed.train(rows, tmp_path, start_from=trained, steps=1, batch_size=2, **rates)
    base = hf_bsed.load(trained).model
    assert (model.config.labels, model.config.frame_length) == (["a", "buzz"], 0.01)
    torch.testing.assert_close(model.start_head.weight[1], base.start_head.weight[1])
    torch.testing.assert_close(model.encoder.widen.weight, base.encoder.widen.weight)


def test_fixed_frames_that_are_too_long_are_reported(caplog):
    recordings = recordings_of([{"audio": "a.wav", "events": [event("a", 0, 0.03)]}])
    assert choose_timing(Recipe(encoder="beats"), recordings, 16_000, None).frame_length == 0.04
    assert "Boundaries will be coarse" in caplog.text


@pytest.mark.parametrize(("pitches", "expected"), [((1000, 1100), True), ((1000, 3000), False), ((1000, None), False)])
def test_near_tones_are_not_varied_in_pitch(pitches, expected):
    time, rows = np.arange(3200) / 16_000, []
    for number in range(8):
        pitch = pitches[number % 2] or 900 + 60 * number
        rows.append({"audio": np.sin(2 * np.pi * pitch * time), "events": [event(str(number % 2), 0, 0.2)]})
    assert differ_only_in_pitch(AudioStore(recordings_of(rows), 16_000)) == expected


def test_a_given_weight_decay_acts_on_new_branches_and_spares_kept_labels():
    kept = plan(keep_labels=True, weight_decay=0.3)
    groups = build_optimizer(Learner(tiny_model(), kept), kept).param_groups
    decays = {name: group["weight_decay"] for group in groups for name in group["param_names"]}
    assert (decays["model.encoder.widen.weight"], decays["model.start_head.weight"]) == (0.3, 0)


def test_a_stopped_run_resumes_with_more_accumulation(tmp_path, monkeypatch):
    settings, save = {**TINY, "steps": 4, "save_steps": 2, "evaluations": 1}, Loop._save

    def stop(self):
        save(self)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Loop, "_save", stop)
        hf_bsed.train(corpus(6), tmp_path, **settings)
    model = hf_bsed.train(corpus(6), tmp_path, **settings, gradient_accumulation=2)
    assert model.config.card["settings"]["gradient_accumulation"] == 2


def test_a_tracker_that_is_not_installed_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr("accelerate.tracking.get_available_trackers", list)
    with pytest.raises(hf_bsed.BsedError, match="pip install tensorboard"):
        hf_bsed.train(corpus(2), tmp_path, report_to="tensorboard")


@pytest.mark.parametrize("names", [("a", "b"), ("a", "a")])
def test_all_audio_folders_count(tmp_path, cli, names):
    flags = []
    for site, name in zip(("pond", "wood"), names, strict=True):
        write_wav(tmp_path / site / f"{name}.wav", render([event("beep", 1, 2)], 3))
        hf_bsed.write_labels({f"{name}.wav": [event(site, 1, 2)]}, tmp_path / f"{site}.tsv")
        flags = [tmp_path / f"{site}.tsv", *flags[:1], f"--audio-dir={tmp_path / site}", *flags[1:]]
    status, _, errors = cli("train", *flags, *TINY_FLAGS, "--steps=1", "--output", tmp_path / "m")
    assert status == 0
    assert "pond (1), wood (1)" in errors


def test_a_frozen_encoder_runs_once_for_each_window(trained, tmp_path, monkeypatch):
    encoder, seen = type(hf_bsed.load(trained).model.encoder), []
    trunk = encoder.trunk
    monkeypatch.setattr(encoder, "trunk", lambda self, features: seen.append(len(features)) or trunk(self, features))
    rows = [row for row in corpus(20) if len(row["audio"]["array"]) <= 64_000]
    model = hf_bsed.train(rows, tmp_path, start_from=trained, freeze_encoder=True, steps=9, validation_fraction=0)
    assert sum(seen) == len(rows)
    torch.testing.assert_close(model.encoder.state_dict(), hf_bsed.load(trained).model.encoder.state_dict())


def test_thresholds_for_a_precision_and_a_warning_where_there_is_none(caplog):
    scores = np.array([0.9, 0.8, 0.7, 0.5, 0.3, 0.1])
    counts = {
        "good": _counts(scores, np.array([1, 1, 1, 0, 1, 0]) > 0, 4),
        "poor": _counts(scores, scores == 0.1, 9),
    }
    assert choose_thresholds(counts, ["good", "poor"], THRESHOLDS, 0.9)["good"] == 0.52
    assert "precision of 0.9 on the validation data for: poor (0.17)" in caplog.text
    assert "good" not in caplog.text
    choose_thresholds(counts, ["good", "poor"], THRESHOLDS)
    assert "low precision on the validation data: poor" in caplog.text


def test_rates_by_layer_and_over_time():
    recipe = plan(learning_rate=1.0, head_learning_rate=2.0, layer_decay=0.5, steps=110, warmup_steps=10)
    groups = build_optimizer(Learner(tiny_model(), recipe), recipe).param_groups
    rates = {name.removeprefix("model."): group["peak_lr"] for group in groups for name in group["param_names"]}
    assert rates["encoder.stages.1.entry.0.weight"] == 2 * rates["encoder.stages.0.entry.0.weight"] < 1
    assert (rates["start_head.weight"], rates["proposals.output.weight"]) == (2.0, recipe.proposal_learning_rate)
    factors = [Schedule(recipe, Progress(step), 0).rate_factor() for step in range(110)]
    assert factors[:10] == sorted(factors[:10])
    assert factors[10:] == sorted(factors[10:], reverse=True)
    assert (max(factors), factors[60], factors[-1]) == pytest.approx((1, 0.5, 0), abs=0.03)


def test_the_summary_warns_of_likely_slips(tmp_path, caplog):
    caplog.set_level(logging.INFO, "hf_bsed")
    write_wav(tmp_path / "a.wav", render([], 3))
    (tmp_path / "a.txt").write_text("0\t1\tdog\n2\t9\tDog\n")
    hf_bsed.train(hf_bsed.load_dataset(tmp_path), tmp_path / "m", **TINY, steps=1)
    for words in ("Too few examples", "2 events of 1 labels", "past the end", "too little data"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("stepz: 3", "steps"),
        ("steps: many", "valid integer"),
        ("steps: -1", "cannot be"),
        ("extends: r.yaml", "itself"),
    ],
)
def test_mistakes_in_a_recipe_are_named(tmp_path, content, message):
    (tmp_path / "r.yaml").write_text(content)
    with pytest.raises(hf_bsed.BsedError, match=rf"r\.yaml.*{message}"):
        load_recipe(tmp_path / "r.yaml")


@pytest.mark.slow
@pytest.mark.parametrize("name", recipe_names())
def test_every_recipe_takes_real_steps(name, tmp_path):
    recipe = load_recipe(name)
    labels = [own[0] for own in recipe.classes.values()] if recipe.classes else ["a", "b"]
    rows = [{**row, "events": [event(labels[i % 2], 0.2, 1.0)]} for i, row in enumerate(corpus(10))]
    small = {"steps": 2, "batch_size": 2, "num_workers": 0, "warmup_steps": 1, "evaluations": 1, "validation_scenes": 4}
    if recipe.start_from or recipe.encoder_weights:
        base = tiny_model(encoder=recipe.encoder, encoder_options=SMALL[recipe.encoder], window_length=None)
        base.save_pretrained(tmp_path / "base")
        small |= {"start_from": tmp_path / "base", "encoder_options": None}
    model = hf_bsed.train(rows, tmp_path / "m", name, **small)
    assert model.config.encoder == recipe.encoder
    assert model.config.decoder == "epn"
    assert (model.start_head.bias != -4).any()
    assert hf_bsed.load(tmp_path / "m")(rows[0]["audio"], threshold=0)


@pytest.mark.slow
def test_the_comparison_and_the_sweep_run_and_resume(folder, tmp_path):
    flags = [*TINY_FLAGS, "--set=steps=2", "--set=evaluations=1"]
    compare = [ROOT / "scripts" / "compare_methods.py", folder, folder, "--output", tmp_path, "--seeds=1", *flags]
    python(*compare, "--only", "ours")
    first = (tmp_path / "shared-0" / "model.safetensors").stat().st_mtime_ns
    tables = python(*compare)
    assert tables.count("| PSDS1 |") == 3
    assert "| - " not in tables
    assert (tmp_path / "shared-0" / "model.safetensors").stat().st_mtime_ns == first
    grid = ["--learning-rates", 1e-3, "--iou-weights", 0.5, 2]
    assert (
        len(python(ROOT / "scripts" / "sweep.py", folder, "--output", tmp_path / "sweep", *grid, *flags).splitlines())
        == 4
    )


@pytest.mark.slow
def test_workers_survive_the_garbage_that_decoding_leaves(tmp_path):
    program = """
import gc, signal, sys
import hf_bsed
from hf_bsed.core.bundled import EXAMPLE
from hf_bsed.training.sampling.windows import RecordingWindows

def collecting(self, number, get=RecordingWindows.__getitem__):
    signal.alarm(60)  # ends a worker that hangs
    gc.collect()
    return get(self, number)

RecordingWindows.__getitem__ = collecting
gc.disable()
rows = [{"audio": EXAMPLE, "events": [{"label": "a", "start": 1, "end": 2}]}]
hf_bsed.train(rows, sys.argv[1], steps=1, batch_size=1, num_workers=1, validation_fraction=0)
"""
    python("-c", program, tmp_path)
    assert (tmp_path / "model.safetensors").exists()
