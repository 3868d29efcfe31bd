import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from support import RATE, SOUNDS, STAND_IN, assert_same_events

from hf_bsed.audio.sources import read_audio
from hf_bsed.detection.detector import Detector


@pytest.mark.parametrize("lead", [0, 60])
def test_opposed_channels_with_their_own_noise_give_the_events_of_alike_ones(lead):
    sound = np.pad(SOUNDS, (lead * RATE, 0))
    noise = np.random.default_rng(0).normal(0, 0.05 * SOUNDS.std(), (2, len(sound)))
    detector = Detector(STAND_IN)
    alike, opposed = sound + noise, (sound + noise) * [[1], [-1]]
    expected, found = (result.events for result in detector.detect([alike, opposed]))
    assert {"beep", "buzz"} == {event["label"] for event in found}
    assert_same_events(found, expected, 0.15)

    stream = detector.stream()
    live = [event for block in np.split(opposed.T, len(sound) // 160) for event in stream.push(block)]
    assert {"beep", "buzz"} == {event["label"] for event in live + stream.close()}


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(2, 4), st.floats(0, 1))
def test_wind_and_ordinary_stereo_give_the_plain_mean(seed, channels, shared):
    rng = np.random.default_rng(seed)
    wind = signal.lfilter([0.01], [1, -0.999], rng.normal(size=(channels, 8 * RATE)))
    audio = wind + shared * rng.normal(0, 0.05, 8 * RATE)
    np.testing.assert_allclose(read_audio(audio, RATE), audio.mean(0), atol=1e-6)
