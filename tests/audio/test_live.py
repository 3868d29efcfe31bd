import contextlib
import io
import json
import sys
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import RATE, SOUNDS, STAND_IN, encode

from hf_bsed.audio.live import from_pipe
from hf_bsed.audio.sources import read_audio
from hf_bsed.core.bundled import EXAMPLE

SOUND = read_audio(EXAMPLE, RATE)


class Pipe(io.BytesIO):
    def seekable(self):
        return False


def piped(data):
    rate, blocks = from_pipe(Pipe(data), RATE, 1)
    return rate, np.concatenate(list(blocks))[:, 0]


@pytest.mark.parametrize(
    ("container", "codec", "rate", "skipped"),
    [
        ("flac", "flac", 44_100, 0),
        ("wav", "pcm_s16le", 96_000, 0),
        ("wav", "pcm_s24le", 48_000, 0),
        ("wav", "pcm_f32le", 8_000, 0),
        ("ogg", "libopus", 48_000, 0),
        ("webm", "libopus", 48_000, 0),
        ("mp3", "libmp3lame", 44_100, 0),
        ("mp3", "libmp3lame", 44_100, 1001),
        ("adts", "aac", 44_100, 0),
        ("mpegts", "aac", 44_100, 0),
        ("ac3", "ac3", 48_000, 0),
    ],
)
def test_formats_are_decoded(container, codec, rate, skipped):
    found_rate, samples = piped(encode(read_audio(EXAMPLE, rate), rate, container, codec)[skipped:])
    assert found_rate == rate
    assert len(samples) / rate == pytest.approx(9, abs=0.3)
    assert samples.std() == pytest.approx(SOUND.std(), rel=0.15)


@settings(max_examples=40)
@given(st.integers(0, len(SOUND) - 1), st.sampled_from([0, 1e-3, 0.1, 1, 50]), st.sampled_from([-1, -1025, -3585]))
def test_bare_samples_stay_samples_even_if_they_begin_like_mp3(first, gain, opening):
    samples = np.append(opening, (SOUND[first:] * gain).clip(-1, 1) * 32767).astype("<i2")
    np.testing.assert_array_equal(piped(samples.tobytes())[1], samples)


@pytest.fixture
def opened(monkeypatch):
    """Microphones that hear the generated sounds and then die. Returns the numbers of those that were opened."""
    numbers = []

    class Microphone(contextlib.nullcontext):
        samplerate, active = RATE, False

        def __init__(self, device, callback, **options):
            super().__init__()
            numbers.append(device)
            for block in SOUNDS.reshape(-1, 160, 1):
                callback(block, len(block), None, None)

    listed = [("Speakers (USB)", 0, 0), ("Line 2", 1, 0), ("Line 3", 1, 0), ("Mic (USB)", 1, 0), ("Mic (USB)", 1, 1)]
    devices = [dict(zip(("name", "max_input_channels", "hostapi"), row, strict=True)) for row in listed]
    spec = ModuleSpec("sounddevice", None)
    library = SimpleNamespace(InputStream=Microphone, query_devices=lambda: devices, __spec__=spec)
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    return numbers


@pytest.mark.parametrize(("name", "number"), [("usb", 3), ("2", 2), ("Line 2", 1)])
def test_a_microphone_is_heard_until_it_dies(cli, opened, name, number):
    status, output, errors = cli("listen", "--model", STAND_IN, "--microphone", name)
    assert opened == [number]
    ended = [line["label"] for line in map(json.loads, output.splitlines()) if line["state"] == "ended"]
    assert set(ended) == {"beep", "buzz"}
    assert status == 1
    assert "microphone has stopped" in errors


def test_an_unclear_name_lists_the_choices(cli, opened):
    assert "1: Line 2; 2: Line 3" in cli("listen", "--model", STAND_IN, "--microphone", "line")[2]
