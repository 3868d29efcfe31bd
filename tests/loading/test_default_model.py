"""The bundled model. No other test of detection depends on its scores."""

import re

import numpy as np
import pytest
from scipy import signal
from support import RATE, ROOT, SHARED, assert_same_events, needs_shared, python
from torch.utils.flop_counter import FlopCounterMode
from transformers import pipeline

import hf_bsed
from hf_bsed import Detector
from hf_bsed.audio.sources import read_audio
from hf_bsed.audio.wav import encode_wav
from hf_bsed.core.bundled import DEFAULT_MODEL, EXAMPLE, FINDER, GRAPH
from hf_bsed.datasets.audioset import class_names
from hf_bsed.loading.cards import card_text
from hf_bsed.loading.checkpoints import release_config
from hf_bsed.loading.releases import RELEASES


@pytest.fixture(scope="module")
def default():
    return pipeline("sound-event-detection")


def test_the_example_gives_its_three_sounds(default):
    found = default(EXAMPLE)
    assert [e["label"] for e in found] == ["Speech", "Siren", "Alarm"]
    assert [e["start"] for e in found[:2]] == pytest.approx([0.5, 2.8], abs=0.2)
    assert found[2]["start"] == pytest.approx(6.6, abs=0.5)  # the model begins it in the pause before the first beep
    assert [e["end"] for e in found] == pytest.approx([1.8, 5.8, 8.3], abs=0.2)


def test_the_bundled_graph_agrees_with_the_weights(default):
    graph, example = hf_bsed.load(DEFAULT_MODEL / GRAPH), read_audio(EXAMPLE, RATE)
    assert graph.settings == default.model.config.settings
    for audio in (example, example[8000:24_000], np.tile(example, 3)):
        np.testing.assert_allclose(graph.frames(audio).presence, default.frames(audio).presence, atol=1e-4)
        assert_same_events(graph(audio), default(audio), 1e-3, 1e-4)


def test_the_finder_is_small_and_its_graph_agrees_with_its_weights():
    graph, finder = hf_bsed.load(FINDER / GRAPH), hf_bsed.load("calls")
    assert graph.settings == finder.model.config.settings
    assert_same_events(graph(EXAMPLE), finder(EXAMPLE), 1e-3, 1e-4)
    assert all(file.stat().st_size < 1.5e6 for file in FINDER.iterdir())


def test_silence_hum_and_noise_give_nothing(default):
    time = np.arange(10 * RATE) / RATE
    sounds = [0 * time, 0.1 * np.sin(2 * np.pi * 50 * time), np.random.default_rng(0).normal(0, 0.05, len(time))]
    assert default(sounds) == [[], [], []]


@pytest.mark.parametrize(("period", "open_for"), [(10, 1), (2, 0.8), (0.7, 0.3)])
def test_the_cuts_of_a_noise_gate_are_no_events(default, period, open_for):
    time = np.arange(30 * RATE) / RATE
    white = np.random.default_rng(0).normal(0, 0.02, len(time))
    sounds = [white, signal.lfilter([0.2], [1, -0.98], white)]
    assert default([sound * ((time - 3) % period < open_for) for sound in sounds]) == [[], []]


def test_a_label_that_it_lacks_is_sought_in_a_model_that_has_it(default):
    with pytest.raises(hf_bsed.BsedError, match="'Microwave oven'. The model audioset-mn10 has it"):
        default(EXAMPLE, labels=["Speech", "Microwave oven"])
    assert set(default.model.config.card["labels_elsewhere"]) <= set(release_config("audioset-mn10").labels)


def test_all_of_its_audio_may_be_used_commercially(default):
    card = default.model.config.card
    assert card["license"] == "cc-by-4.0"
    assert not [source for source in card["sources"] if "NC" in source["licence"]]
    assert "librispeech, CC-BY-4.0: " in (DEFAULT_MODEL / "CREDITS.txt").read_text("utf-8")


def test_it_is_small_and_uses_audioset_names(default):
    assert len(labels := default.model.config.labels) == 42
    assert set(labels) <= set(class_names().values())
    assert (DEFAULT_MODEL / "model.safetensors").stat().st_size < 5e6
    with FlopCounterMode(display=False) as counter:
        default(np.zeros(10 * RATE))
    assert 0.2e9 < counter.get_total_flops() / 2 < 0.6e9


@pytest.mark.slow
def test_the_first_command_works_offline_and_prints_only_its_table():
    script = "import sys; sys.stderr = sys.stdout; import hf_bsed.__main__"
    output = python("-c", script, "detect", "--example", env={"HF_HUB_OFFLINE": "1"})
    assert output.startswith("filename\t")
    assert len(output.splitlines()) == 4
    assert "\tSiren\t" in output


@pytest.mark.parametrize("name", ["default", "calls", *RELEASES])
def test_the_committed_cards_are_current(name):
    config = release_config(name) if name in RELEASES else hf_bsed.load(name).model.config
    assert (ROOT / "model_cards" / f"{name}.md").read_text("utf-8") == card_text(config.settings, name)


@needs_shared
@pytest.mark.slow
def test_it_scores_what_its_card_says(default):
    report, (stated,) = (
        hf_bsed.evaluate(default, SHARED / "audio/scenes/test.tsv"),
        default.model.config.card["results"],
    )
    assert (report["psds1"], report["collar_f1"]) == pytest.approx((stated["psds1"], stated["collar_f1"]), abs=0.01)


def test_the_bundled_model_reports_the_events_of_its_raw_thresholds_at_one_half():
    scaled = Detector()
    raw = Detector(scaled.backend, settings=scaled.settings.model_copy(update={"score_pivots": None}))
    audio = read_audio(EXAMPLE, RATE) + np.random.default_rng(0).normal(0, 0.05, 9 * RATE)
    expected, found = (next(d.detect([audio])).events for d in (raw, scaled.with_options(threshold=0.5)))
    assert min(event["score"] for event in expected) < 0.5
    assert [{**event, "score": 0} for event in found] == [{**event, "score": 0} for event in expected]
    assert set(scaled.thresholds.values()) == {0.5}


@needs_shared
@pytest.mark.parametrize(("period", "count"), [(0.5, 119), (0.4, 149)])
@pytest.mark.parametrize("noise", [0, 0.001, 0.003])
def test_quick_barks_are_each_reported_once(period, count, noise):
    bark = read_audio(SHARED / "audio/clips/audio/esc50/1-100032-A.ogg", RATE)[:4000]
    audio = np.random.default_rng(0).normal(0, noise, 60 * RATE)
    for number in range(count):
        audio[round((0.2 + number * period) * RATE) :][:4000] += bark
    assert len(next(Detector(labels="Bark").detect([audio])).events) == count


def test_the_manuals_web_service():
    from fastapi.testclient import TestClient

    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / "apps.md").read_text("utf-8"), re.DOTALL)[1], names := {})
    client = TestClient(names["app"])
    assert client.post("/detect", files={"file": EXAMPLE.read_bytes()}).json() == names["detect"](EXAMPLE) != []
    assert client.post("/detect", files={"file": b"no audio"}).status_code == 422
    with client.websocket_connect("/listen?rate=16000") as socket:
        socket.send_bytes(encode_wav(hf_bsed.BsedFeatureExtractor()(EXAMPLE).input_values[0], RATE)[44:])
        assert "Siren" in [e["label"] for e in socket.receive_json()["ended"]]


def test_info_gives_its_licence(cli):
    assert "cc-by-4.0" in cli("info", "default")[1]
