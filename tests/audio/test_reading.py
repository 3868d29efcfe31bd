import contextlib
import io
import os
import struct
import subprocess
import sys
import tempfile
import threading
import tracemalloc
from fractions import Fraction

import av
import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from hf_bsed.audio.containers import header
from hf_bsed.audio.sources import is_recording, measure, native_rate, read_audio, read_blocks
from hf_bsed.audio.wav import encode_wav
from hf_bsed.core.errors import AudioError

RATE = 48_000
KINDS = {
    "wav": ("wav", "pcm_s16le"),
    "aiff": ("aiff", "pcm_s16be"),
    "flac": ("flac", "flac"),
    "ogg": ("ogg", "vorbis"),
    "opus": ("ogg", "libopus"),
    "mp3": ("mp3", "libmp3lame"),
    "m4a": ("mp4", "aac"),
    "webm": ("webm", "libopus"),
    "mkv": ("matroska", "flac"),
    "ts": ("mpegts", "mp2"),
}


def signal(seconds=9):
    """Quiet noise, with a loud tone from 7 s."""
    times = np.arange(seconds * RATE) / RATE
    noise = np.random.default_rng(0).normal(0, 0.01, len(times))
    return (noise + 0.5 * np.sin(2 * np.pi * 440 * times) * (times >= 7)).astype(np.float32)


def onset(samples):
    return np.argmax(np.abs(samples) > 0.25) / RATE


def encode(kind, stamp=lambda time: time, video=False, codec=None, options=None, seconds=9):
    """`signal` as a stereo file. `stamp` maps each packet's time to its timestamp, or None to leave it out."""
    buffer = io.BytesIO()
    with av.open(buffer, "w", KINDS[kind][0], options=options) as container:
        stream = container.add_stream(codec or KINDS[kind][1], RATE, options={"strict": "-2"})
        if video:
            pictures = container.add_stream("mpeg4", 25, width=16, height=16)
            for index in range(25):
                picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
                picture.pts = index
                container.mux(pictures.encode(picture))
            container.mux(pictures.encode(None))
        frame = av.AudioFrame.from_ndarray(np.stack([signal(seconds)] * 2), "fltp", "stereo")
        frame.rate, frame.pts, frame.time_base = RATE, 0, Fraction(1, RATE)
        for packet in stream.encode(frame) + stream.encode(None):
            time = float(packet.pts * packet.time_base)
            if stamp(time) is not None:
                packet.pts = packet.dts = packet.pts + round((stamp(time) - time) / packet.time_base)
                container.mux(packet)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def files():
    return {kind: encode(kind) for kind in KINDS}


def end_to_end(data):
    """Every decoded sample in turn, whatever its timestamp."""
    with av.open(io.BytesIO(data)) as container:
        converter = av.AudioResampler("flt")
        frames = [block for frame in container.decode(audio=0) for block in converter.resample(frame)]
    columns = np.concatenate([frame.to_ndarray().reshape(frame.samples, -1) for frame in frames])
    return columns.mean(axis=1)


def zeroed(data, first, stop):
    first, stop = int(first * len(data)), int(stop * len(data))
    return data[:first] + bytes(stop - first) + data[stop:]


@pytest.mark.parametrize("kind", KINDS)
def test_intact_files_give_every_sample_and_no_warning(files, kind, caplog):
    assert np.array_equal(read_audio(files[kind], RATE), end_to_end(files[kind]))
    assert not caplog.text


@pytest.mark.parametrize("codec", ["u8", "s24le", "s32le", "f32le", "f64le", "mulaw"])
@pytest.mark.parametrize("rf64", ["never", "always"])
def test_wav_samples_equal_ffmpegs(codec, rf64, caplog):
    data = encode("wav", codec=f"pcm_{codec}", options={"rf64": rf64}, seconds=2)
    assert np.array_equal(read_audio(data, RATE), end_to_end(data))
    assert not caplog.text


def test_oddities_of_intact_files_change_nothing(files, caplog):
    for data in (
        files["opus"] + encode("opus"),
        encode("ts", lambda time: time + 50_000),
        encode("ogg", lambda time: time + 500),
        encode("webm", lambda time: time + 500),
        encode("mp3", options={"write_xing": "0"}),
        files["ts"] * 2,
    ):
        assert np.array_equal(read_audio(data, RATE), end_to_end(data))
    assert measure(files["mp3"] * 2) == pytest.approx(len(read_audio(files["mp3"] * 2, RATE)) / RATE)
    assert not caplog.text


