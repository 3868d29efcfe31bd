"""What users stored with a release opens, whole, in every later one.

`stored/format1` must never be regenerated. It holds a tiny model, its ONNX file and its events for `AUDIO`; and the
checkpoint of a run of `train` that was stopped after three of its five steps, with the weights that it ended with.
A new format version gets a new folder.
"""

import json
import shutil

import pytest
import safetensors.torch
import torch
from support import RATE, ROOT, assert_same_events, corpus, encode, event, render

import hf_bsed
from hf_bsed.training import checkpoint
from hf_bsed.training.loop import Loop

STORED = ROOT / "tests" / "stored" / "format1"
AUDIO = render([event("beep", 0.5, 1.5), event("buzz", 1, 3)], 3.5)
OPTIONS = {"num_bands": 16, "channels": [4, 8, 8, 8], "depths": [0, 0, 0, 1], "hidden_size": 8}
SETTINGS = {"encoder_options": OPTIONS, "proposal_hidden_size": 4, "window_length": 4.0, "batch_size": 4}


def train(folder):
    return hf_bsed.train(corpus(16), folder, **SETTINGS, steps=5, save_steps=3, ema_decay=0.9)


def test_a_stored_model_gives_the_same_events():
    detect = hf_bsed.load(STORED / "model")
    for decoder, expected in json.loads((STORED / "events.json").read_text()).items():
        assert expected
        assert_same_events(detect(AUDIO, decoder=decoder), expected, 1e-3, 1e-3)


def test_a_stored_onnx_file_gives_the_same_events(cli, tmp_path):
    expected = json.loads((STORED / "events.json").read_text())["epn"]
    assert_same_events(hf_bsed.load(STORED / "model.onnx")(AUDIO), expected, 1e-3, 1e-3)
    (tmp_path / "a.wav").write_bytes(encode(AUDIO, RATE, "wav", "pcm_f32le"))
    output = cli("detect", tmp_path / "a.wav", "--model", STORED / "model.onnx", "--format=json")[1]
    assert_same_events(json.loads(output), expected, 1e-3, 1e-3)


def test_a_stored_checkpoint_resumes_with_its_optimiser(tmp_path, monkeypatch):
    stored, restore, seen = (
        torch.load(shutil.copy(STORED / checkpoint.NAME, tmp_path), weights_only=True),
        Loop.restore,
        [],
    )

    def spy(self, state):
        restore(self, state)
        torch.testing.assert_close(checkpoint.optimizer_state(self.optimizer), stored["optimizer"], atol=0, rtol=0)
        torch.testing.assert_close(self.learner.state_dict(), stored["weights"], atol=0, rtol=0)
        torch.testing.assert_close(self.average.state_dict(), stored["average"], atol=0, rtol=0)
        seen.append(self.progress.step)

    monkeypatch.setattr(Loop, "restore", spy)
    assert train(tmp_path).config.thresholds and seen == [3]
    ours, theirs = map(safetensors.torch.load_file, (tmp_path / "model.safetensors", STORED / "resumed.safetensors"))
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=0)


def test_a_damaged_or_newer_checkpoint_is_refused_and_kept(tmp_path):
    path = tmp_path / checkpoint.NAME
    torch.save({"format_version": checkpoint.FORMAT_VERSION + 1}, path)
    for message in ("Upgrade hf-bsed", "not a readable checkpoint"):
        with pytest.raises(hf_bsed.BsedError, match=message):
            train(tmp_path)
        path.write_bytes(path.read_bytes()[:100])
