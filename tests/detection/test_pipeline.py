import json
import struct

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import (
    RATE,
    assert_same_events,
    corpus,
    encode,
    event,
    export,
    python,
    render,
    tiny_model,
    write_corpus,
    write_wav,
)
from transformers import pipeline

import hf_bsed
from hf_bsed import BsedError
from hf_bsed.audio.sources import measure
from hf_bsed.core.timing import Timing
from hf_bsed.detection.stitching import Stitcher
from hf_bsed.detection.windows import split

EVENTS = [event("beep", 0.6, 1.6), event("buzz", 2.2, 3.0)]
CLIP = render(EVENTS, 3.8)
NEAR = 0.15  # seconds; how exact the tiny model is


def test_a_tiny_model_learns_generated_sounds(trained):
    detect = pipeline("sound-event-detection", model=str(trained))
    events = detect(CLIP)
    assert_same_events(events, EVENTS, NEAR)
    assert json.loads(json.dumps(events)) == events
    assert list(events[0]) == ["label", "score", "start", "end"]
    report = hf_bsed.evaluate(detect, corpus(30, seed=1))
    assert report["psds1"] > 0.9
    assert report["collar_f1"] > 0.8


@pytest.mark.parametrize("decoder", ["csebb", "median"])
def test_the_other_decoders_find_them_too(detect, decoder):
    assert_same_events(detect(CLIP, decoder=decoder), EVENTS, NEAR)
    assert hf_bsed.evaluate(detect, corpus(10, seed=1), decoder=decoder)["psds1"] > 0.8


def test_every_layout_of_one_signal(detect):
    stereo = np.stack([CLIP, CLIP])
    forms = [CLIP[None], CLIP[:, None], stereo, stereo.T, (CLIP * 32768).astype(np.int16), torch.from_numpy(CLIP)]
    forms += [{"raw": CLIP, "sampling_rate": RATE}, {"array": CLIP.tolist(), "sampling_rate": RATE}, CLIP.astype(float)]
    for events in detect(forms):
        assert_same_events(events, detect(CLIP), 0.01)
    assert detect(np.stack([CLIP * 0, CLIP]), channel=0) == []


@pytest.mark.parametrize(
    ("audio", "message"),
    [
        (np.zeros((200, 200)), r"\(200, 200\)"),
        (np.zeros((2, 2)), r"\(2, 2\)"),
        (np.zeros((1, 2, 999)), r"\(1, 2, 999\)"),
        (np.zeros(0), "no samples"),
        (np.full(99, np.nan), "NaN"),
        ({"array": CLIP}, "sampling_rate"),
        ({"array": CLIP, "sampling_rate": 5}, "sampling rate of 5"),
        (b"not audio at all", "not a readable audio file"),
        ("missing.wav", "missing.wav: No such file"),
        (None, "NoneType"),
    ],
)
def test_bad_items_are_named(detect, audio, message):
    with pytest.raises(BsedError, match=message) as error:
        detect([CLIP, audio])
    assert isinstance(audio, str) or "item 1" in str(error.value)


@pytest.mark.parametrize(
    ("rate", "container", "codec"),
    [(44_100, "wav", "pcm_s24le"), (48_000, "flac", "flac"), (48_000, "ogg", "libopus"), (44_100, "mp3", "libmp3lame")],
)
def test_rates_and_containers_agree(detect, rate, container, codec):
    assert_same_events(detect(encode(render(EVENTS, 3.8, rate), rate, container, codec)), detect(CLIP), 0.08)


@pytest.mark.parametrize(
    "options",
    [
        {"container": "ipod", "codec": "aac"},
        {"container": "mp3", "codec": "libmp3lame", "options": {"write_xing": "0"}},
        {"container": "mp4", "codec": "aac", "video": True},
    ],
)
def test_the_whole_duration_is_analysed(detect, options, tmp_path):
    late = [event("beep", 58, 59)]
    data = encode(render(late, 60, noise=0), RATE, **options)
    (tmp_path / "file").write_bytes(data)
    assert measure(data) == pytest.approx(60, abs=0.2)
    for events in detect([data, tmp_path / "file"]):
        assert_same_events(events, late, 0.25)


