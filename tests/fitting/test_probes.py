"""Learning labels with a linear probe, and the model that results."""

import json
import logging
import re
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression
from support import TINY, assert_same_events, corpus, write_corpus, write_wav
from tiny_classifiers import HIGH, LOW, PITCHES, RATE, calls, onnx_classifier
from transformers import AutoModel, pipeline

import hf_bsed
from hf_bsed.core.bundled import FINDER
from hf_bsed.detection.backends.onnx import OnnxBackend
from hf_bsed.fitting import regression

TRAINING = calls(16)
TEST = calls(6, seed=1)


def examples(labels=tuple(PITCHES)):
    return [
        {**row, "events": row["events"][:1], "checked": True}
        for number, label in enumerate(labels)
        for row in calls(3, 10 + number, [label])
    ]


def has_the_finders_weights(folder):
    return (folder / "model.safetensors").read_bytes() == (FINDER / "model.safetensors").read_bytes()


@pytest.fixture
def model(classifier, tmp_path):
    hf_bsed.train(examples(), tmp_path / "model", classifier=classifier)
    return tmp_path / "model"


@pytest.mark.parametrize("kind", ["examples", "tags", "times", "examples without a classifier"])
def test_each_kind_of_source_needs_no_gradient_step(kind, classifier, tmp_path, caplog):
    tags = [{**row, "events": None, "tags": [e["label"] for e in row["events"]]} for row in TRAINING]
    rows = {"tags": tags, "times": TRAINING}.get(kind) or examples()
    with caplog.at_level(logging.INFO, "hf_bsed"):
        hf_bsed.train(rows, tmp_path / "m", classifier=None if "without" in kind else classifier)
    assert "No network is trained" in caplog.text
    assert has_the_finders_weights(tmp_path / "m")
    assert isinstance(hf_bsed.Detector(tmp_path / "m").backend, OnnxBackend)
    report = hf_bsed.evaluate(tmp_path / "m", TEST)
    assert report["average_precision"] > 0.95
    assert report["collar_f1"] > 0.8


def test_sounds_that_the_finder_does_not_time_get_a_network(classifier, tmp_path, caplog, monkeypatch):
    rows = [{**row, "events": [{**e, "end": e["start"] + 0.9} for e in row["events"]]} for row in TRAINING]
    monkeypatch.setattr("hf_bsed.training.plan._steps", lambda *_: 2)
    with caplog.at_level(logging.INFO, "hf_bsed"):
        config = hf_bsed.train(rows, tmp_path / "m", classifier=classifier).config
    assert "times 0 of 64 given events. So a network is trained" in caplog.text
    assert config.labels == sorted(PITCHES)
    assert not config.settings.probe.names_events


def test_a_starting_model_keeps_its_boundaries_and_its_other_labels(trained, detect, classifier, tmp_path):
    rows = [{**row, "events": [e for e in row["events"] if e["label"] == "buzz"]} for row in corpus(30)]
    hf_bsed.train(rows, tmp_path / "m", classifier=classifier, start_from=trained, keep_labels=True)
    audio = corpus(4, seed=1)[3]["audio"]
    after = hf_bsed.load(tmp_path / "m")
    assert_same_events(after(audio, labels="beep"), detect(audio, labels="beep"))
    spans = [[(e["start"], e["end"]) for e in pipe(audio, labels="buzz")] for pipe in (after, detect)]
    assert spans[0]
    assert spans[0] == spans[1]


def test_settings_of_a_network_ask_for_one(classifier, tmp_path):
    config = hf_bsed.train(TRAINING, tmp_path / "m", classifier=classifier, steps=2, **TINY).config
    assert config.labels == sorted(PITCHES)
    assert "secret" not in (tmp_path / "m/config.json").read_text()


