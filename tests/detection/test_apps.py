"""What apps need of the pipeline."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import RATE, assert_same_events, event, render

import hf_bsed
from hf_bsed.audio.wav import encode_wav
from hf_bsed.core.events import merge_events
from hf_bsed.detection.backends import pytorch
from hf_bsed.detection.joining import Joining
from hf_bsed.detection.steps import END, Horizon
from hf_bsed.encoders import encoder_class

EVENTS = [event("beep", 0.5, 1.5), event("buzz", 1.0, 1.8), event("beep", 2.2, 3.0)]
CLIP = render(EVENTS, 6)


def test_file_objects_and_arrays_at_another_rate(detect, tmp_path):
    (tmp_path / "a.wav").write_bytes(data := encode_wav(CLIP, RATE))
    with (tmp_path / "a.wav").open("rb") as file:
        assert detect(file) == detect(io.BytesIO(data)) == detect(data) != []
    assert_same_events(detect(render(EVENTS, 6, 44_100), sampling_rate=44_100), detect(CLIP), 0.08)


def test_merging_dropping_and_a_limit(detect):
    assert_same_events(detect(CLIP, merge_gap=1, min_length=1.5), [event("beep", 0.5, 3.0)], 0.15)
    assert detect(CLIP, max_duration=6) == detect(CLIP)
    for audio in (CLIP, encode_wav(CLIP, RATE)):
        with pytest.raises(hf_bsed.BsedError, match="5"):
            detect(audio, max_duration=5)


def test_frames_and_embeddings(detect):
    frames, embeddings = detect.frames(CLIP), detect.embed(CLIP)
    assert (frames.labels, frames.frame_length, embeddings.shape) == (["beep", "buzz"], 0.04, (150, 32))
    assert frames.presence.shape == frames.onset.shape == frames.offset.shape == (150, 2)
    assert (frames.presence[[25, 45, 65, 120], 0] > 0.5).tolist() == [True, False, True, False]
    with torch.no_grad():
        steps = detect.model.head(torch.from_numpy(detect.embed(CLIP[:64_000]))[None]).presence[0]
    np.testing.assert_allclose(steps, detect.frames(CLIP[:64_000]).presence, atol=1e-5)
    assert [len(own) for own in detect.embed([CLIP, CLIP[:1000]])] == [150, 2]


def test_a_stream_takes_pcm_cut_anywhere_and_inherits_merging(detect):
    data, stream = encode_wav(CLIP, RATE)[44:], detect.stream(merge_gap=1, min_length=1.5)
    found = [e for first in range(0, len(data), 1001) for e in stream.push(data[first : first + 1001])]
    assert_same_events(found, [event("beep", 0.5, 3.0)], 0.2)
    assert stream.close() == []


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 9), st.booleans()), max_size=8), st.integers(0, 5))
def test_a_stream_joins_as_whole_files_do_and_ends_what_it_starts(steps, gap):
    joiner, changes, ended, now = Joining(gap, 4), [], [], 0
    for pause, length, stays in steps:
        own, now = event("a", now + pause, now + pause + length, 0.5), now + pause + length
        changes += joiner.advance([("started", {**own, "end": None})], Horizon(0, own["start"], [own]))[0]
        changes += joiner.advance([("ended" if stays else "withdrawn", own)], Horizon(now, now))[0]
        ended += [own] * stays
    changes += joiner.advance([], END)[0]
    assert [e for state, e in changes if state == "ended"] == [
        e for e in merge_events(ended, gap) if e["end"] - e["start"] >= 4
    ]
    assert 2 * sum(state == "started" for state, _ in changes) == len(changes)


def test_threads_share_a_pipeline(detect):
    calls = [
        (render(EVENTS, 2 + n, seed=n), {"threshold": n / 10, "labels": ["beep", "buzz"][: 1 + n % 2]})
        for n in range(8)
    ]
    with ThreadPoolExecutor(8) as pool:
        assert (
            list(pool.map(lambda call: detect(call[0], **call[1]), calls * 3)) == [detect(a, **o) for a, o in calls] * 3
        )


def test_small_models_stay_off_apples_gpu_unless_asked(monkeypatch):
    monkeypatch.setattr(torch.accelerator, "is_available", lambda: True)
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda: torch.device("mps"))
    monkeypatch.setattr(torch.accelerator, "device_count", lambda: 1)
    chosen = [
        pytorch.choose_device(name, encoder_class(encoder)).type
        for name, encoder in ((None, "light"), (None, "beats"), ("mps", "light"))
    ]
    assert chosen == ["cpu", "mps", "mps"]
