import io
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DETECT, SOUNDS, STAND_IN, event, write_sounds, write_wav

import hf_bsed
from hf_bsed.audio.bands import band_of
from hf_bsed.audio.buffer import AudioBuffer
from hf_bsed.audio.sources import read_audio
from hf_bsed.detection.detector import Detector
from hf_bsed.detection.steps import END, Horizon, Measuring, advance


def sweep(rate, low, high, start=1.2, end=1.7, seconds=3):
    """A sweep in noise, beside a louder hum that never stops."""
    time = np.arange(seconds * rate) / rate
    pitch = np.interp(time, [start, end], [low, high])
    call = 0.1 * np.sin(2 * np.pi * pitch.cumsum() / rate) * (time >= start) * (time < end)
    noise = np.random.default_rng(0).normal(0, 0.02, len(time))
    return (call + noise + 0.3 * np.sin(2 * np.pi * 300 * time)).astype(np.float32)


def measured(blocks, rate, start, end):
    """By the detector's step, as the audio passes."""
    buffer = AudioBuffer()
    steps = [Measuring(buffer, 0.03)]
    for block in blocks:
        buffer.add(block, rate)
        advance(steps, buffer, [], Horizon(min(buffer.end, end), 0))
    ((_, found),), _ = advance(steps, buffer, [("ended", event("a", start, end))], END)
    return found["low"], found["high"]


def band(samples, rate, start, end, pieces=1):
    return measured(np.array_split(samples, pieces), rate, start, end)


@settings(max_examples=20)
@given(st.sampled_from([8000, 44_100, 192_000]), st.floats(0.1, 0.25), st.floats(0.3, 0.45), st.integers(2, 50))
def test_a_sweep_is_found_whatever_the_rate_and_the_blocks(rate, low, high, pieces):
    samples = sweep(rate, low * rate, high * rate)
    assert band(samples, rate, 1.2, 1.7) == pytest.approx((low * rate, high * rate), abs=0.015 * rate)
    assert band(samples, rate, 1.2, 1.7, pieces) == band(samples, rate, 1.2, 1.7)


def test_events_without_surroundings_or_sound():
    assert band(sweep(16_000, 0, 0), 16_000, 0, 3) == pytest.approx((300, 300), abs=110)
    assert band(np.zeros(16_000, np.float32), 16_000, 0.2, 0.4) == (0, 8000)
    assert band(np.ones(3, np.float32), 16_000, 5, 5) == (0, 8000)


def burst(low, high, level, start, end, seed, rate=32_000):
    """Noise in a band, within 3 s of silence."""
    frequencies, time = np.fft.rfftfreq(3 * rate, 1 / rate), np.arange(3 * rate) / rate
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=3 * rate))
    noise = np.fft.irfft(spectrum * (frequencies >= low) * (frequencies <= high))
    envelope = np.clip(np.minimum(time - start, end - time) / 0.02, 0, 1)
    return (level * noise / noise.std() * envelope).astype(np.float32)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("gust", [(1.2, 1.7), (0.9, 1.9), (1.3, 1.4), (-1, 4)])
def test_rumble_apart_from_a_call_is_left_out(seed, gust):
    samples = burst(0, 16_000, 0.003, -1, 4, seed) + burst(3000, 4500, 0.01, 1.2, 1.7, seed + 10)
    samples += burst(10, 120, 0.2, *gust, seed + 20)
    assert band_of(samples, 32_000, 1.2, 1.7) == pytest.approx((3000, 4500), abs=200)
    assert band_of(samples[38_400:54_400], 32_000, 0, 0.5) == pytest.approx((3000, 4500), abs=200)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("passing", [0, 0.01])
def test_a_low_sound_keeps_its_band(seed, passing):
    samples = burst(0, 16_000, 0.003, -1, 4, seed) + burst(100, 200, 0.005, 1, 2, seed + 10)
    samples += burst(3000, 4500, passing, 1.4, 1.6, seed + 20)
    assert band_of(samples, 32_000, 1, 2) == pytest.approx((100, 200), abs=110)


def test_a_song_of_two_notes_has_both():
    samples = (
        burst(0, 16_000, 0.003, -1, 4, 0) + burst(3000, 3300, 0.02, 1, 1.3, 1) + burst(5000, 5300, 0.012, 1.4, 1.7, 2)
    )
    assert band_of(samples, 32_000, 1, 1.7) == pytest.approx((3000, 5300), abs=150)
    assert band_of(samples[:0], 32_000, 0, 1) == (0, 16_000)


def test_noise_that_stands_out_now_and_then_in_a_long_song_is_no_part_of_its_band():
    time = np.arange(8 * 32_000) / 32_000
    noise = np.random.default_rng(0).normal(size=len(time)) * np.where((time > 1) & (time < 7), 0.03, 0.02)
    notes = 0.1 * np.sin(2 * np.pi * 3000 * time) * (time % 0.3 < 0.1) * (time > 1) * (time < 7)
    assert band_of((noise + notes).astype(np.float32), 32_000, 1, 7)[0] > 2000


def test_memory_does_not_grow_with_an_event():
    block = sweep(16_000, 1000, 2000)
    tracemalloc.start()
    measured((block for _ in range(200)), 16_000, 0, 590)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


def test_every_kind_of_input_gets_the_same_bands(tmp_path):
    plain, samples = Detector(STAND_IN), read_audio(SOUNDS, 48_000, array_rate=16_000)
    path, detector = write_wav(tmp_path / "a.wav", samples, 48_000), plain.with_options(frequencies=True)
    samples, data = read_audio(path, 48_000), path.read_bytes()

    class Pipe:
        read = io.BytesIO(data).read

    def sources():
        yield from (path, b"no audio", data, Pipe(), {"array": samples, "sampling_rate": 48_000})
        with path.open("rb") as file:  # closed before its turn comes again
            yield file

    first, bad, *others = detector.detect(sources())
    others += detector.with_options(sampling_rate=48_000).detect([samples])
    assert "audio item 1" in str(bad)
    assert len(others) == 5
    for other in others:
        assert [(e["low"], e["high"]) for e in other.events] == [(e["low"], e["high"]) for e in first.events]
    assert all(0 <= e.pop("low") < e.pop("high") <= 24_000 for e in first.events)
    assert first.events
    assert first.events == next(plain.detect([path])).events
    stream = detector.stream(48_000)
    assert {tuple(e)[-2:] for e in stream.push(samples) + stream.close()} == {("low", "high")}


def test_the_formats_hold_the_bands(cli, tmp_path):
    bands, audio = [], write_sounds(tmp_path / "sounds.wav")
    for name in ("a.tsv", "a.json", "a.txt", "a.selections.txt"):
        assert not cli(*DETECT, audio, "--frequencies", "--output", tmp_path / name, *["--plot"] * (not bands))[0]
        (events,) = hf_bsed.read_labels(tmp_path / name, further=True).values()
        bands.append([(e["low"], e["high"]) for e in events])
    assert bands[0]
    assert bands == bands[:1] * 4
