import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import RATE, SOUNDS, STAND_IN, assert_same_events, event, python, render

import hf_bsed
from hf_bsed import BsedError
from hf_bsed.audio.wav import encode_wav
from hf_bsed.core.settings import Settings
from hf_bsed.detection.detector import Detector

EVENTS = [event("beep", 0.6, 1.6), event("buzz", 2.2, 12.0), event("beep", 5.0, 5.7), event("beep", 13.0, 14.0)]


def run(stream, audio, size):
    events = [e for first in range(0, len(audio), size) for e in stream.push(audio[first : first + size])]
    return events + stream.close()


@pytest.mark.parametrize("rate", [RATE, 44_100])
def test_block_size_does_not_matter_and_closing_ends_an_event(detect, rate):
    audio = render(EVENTS, 14, rate)
    first, *others = (run(detect.stream(rate), audio, size) for size in (160, 720, 16_000))
    assert_same_events(first, EVENTS, 0.3)
    assert others == [first, first]


@settings(max_examples=12)
@given(
    st.sampled_from([0.25, 0.5, 1.0, 2.0]),
    st.sampled_from([None, 0, 0.05]),
    st.sampled_from([RATE, 8000]),
    st.integers(0, 9),
)
def test_the_delay_is_kept(detect, delay, threshold, rate, seed):
    audio, size = render(EVENTS, 7, rate, seed, noise=0.03 * seed), rate // 100
    stream, first_seen, finals = detect.stream(rate, delay, threshold=threshold), [], []
    for first in range(0, len(audio), size):
        now = (first + size) / rate
        for state, e in stream.push_changes(audio[first : first + size]):
            if state == "started":
                assert now - e["start"] <= delay + 0.011
                first_seen.append((e["label"], now))
            elif state == "ended":
                assert now - e["end"] <= delay + 0.011
                # A start is provisional and may move later, so each event needs an announcement of its own, in time.
                in_time = [
                    (label, t) for label, t in first_seen if label == e["label"] and t <= e["start"] + delay + 0.011
                ]
                assert in_time
                first_seen.remove(in_time[-1])
                assert all(old["end"] <= e["start"] for old in finals if old["label"] == e["label"])
                finals.append(e)
        assert len(stream._network._held) < (4 + delay) * RATE
    assert first_seen or finals


def test_active_events_and_options(detect):
    stream = detect.stream(labels=["buzz"])
    assert stream.push(np.stack([render(EVENTS, 5.5)] * 2, axis=1)) == []
    assert [(e["label"], e["end"]) for e in stream.active] == [("buzz", None)]
    assert [e["label"] for e in stream.close()] == ["buzz"]
    assert stream.active == stream.close() == []
    with pytest.raises(BsedError, match="closed"):
        stream.push(np.zeros(1))
    with pytest.raises(BsedError, match="at least 0.080"):
        detect.stream(delay=0.01)


@pytest.mark.parametrize("decoder", ["median", "csebb"])
def test_every_decoder_streams(detect, decoder):
    assert_same_events(run(detect.stream(decoder=decoder), render(EVENTS, 14), 4000), EVENTS, 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("header", [True, False])
def test_listen_reads_standard_input(trained, header):
    data = encode_wav(render(EVENTS, 14, 44_100), 44_100)
    options = [] if header else ["--rate", 44_100]
    output = python("-m", "hf_bsed", "listen", "-", "--model", trained, *options, input=data[0 if header else 44 :])
    lines = [json.loads(line) for line in output.splitlines()]
    assert_same_events([line for line in lines if line["state"] == "ended"], EVENTS, 0.3)
    assert 2 * sum(line["state"] == "started" for line in lines) == len(lines)


@pytest.mark.parametrize("threshold", [None, 0.9])
def test_only_what_has_reached_its_threshold_is_announced(threshold):
    noisy = SOUNDS + np.random.default_rng(0).normal(0, 0.03, len(SOUNDS))
    changes = Detector(STAND_IN, threshold=threshold).stream().push_changes(np.concatenate([noisy, SOUNDS]))
    scores = [event["score"] for state, event in changes if state == "started"]
    assert len(scores) >= 3
    assert min(scores) >= (threshold or 0.5)


def test_a_long_stream_keeps_no_more_than_a_short_one(detect):
    stream, audio, sizes = detect.stream(delay=2, threshold=0), render(EVENTS, 15), []
    for _ in range(12):
        assert stream.push(audio)
        sizes.append(len(pickle.dumps({name: value for name, value in vars(stream).items() if name != "_backend"})))
    assert max(sizes[6:]) < sizes[1] + 500


class Scripted:
    """A network whose windows, one after the other, show these spans. They must all begin at 0."""

    batch_size = 1
    settings = Settings(id2label={0: "Cough"}, decoder="median", median_length=0, frame_length=0.01)

    def __init__(self, *windows):
        self._windows = iter(windows)

    def run(self, windows):
        presence = np.zeros((1000, 1), np.float32)
        for start, end in next(self._windows, ()):
            presence[round(100 * start) : round(100 * end)] = 0.94
        return [{"presence": presence}]


@pytest.mark.parametrize(
    ("windows", "expected"),
    [
        ([[], [(0.2, 0.9)], [(0.2, 0.96)], [(0.2, 0.8), (0.86, 1.03)]], [(0.2, 0.96)]),  # its end moves past a step
        ([[], [], [], [(0.5, 1.03)]], []),  # found only when nearly all of it is too old to announce
        ([[], [], [], [(0.5, 1.4)]], [(1.0, 1.4)]),
        ([[], [], [(0.97, 1.0)], [(0.97, 1.03)]], [(0.97, 1.0)]),  # short, but found in time
    ],
)
def test_no_sliver_is_left_at_the_edge_of_a_step(windows, expected):
    stream = hf_bsed.Detector(Scripted(*windows)).stream()
    found = stream.push(np.zeros(3 * RATE)) + stream.close()
    assert [(event["start"], event["end"]) for event in found] == expected