def test_headers_beyond_the_limits_are_refused(detect, tmp_path):
    wav = write_wav(tmp_path / "a.wav", CLIP).read_bytes()
    with pytest.raises(BsedError, match="sampling rate of 2000000"):
        detect(wav[:24] + struct.pack("<I", 2_000_000) + wav[28:])
    with pytest.raises(BsedError, match="200 channels"):
        detect(wav[:22] + struct.pack("<H", 200) + wav[24:32] + struct.pack("<H", 400) + wav[34:])
    flac = encode(CLIP, RATE, "flac", "flac")
    with pytest.raises(BsedError, match="claims 50 days"):
        detect(flac[:21] + bytes([flac[21] | 0x0F]) + b"\xff" * 4 + flac[26:])


def test_a_playlist_cannot_open_other_files(detect, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_wav(tmp_path / "other.wav", CLIP)
    with pytest.raises(BsedError):
        detect(b"ffconcat version 1.0\nfile other.wav\n")


def test_batching_changes_nothing(detect):
    short, loud = render([event("buzz", 0.3, 1.0)], 1.3), render(EVENTS, 25, noise=0.5)
    results = detect([CLIP[:368], short, loud, CLIP], threshold=0)
    assert len(results) == 4
    for events, audio in ((results[1], short), (results[3], CLIP)):
        assert_same_events(events, detect(audio, threshold=0, batch_size=1), score=1e-4)


@pytest.mark.parametrize("decoder", ["epn", "csebb", "median"])
def test_events_stay_inside_the_recording(detect, decoder):
    events = detect(render([event("beep", 9, 11)], 10.03), threshold=0, decoder=decoder)
    assert events
    assert all(0 <= e["start"] < e["end"] <= 10.03 for e in events)


@pytest.mark.parametrize("decoder", ["epn", "csebb", "median"])
def test_a_sound_longer_than_the_window_is_one_event(detect, decoder):
    for start in (8.0, 8.9, 9.7, 10.1):
        steady = [event("buzz", start, start + 15)]
        assert_same_events(detect(render(steady, 30), decoder=decoder), steady, 0.4)


def test_no_seam_shows(detect):
    truth = [event("beep", start, start + 0.8) for start in np.arange(1, 100, 2.13)]
    assert_same_events(detect(render(truth, 102)), truth, NEAR)


def test_silence_and_position(detect):
    assert detect(np.zeros(10 * RATE)) == []
    assert np.isfinite([e["score"] for e in detect(np.zeros(10 * RATE), threshold=0)]).all()
    for start in (1, 7):
        assert [e["label"] for e in detect(render([event("buzz", start, start + 1)], 10, noise=0))] == ["buzz"]


def test_options_when_built_and_per_call(trained, detect):
    built = pipeline("sound-event-detection", model=str(trained), labels=["buzz"], threshold=0, batch_size=2)
    assert built(CLIP) == detect(CLIP, labels=["buzz"], threshold=0)
    assert built(CLIP, labels=None, threshold=None) == detect(CLIP)
    assert {e["label"] for e in built(CLIP)} == {"buzz"}
    assert [e["label"] for e in detect(CLIP, threshold={"beep": 1.0})] == ["buzz"]
    assert detect(CLIP, labels=iter(["BUZZ"])) == detect(CLIP, labels="buzz")
    assert len(detect(CLIP, threshold=0, max_events=1, max_classes=1)) == 1
    for options, message in [
        ({"treshold": 0.1}, "Did you mean 'threshold'"),
        ({"labels": ["Beeb"]}, "Did you mean 'beep'"),
        ({"threshold": {"buz": 0.1}}, "Did you mean 'buzz'"),
        ({"threshold": 50}, "from 0 to 1"),
        ({"decoder": "sebb"}, "Did you mean 'csebb'"),
        ({"channel": 1}, "no channel 1"),
    ]:
        with pytest.raises(BsedError, match=message):
            detect(CLIP, **options)


def test_a_threshold_only_filters(detect):
    audio = render(EVENTS, 15, noise=0.2)
    assert detect(audio, threshold=0.01) == [e for e in detect(audio, threshold=0) if e["score"] >= 0.01]


def test_lists_iterators_and_datasets(detect, tmp_path):
    assert detect([]) == []
    from_iterator = list(detect(CLIP for _ in range(2)))
    assert from_iterator == detect([CLIP, CLIP])
    for batched, alone in zip(from_iterator, [detect(CLIP)] * 2, strict=True):
        assert_same_events(batched, alone, 1e-5, 1e-5)
    dataset = hf_bsed.load_dataset(write_corpus(tmp_path, 3))
    assert list(detect(dataset)) == list(detect(dataset["audio"])) == detect([row["audio"] for row in dataset])


@pytest.mark.parametrize("int8", [False, True])
def test_onnx_gives_the_same_events(detect, tmp_path, int8):
    export(detect.model, tmp_path / "m.onnx", int8)
    clips = [CLIP[: 3 * RATE], render(EVENTS, 10)]
    for ours, theirs in zip(hf_bsed.load(tmp_path / "m.onnx")(clips), detect(clips), strict=True):
        assert_same_events(ours, theirs, 0.05 if int8 else 1e-3, 0.05 if int8 else 1e-3)


@given(st.lists(st.integers(0, 900), min_size=1, max_size=8), st.floats(0.01, 0.5))
def test_windows_cover_the_audio_whatever_the_blocks(sizes, overlap):
    timing, audio = Timing(1000, 0.4, 0.01), np.arange(sum(sizes), dtype=np.float32)
    windows = list(split(np.split(audio, np.cumsum(sizes)), timing, overlap))
    assert [w.is_last for w in windows] == [False] * (len(windows) - 1) + [True] * bool(len(audio))
    for window, following in zip(windows, [*windows[1:], None], strict=False):
        assert np.array_equal(window.samples, audio[round(window.start * 1000) : round(window.end * 1000)])
        assert following.start < following.seam < window.end if following else window.end == len(audio) / 1000


@pytest.mark.parametrize(("settings", "hop"), [({}, 3.2), ({"window_overlap": 0.08}, 3.68)])
def test_a_model_chooses_how_far_its_windows_overlap(settings, hop):
    (parts,) = hf_bsed.load(tiny_model(**settings)).detector.analyse([render([], 12)])
    assert [part.start for part in parts[:3]] == pytest.approx([0, hop, 2 * hop])


@given(st.integers(0, 10_000))
def test_stitched_events_never_overlap(seed):
    rng, stitcher, found = np.random.default_rng(seed), Stitcher(), []
    for start, seam in ((0, 0), (8, 9), (16, 17), (19.3, 22.6)):
        found += stitcher.take(start)
        times = np.sort(rng.uniform(start, start + 10, 12)).reshape(-1, 2)
        stitcher.add([(0, a, b, rng.random() ** 4) for a, b in times], start, start + 10, seam)
    found = sorted(found + stitcher.take())
    assert all(a[1] < a[2] <= b[1] for a, b in zip(found, found[1:], strict=False))


@pytest.mark.slow
def test_loading_offline_changes_nothing_global(trained, tmp_path):
    code = """
import logging, os, sys, warnings, numpy as np, scipy.signal, torch, transformers
from transformers import pipeline, PreTrainedModel
def state():
    python = dict(os.environ), list(warnings.filters), logging.root.level, list(logging.root.handlers)
    return python, torch.get_num_threads(), torch.get_rng_state().tolist(), torch.is_grad_enabled()
before = state()
import hf_bsed
print(pipeline("sound-event-detection", model=sys.argv[1])(np.zeros(16000)), state() == before)
print([name for name in ("starlette", "sed_scores_eval", "onnxruntime", "evaluate") if name in sys.modules])
"""
    assert python("-c", code, trained, env={"HOME": str(tmp_path), "HF_HUB_OFFLINE": "1"}).split("\n")[:2] == [
        "[] True",
        "[]",
    ]
    assert not list(tmp_path.iterdir())
