import numpy as np
import pytest
from support import STAND_IN

from hf_bsed.audio.sources import read_audio
from hf_bsed.core.bundled import EXAMPLE
from hf_bsed.detection.detector import Detector


def noise(rate):
    return np.random.default_rng(0).normal(0, 0.003, 9 * rate)


def sweeps(rate, high, low):
    time = np.arange(rate // 200) / rate
    sweep = 0.2 * np.hanning(len(time)) * np.sin(2 * np.pi * (high - (high - low) * 100 * time) * time)
    return noise(rate) + np.tile(np.pad(sweep, (0, rate // 5 - len(sweep))), 45)


@pytest.mark.parametrize(
    ("samples", "rate", "count"),
    [
        (sweeps(256_000, 70_000, 45_000), 256_000, 1),
        (sweeps(48_000, 18_000, 14_000), 48_000, 1),
        (sweeps(256_000, 70_000, 45_000) + read_audio(EXAMPLE, 256_000), 256_000, 0),
        (sweeps(48_000, 7_000, 3_000), 48_000, 0),
        (noise(256_000), 256_000, 0),
    ],
    ids=["bat", "cricket", "bat and siren", "bird", "noise"],
)
def test_sounds_above_the_band_are_mentioned_once(caplog, samples, rate, count):
    Detector(STAND_IN, sampling_rate=rate)([samples, samples])
    assert caplog.text.count("above 8 kHz") == count