def test_a_correction_runs_no_classifier_again_and_keeps_the_other_labels(classifier, tmp_path, windows):
    unlabelled = [{**row, "events": [], "checked": True} for row in TRAINING]
    hf_bsed.train([examples([LOW, HIGH]), unlabelled], tmp_path / "first", classifier=classifier)
    checks = []
    for row in TRAINING:
        middle = [e for e in row["events"] if e["label"] == "middle"][:1]
        checks.append({**row, "events": middle, "absent": [{**e, "label": LOW} for e in middle], "checked": True})
    windows.clear()
    hf_bsed.train(checks, tmp_path / "second", start_from=tmp_path / "first", keep_labels=True)
    assert not windows
    assert hf_bsed.evaluate(tmp_path / "second", TEST)["average_precision"] > 0.95


def test_a_label_can_join_the_classifiers_own(classifier, tmp_path):
    rows = [examples(["middle"]), [{**row, "events": [], "checked": True} for row in calls(4, labels=(LOW, HIGH))]]
    hf_bsed.train(rows, tmp_path / "m", start_from="calls", classifier=classifier, keep_labels=True)
    assert hf_bsed.evaluate(tmp_path / "m", TEST)["collar_f1"] > 0.9


@pytest.mark.parametrize("name", ["High Piper", "avis alta", "Avis alta_Hoher Pfeifer"])
def test_examples_under_another_name_for_a_label_correct_that_label(name, classifier, tmp_path):
    rows = [{**row, "events": [{**e, "label": name} for e in row["events"]]} for row in examples([HIGH])]
    unlabelled = [{**row, "events": [], "checked": True} for row in calls(4, labels=(LOW, "middle"))]
    hf_bsed.train([rows, unlabelled], tmp_path / "m", start_from="calls", classifier=classifier, keep_labels=True)
    detect = hf_bsed.Detector(tmp_path / "m")
    assert detect.labels == [LOW, HIGH]
    assert [e["label"] for e in detect(calls(1, 5, [HIGH])[0]["audio"])] == [HIGH] * 4


def test_sources_that_spell_a_species_in_two_ways_give_one_label(classifier, tmp_path):
    halves = [{**row, "events": [{**e, "label": "High Piper"} for e in row["events"]]} for row in calls(2, 8, [HIGH])]
    hf_bsed.train([examples([LOW, HIGH]), halves], tmp_path / "m", classifier=classifier)
    assert hf_bsed.Detector(tmp_path / "m").labels == [HIGH, LOW]


def test_one_example_gives_a_usable_threshold(classifier, tmp_path):
    background = [*calls(2, 6, ["middle"]), *calls(12, 7, (LOW, HIGH))]
    unlabelled = [{**row, "events": [], "checked": True} for row in background]
    hf_bsed.train([examples(["middle"])[:1], unlabelled], tmp_path / "m", classifier=classifier)
    found = hf_bsed.Detector(tmp_path / "m")([row["audio"] for row in background])
    assert [len(events) for events in found] == [4, 4] + [0] * 12


def test_a_model_that_finds_one_example_everywhere_is_refused(classifier, tmp_path, monkeypatch):
    monkeypatch.setattr("hf_bsed.fitting.examples.fitter.NEUTRAL", 1e-6)
    unlabelled = [{**row, "events": [], "checked": True} for row in calls(12, 7, (LOW, HIGH))]
    with pytest.raises(hf_bsed.BsedError, match="find middle in 12 of 12 .* Give more examples"):
        hf_bsed.train([examples(["middle"])[:1], unlabelled], tmp_path / "m", classifier=classifier)
    assert not (tmp_path / "m/config.json").exists()


@pytest.mark.parametrize(
    "settings",
    [{"minutes": 1}, {"num_workers": 1}, {"report_to": "tensorboard"}, {"device": "cpu", "seed": 3}, {"save_steps": 9}],
)
def test_settings_of_the_run_do_not_change_the_method(settings, classifier, tmp_path):
    hf_bsed.train(examples(), tmp_path / "m", classifier=classifier, **settings)
    assert has_the_finders_weights(tmp_path / "m")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--method=probe", "--steps=5"], "--method probe .* the setting steps"),
        (["--method=probe", "--recipe=finch"], "--method probe .* the recipe finch"),
        (["--method=probe", "--set=learning_rate=0.1"], "--method probe .* the setting learning_rate"),
        (["--method=probe", "--set=train_network=true"], "--method probe contradicts the setting train_network"),
    ],
)
def test_a_probe_with_a_setting_of_a_network_is_an_error_that_names_both(flags, cause, tmp_path, cli):
    status, _, errors = cli("train", write_corpus(tmp_path / "data", 3), "--output", tmp_path / "m", *flags)
    assert status == 1
    assert re.search(cause, errors)


