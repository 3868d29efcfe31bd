"""The voice network, and its bundled weights."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

from hf_bsed.core.bundled import GRAPH, VOICE_MODEL
from hf_bsed.detection import backends
from hf_bsed.detection.backends import voice_network
from hf_bsed.detection.boundaries.features import RATE, mel_power
from hf_bsed.detection.boundaries.network import onnx_network
from hf_bsed.detection.examples.voiceprints import band_shares, voiceprints_of
from hf_bsed.model.voices import VoiceModel


@pytest.fixture(scope="module")
def model():
    return VoiceModel.from_pretrained(VOICE_MODEL)


def trill(pitch, sweep, period, seed):
    """The spectrogram of 3.2 s of noise, with notes from 1 to 2 s."""
    time = np.arange(round(3.2 * RATE)) / RATE
    share = time % period / (period / 2)
    notes = np.sin(2 * np.pi * (pitch * (1 + sweep * (share - 0.5))).cumsum() / RATE) * np.sin(np.pi * share).clip(0)
    noise = np.random.default_rng(seed).normal(0, 0.03 * (1 + seed), len(time))
    return mel_power((noise + 0.3 * notes * (abs(time - 1.5) < 0.5)).astype(np.float32))


def voiceprint(power):
    frames = band_shares(30, 56) @ voice_network()(power)[0]
    return voiceprints_of(frames, np.float32(abs(np.arange(len(frames))[None] - 37) < 13))[0]


@pytest.mark.parametrize("num_columns", [8, 1304])
def test_the_graph_is_the_model_and_the_gain_does_not_matter(model, num_columns):
    pytest.importorskip("onnxruntime")
    power = np.resize(trill(4000, 0.3, 0.2, 0), (num_columns, 64))
    np.testing.assert_allclose(onnx_network(VOICE_MODEL)(1e-4 * power)[0], model.run(power)[0], atol=5e-3)


def test_torch_runs_it_where_onnxruntime_is_missing(monkeypatch):
    power = trill(4000, 0.3, 0.2, 0)
    usual = voice_network()(power)[0]
    monkeypatch.setattr(backends, "_bundled_network", backends._bundled_network.__wrapped__)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    assert isinstance(voice_network().__self__, VoiceModel)
    np.testing.assert_allclose(voice_network()(power)[0], usual, atol=5e-3)


def test_another_rendition_is_nearer_than_another_song_in_the_same_band():
    own, again = voiceprint(trill(4000, 0.4, 0.2, 0)), voiceprint(trill(4200, 0.4, 0.22, 1))
    others = [voiceprint(trill(4000, sweep, period, 0)) for sweep, period in ((-0.4, 0.2), (0, 0.2), (0.4, 0.05))]
    assert own @ again > max(own @ other for other in others)


@settings(max_examples=30)
@given(st.integers(0, 10_000))
def test_a_voiceprint_has_the_length_one_and_stays_with_its_own_frames(seed):
    rng = np.random.default_rng(seed)
    frames = rng.normal(size=(50, 64)).astype(np.float32)
    prints = voiceprints_of(frames, np.eye(50, dtype=np.float32))
    np.testing.assert_allclose(np.linalg.norm(prints, axis=1), 1, atol=1e-5)
    assert ((prints @ frames.T).argmax(1) == np.arange(50)).all()


def test_the_bundled_files_are_small_and_the_card_is_published():
    assert all((VOICE_MODEL / name).stat().st_size < 700_000 for name in (GRAPH, "model.safetensors"))
    assert (VOICE_MODEL / "README.md").read_bytes() == (ROOT / "model_cards" / "voices.md").read_bytes()