@pytest.mark.parametrize("kind", ["flac", "ogg", "opus", "mp3", "m4a", "webm", "ts"])
def test_damage_is_reported_and_later_times_stay_right(files, kind, caplog):
    samples = read_audio(zeroed(files[kind], 0.25, 0.45), RATE, name="hurt")
    assert onset(samples) == pytest.approx(onset(end_to_end(files[kind])), abs=0.03)
    assert len(caplog.messages) == 1
    assert caplog.messages[0].startswith("hurt: audio is")


@pytest.mark.parametrize("kind", ["flac", "ogg", "opus"])
def test_damage_to_the_first_audio_keeps_later_times(files, kind, caplog):
    with av.open(io.BytesIO(files[kind])) as container:
        first = next(container.demux()).pos
    data = files[kind][:first] + bytes(500) + files[kind][first + 500 :]
    assert onset(read_audio(data, RATE)) == pytest.approx(7, abs=0.03)
    assert "first at 0.00 s" in caplog.text


@pytest.mark.parametrize("kind", ["m4a", "mkv", "ts"])
def test_audio_that_starts_after_the_picture_keeps_its_time(kind, caplog):
    assert onset(read_audio(encode(kind, lambda time: time + 3, video=True), RATE)) == pytest.approx(10, abs=0.05)
    assert not caplog.text


@pytest.mark.parametrize("kind", ["webm", "m4a", "ts"])
def test_a_gap_is_silence(kind, caplog):
    samples = read_audio(encode(kind, lambda time: None if 2 < time < 5 else time), RATE)
    assert onset(samples) == pytest.approx(7, abs=0.05)
    assert not samples[3 * RATE : 4 * RATE].any()
    assert "missing" in caplog.text


def test_a_long_gap_takes_little_memory():
    data = encode("webm", lambda time: time + 1000 * (time > 2))
    tracemalloc.start()
    try:
        seconds, peak = measure(data), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert seconds == pytest.approx(1009, abs=0.05)
    assert peak < 1e7


def test_an_absurd_leap_is_left_out(caplog):
    assert len(read_audio(encode("webm", lambda time: time + 3e5 * (time > 2)), RATE)) < 10 * RATE
    assert "leap" in caplog.text


def test_the_default_track_is_read():
    buffer = io.BytesIO()
    with av.open(buffer, "w", "matroska") as container:
        streams = [container.add_stream("flac", rate) for rate in (8_000, 16_000)]
        streams[1].disposition = av.stream.Disposition.default
        for stream, rate in zip(streams, (8_000, 16_000), strict=True):
            frame = av.AudioFrame.from_ndarray(np.zeros((1, 16_000), np.int16), "s16", "stereo")
            frame.rate, frame.pts, frame.time_base = rate, 0, Fraction(1, rate)
            container.mux(stream.encode(frame) + stream.encode(None))
    assert native_rate(buffer.getvalue()) == 16_000


