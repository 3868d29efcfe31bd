"""What users stored with a release opens, whole, in every later one.

`stored/format1` must never be regenerated. It holds a tiny model, its ONNX file and its events for `AUDIO`; and the
checkpoint of a run of `train` that was stopped after three of its five steps, with the weights that it ended with.
`stored/format2` holds a model with a tagger and an added label, likewise; a run of `train_on_partial_labels`, stopped
after five of its ten steps; and a table of checks from the review page.
A new format version gets a new folder.
"""

import json
import shutil
from pathlib import Path

import pytest
import safetensors.torch
import torch
from support import RATE, ROOT, assert_same_events, corpus, encode, event, render, write_wav

import hf_bsed
from hf_bsed.training import checkpoint
from hf_bsed.training.loop import Loop
from hf_bsed.web.catalogue import Catalogue
from hf_bsed.web.checks import Checks

STORED = ROOT / "tests" / "stored" / "format1"
SECOND = STORED.with_name("format2")
AUDIO = render([event("beep", 0.5, 1.5), event("buzz", 1, 3)], 3.5)
OPTIONS = {"num_bands": 16, "channels": [4, 8, 8, 8], "depths": [0, 0, 0, 1], "hidden_size": 8}
SETTINGS = {"encoder_options": OPTIONS, "proposal_hidden_size": 4, "window_length": 4.0, "batch_size": 4}


def train(folder):
    return hf_bsed.train(corpus(16), folder, **SETTINGS, steps=5, save_steps=3, ema_decay=0.9)


@pytest.mark.parametrize("stored", [STORED, SECOND], ids=lambda path: path.name)
def test_a_stored_model_gives_the_same_events(stored):
    detect = hf_bsed.load(stored / "model")
    for name, expected in json.loads((stored / "events.json").read_text()).items():
        decoder, _, threshold = name.partition("_at_")
        assert expected
        found = detect(AUDIO, decoder=decoder, threshold=float(threshold) if threshold else None)
        assert_same_events(found, expected, 1e-3, 1e-3)


@pytest.mark.parametrize("stored", [STORED, SECOND], ids=lambda path: path.name)
def test_a_stored_onnx_file_gives_the_same_events(stored, cli, tmp_path):
    expected = json.loads((stored / "events.json").read_text())["epn"]
    assert_same_events(hf_bsed.load(stored / "model.onnx")(AUDIO), expected, 1e-3, 1e-3)
    (tmp_path / "a.wav").write_bytes(encode(AUDIO, RATE, "wav", "pcm_f32le"))
    output = cli("detect", tmp_path / "a.wav", "--model", stored / "model.onnx", "--format=json")[1]
    assert_same_events(json.loads(output), expected, 1e-3, 1e-3)


def train_on_partial_labels(folder):
    rows = corpus(16)
    tagged = [{**row, "events": None, "tags": sorted({e["label"] for e in row["events"]})} for row in rows[4:13]]
    unlabelled = [{**row, "events": [], "checked": True} for row in rows[13:]]
    return hf_bsed.train(rows[:4] + tagged + unlabelled, folder, **SETTINGS, steps=10, save_steps=5)


@pytest.mark.parametrize(("folder", "resume", "step"), [(STORED, train, 3), (SECOND, train_on_partial_labels, 5)])
def test_a_stored_checkpoint_resumes_with_its_optimiser(folder, resume, step, tmp_path, monkeypatch):
    stored = torch.load(shutil.copy(folder / checkpoint.NAME, tmp_path), weights_only=True)
    restore, seen = Loop.restore, []

    def spy(self, state):
        restore(self, state)
        torch.testing.assert_close(checkpoint.optimizer_state(self.optimizer), stored["optimizer"], atol=0, rtol=0)
        torch.testing.assert_close(self.learner.state_dict(), stored["weights"], atol=0, rtol=0)
        torch.testing.assert_close(self.average.state_dict(), stored["average"], atol=0, rtol=0)
        seen.append(self.progress.step)

    monkeypatch.setattr(Loop, "restore", spy)
    assert resume(tmp_path).config.thresholds
    assert seen == [step]
    if folder == STORED:  # training on full labels has not changed since
        paths = (tmp_path / "model.safetensors", STORED / "resumed.safetensors")
        torch.testing.assert_close(*map(safetensors.torch.load_file, paths), atol=1e-4, rtol=0)


def test_a_checkpoint_with_an_auxiliary_head_resumes_without_it(tmp_path):
    state = torch.load(STORED / checkpoint.NAME, weights_only=True)
    state["weights"]["auxiliary.bias"] = torch.zeros(2)
    state["optimizer"]["auxiliary.bias"] = {"step": torch.zeros(())}
    torch.save(state, tmp_path / checkpoint.NAME)
    expected = safetensors.torch.load_file(STORED / "resumed.safetensors")
    torch.testing.assert_close(train(tmp_path).state_dict(), expected, atol=1e-4, rtol=0)


def test_a_stored_table_of_checks_opens_whole(tmp_path):
    names = ["garden/0001.wav", "pond/0001.wav", "pond/=née, 2.wav"]
    for name in names:
        write_wav(tmp_path / name, AUDIO)
    path, catalogue = Path(shutil.copy(SECOND / "checks.tsv", tmp_path)), Catalogue.of_folder(tmp_path)
    checks = Checks(path, catalogue).by_recording
    assert [[check[1:6] for check in checks[catalogue.at(name).id]] for name in names] == [
        [("beep", 0.5, 1.5, "right", 0.91)],
        [("buzz", 0.1, 0.4, "wrong", 0.33), ("[labelled]", 2, 3.5, "", None)],
        [('-odd "call"', 1, 3, "right", None)],
    ]
    rows = hf_bsed.load_dataset(path)
    assert [(len(row["events"]), len(row["absent"])) for row in rows] == [(1, 0), (0, 1), (1, 0)]


def test_a_damaged_or_newer_checkpoint_is_refused_and_kept(tmp_path):
    path = tmp_path / checkpoint.NAME
    torch.save({"format_version": checkpoint.FORMAT_VERSION + 1}, path)
    for message in ("Upgrade hf-bsed", "not a readable checkpoint"):
        with pytest.raises(hf_bsed.BsedError, match=message):
            train(tmp_path)
        path.write_bytes(path.read_bytes()[:100])