def test_the_method_overrides_what_the_data_suggests(classifier, tmp_path, monkeypatch):
    monkeypatch.setattr("hf_bsed.training.plan._steps", lambda *_: 2)
    hf_bsed.train(TRAINING, tmp_path / "probe", method="probe")
    assert has_the_finders_weights(tmp_path / "probe")
    config = hf_bsed.train(TRAINING[:4], tmp_path / "network", classifier=classifier, method="network").config
    assert config.labels == sorted(PITCHES)


def test_changed_audio_is_not_taken_from_the_cache(classifier, tmp_path):
    def train(rows):
        rows = [{**r, "audio": write_wav(tmp_path / f"{n}.wav", r["audio"]["array"], RATE)} for n, r in enumerate(rows)]
        return hf_bsed.train(rows, tmp_path / "m", classifier=classifier).config.second_stage

    first = train(examples())
    assert train(examples()) == first
    train(examples()[::-1])
    assert hf_bsed.evaluate(tmp_path / "m", TEST)["average_precision"] > 0.95


def test_the_folder_names_its_classifier_and_holds_none_of_it(model, classifier, cache, tmp_path, cli):
    expected = hf_bsed.load(model)(TEST[0]["audio"])
    assert len(expected) == 4
    assert not [file for file in model.iterdir() if file.is_file() and b"secret" in file.read_bytes()]
    assert "pipers.onnx, SHA-256" in (model / "README.md").read_text()
    assert json.loads(cli("info", model, "--json")[1])["labels"] == sorted(PITCHES)
    moved = shutil.move(classifier.parent, tmp_path / "elsewhere") / classifier.name
    assert pipeline("sound-event-detection", model=str(model))(TEST[0]["audio"]) == expected
    assert AutoModel.from_pretrained(model).config.labels == ["Call"]
    assert cli("export", model, "--output", tmp_path / "m.onnx")[0] == 0
    assert_same_events(hf_bsed.load(tmp_path / "m.onnx")(TEST[0]["audio"]), expected, 1e-3, 1e-3)

    shutil.rmtree(cache)
    with pytest.raises(hf_bsed.BsedError, match=r"pipers.onnx \(SHA-256 \w{64}\), which is not on .*--classifier"):
        hf_bsed.load(model)
    with pytest.raises(hf_bsed.BsedError, match="other.onnx has the checksum"):
        hf_bsed.load(model, classifier=onnx_classifier(tmp_path / "other.onnx", gain=2))
    assert hf_bsed.load(model, classifier=moved)(TEST[0]["audio"]) == expected
    assert hf_bsed.load(model)(TEST[0]["audio"]) == expected


def test_a_config_cannot_name_a_file_outside_the_cache(model, classifier):
    config = json.loads((model / "config.json").read_bytes())
    for stored, cause in (({"name": str(classifier)}, "not on this"), ({"name": "a", "checksum": "../.."}, "checksum")):
        config["second_stage"]["classifier"] = stored
        (model / "config.json").write_text(json.dumps(config))
        with pytest.raises(hf_bsed.BsedError, match=cause):
            hf_bsed.load(model)


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_the_regression_agrees_with_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    inputs = np.hstack([rng.normal(size=(60, 4)), np.ones((60, 1))], dtype=np.float32)
    truth = inputs[:, :1] + rng.normal(size=(60, 1)) > 0
    weights = rng.uniform(0.5, 3, (60, 1)).astype(np.float32)
    ours = regression.solve(inputs, weights * truth, weights * ~truth, np.zeros((5, 1), np.float32))
    theirs = LogisticRegression(C=1 / regression._PENALTY).fit(inputs[:, :4], truth[:, 0], weights[:, 0])
    np.testing.assert_allclose(ours[:, 0], [*theirs.coef_[0], *theirs.intercept_], atol=0.02)