@pytest.mark.parametrize("kind", ["wav", "aiff", "flac", "mp3", "opus", "ogg", "webm"])
def test_a_file_cut_in_half_is_reported(files, kind, caplog):
    read_audio(files[kind][: len(files[kind]) // 2], RATE, name="half")
    assert "half: " in caplog.text
    assert "cut short" in caplog.text


def wav_stating(size, tail=b""):
    data = encode_wav(signal(3), 16_000)
    return (
        data[:4]
        + struct.pack("<I", min(size + 36, 2**32 - 1))
        + data[8:40]
        + struct.pack("<I", size)
        + data[44:]
        + tail
    )


def test_a_wav_header_that_states_too_little(caplog):
    assert len(read_audio(wav_stating(32_000), 16_000)) == 144_000
    assert "states 1.00 s, but the file holds 9.00 s" in caplog.text


@pytest.mark.parametrize(
    ("size", "tail"),
    [(0, b""), (2**32 - 1, b""), (0x7FFFF000, b""), (288_000, b"LIST\0\x20\0\0" + b"x" * 8192), (288_000, bytes(9000))],
    ids=["zero", "unknown", "sox", "chunk", "padding"],
)
def test_unknown_sizes_and_further_chunks_are_no_fault(size, tail, caplog):
    assert len(read_audio(wav_stating(size, tail), 16_000)) == 144_000
    assert not caplog.text


@pytest.mark.parametrize(
    "convert", [lambda x: x, lambda x: (x * 32767).astype("i2"), lambda x: (x * 127 + 128).astype("u1")]
)
def test_an_inverted_channel_is_turned_over(convert):
    one = signal()
    stereo = convert(np.stack([one, -one]))
    np.testing.assert_allclose(read_audio(stereo, RATE), read_audio(stereo, RATE, channel=0), atol=0.01)


@pytest.mark.parametrize("kind", ["wav", "m4a", "ogg"])
@pytest.mark.parametrize("make", [io.BytesIO, tempfile.TemporaryFile, tempfile.SpooledTemporaryFile])
def test_open_files_are_read_from_their_position_and_left_there(files, kind, make):
    with make() as file:
        file.write(b"prefix" + files[kind])
        with pytest.raises(AudioError, match=r"seek\(0\)"):
            read_audio(file, RATE)
        file.seek(6)
        assert is_recording(file)
        assert native_rate(file) == RATE
        assert np.array_equal(read_audio(file, RATE), read_audio(files[kind], RATE))
        assert file.tell() == 6


def test_a_pipe_is_read_even_with_its_index_at_the_end(files):
    source, sink = os.pipe()

    def feed():
        with open(sink, "wb") as file:
            file.write(files["m4a"])

    threading.Thread(target=feed).start()
    with open(source, "rb") as pipe:
        assert np.array_equal(read_audio(pipe, RATE), read_audio(files["m4a"], RATE))
        assert not pipe.closed


def test_unusable_file_objects_are_named(tmp_path):
    (path := tmp_path / "a.wav").write_text("words")
    for mode, message in (("r", "text mode"), ("rb", "not a readable"), ("ab", "cannot be read")):
        with open(path, mode) as file, pytest.raises(AudioError, match=f"a.wav: .*{message}"):
            read_audio(file, RATE)
    with pytest.raises(AudioError, match="closed"):
        read_audio(file, RATE)


def test_one_recording_is_told_from_several(tmp_path):
    assert all(map(is_recording, ["a.wav", tmp_path, b"x", memoryview(b"x"), {}, np.zeros(9), io.StringIO()]))
    assert not any(map(is_recording, [[], ("a.wav",), iter("ab"), tmp_path.glob("*")]))


def test_the_rate_of_a_bare_array():
    assert np.array_equal(read_audio(signal(1), 16_000, array_rate=RATE), soxr.resample(signal(1), RATE, 16_000))
    assert len(read_audio({"array": signal(1), "sampling_rate": RATE}, RATE, array_rate=8_000)) == RATE


def test_long_audio_is_refused_early(files):
    for source in (signal(), files["wav"], files["flac"], files["m4a"]):
        with pytest.raises(AudioError, match=r"9.0 s long, longer than the limit of 5 s"):
            next(read_blocks(source, RATE, max_duration=5))
    with pytest.raises(AudioError, match="limit of 5 s"):
        read_audio(files["ts"], RATE, max_duration=5)
    for source in (signal(), files["flac"], files["opus"], wav_stating(2**32 - 1)):
        assert len(read_audio(source, RATE, max_duration=9)) == 9 * RATE


@pytest.mark.parametrize("kind", KINDS)
def test_the_header_gives_length_and_rate(files, kind, tmp_path):
    (path := tmp_path / f"a.{kind}").write_bytes(files[kind])
    assert header(path) == (pytest.approx(9, abs=0.2), RATE)
    with pytest.raises(AudioError, match="absent"):
        header(tmp_path / "absent")


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    kind=st.sampled_from(list(KINDS)),
    edits=st.lists(st.tuples(st.floats(0, 1), st.binary(min_size=1, max_size=8)), max_size=6),
    keep=st.floats(0, 1),
)
def test_any_damage_ends_in_bounded_samples_or_our_error(files, kind, edits, keep):
    data = bytearray(files[kind])
    for place, junk in edits:
        first = int(place**4 * len(data))  # mostly in the header
        data[first : first + len(junk)] = junk
    with contextlib.suppress(AudioError):
        blocks = read_blocks(data[: int((1 - keep**4) * len(data))], 8_000)
        assert sum(map(len, blocks)) < 7_200 * 8_000


def test_reading_audio_imports_nothing_heavy():
    code = "import sys, hf_bsed.audio.excerpts; assert not {'torch', 'transformers', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
