"""What field recorders write: pauses, time expansion, starts in names and metadata."""

import datetime as dt
import io
import json
import struct

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DETECT, RATE, SOUNDS, chunk, encode, wav_with

import hf_bsed
from hf_bsed.audio.clock import Clock
from hf_bsed.audio.real_time import read_real_time

SILENCE = np.zeros(800, np.float32)


def audiomoth(time="05:30:00 01/05/2024 (UTC)", rest=""):
    text = f"Recorded at {time} by AudioMoth 24E144055E080032 at low gain while battery was 4.2V.{rest}\0"
    return chunk(b"LIST", b"INFO" + chunk(b"ICMT", text.encode()))


def guano(**fields):
    lines = ["GUANO|Version: 1.0", *(f"{name}: {value}" for name, value in fields.items())]
    return chunk(b"guan", "\n".join(lines).encode())


def wamd(*fields):
    return chunk(b"wamd", b"".join(struct.pack("<HI", key, len(value)) + value for key, value in fields))


def pause(num_blocks):
    bits = [1 if digit == "1" else -1 for digit in reversed(f"{num_blocks:032b}")]
    return np.pad(np.array(bits, np.float32), (0, 224)) / 32768


def save(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    ("name", "rest"),
    [("20240501_235800T.WAV", ""), ("renamed.wav", " Frequency trigger (40.0kHz and window length of 16 samples)")],
)
def test_a_triggered_file_has_real_times_and_minutes(cli, tmp_path, name, rest):
    samples = np.concatenate([SOUNDS, pause(7500), SOUNDS])  # 120 s
    save(tmp_path / "field" / name, wav_with(samples, audiomoth("23:58:00 01/05/2024 (UTC)", rest)))
    table = tmp_path / "events.json"
    assert cli(*DETECT, tmp_path / "field", "--clock", "--label=buzz", "--output", table)[0] == 0
    buzzes = json.loads(table.read_text())
    assert [buzz["start"] for buzz in buzzes] == pytest.approx([2.8, 11.8], abs=0.2)
    assert [buzz["time"][11:19] for buzz in buzzes] == ["23:58:02", "00:00:11"]
    rows = hf_bsed.summary(table, "day")
    assert [(row["day"], row["events"], row["minutes_recorded"]) for row in rows] == [
        ("2024-05-01", 1, 2.0),
        ("2024-05-02", 1, 0.3),
    ]


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(0, 70_000), st.integers(1, 10**6)), min_size=1, max_size=4))
def test_pauses_add_up_wherever_they_lie(tmp_path_factory, parts):
    rng = np.random.default_rng(0)
    pieces = [piece for size, count in parts for piece in (rng.integers(-2, 3, size) / 32768, pause(count))]
    samples = np.concatenate(pieces)
    path = save(tmp_path_factory.getbasetemp() / "053000T.WAV", wav_with(samples))
    real_samples = sum(size + 256 * count for size, count in parts)
    assert read_real_time(path).elapsed(len(samples) / RATE) == pytest.approx(real_samples / RATE)


@pytest.mark.parametrize(
    ("about", "seconds"),
    [
        (guano(TE=10, Samplerate=160_000), 0.6),
        (wamd((0, b"\1\0"), (0x0F, struct.pack("<H", 20))), 0.3),
        (guano(TE=10, Samplerate=RATE), 6),
        (guano(TE="none"), 6),
    ],
    ids=["guano", "wamd", "plays at its true rate", "unreadable"],
)
def test_time_expansion_shortens_what_was_recorded(tmp_path, about, seconds):
    save(tmp_path / "bat.wav", wav_with(np.zeros(6 * RATE), about))
    (row,) = hf_bsed.summary({"bat.wav": [{"label": "bat", "start": 0, "end": 3}]}, "file", tmp_path)
    assert row["minutes_recorded"] == pytest.approx(seconds / 60)
    assert row["seconds"] == pytest.approx(seconds / 2)


@pytest.mark.parametrize(
    ("about", "expected"),
    [
        (wamd((1, b"SM4"), (5, b"2023-01-02 03:04:05-07:00")), "2023-01-02T03:04:05-07:00"),
        (wamd((5, b"2023-01-02 03:04:05.250\0")), "2023-01-02T03:04:05.250000"),
        (guano(Timestamp="2023-01-02T03:04:05.1234567+05:45"), "2023-01-02T03:04:05.123456+05:45"),
        (guano(Timestamp="2023-01-02 03:04:05-3:30"), "2023-01-02T03:04:05-03:30"),
        (guano(Timestamp="2023-01-02T03:04:05Z"), "2023-01-02T03:04:05+00:00"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_starts_in_chunks(tmp_path, about, expected):
    assert hf_bsed.start_time(save(tmp_path / "a.wav", wav_with(SILENCE, about))).isoformat() == expected


def test_a_start_in_a_flac_comment(tmp_path):
    with (
        av.open(io.BytesIO(encode(SILENCE, RATE, "flac", "flac"))) as source,
        av.open(tmp_path / "a.flac", "w") as file,
    ):
        file.metadata["RecordingStart"] = "2023-01-02T03:04:05+1000"
        stream = file.add_stream("flac", rate=RATE, layout="mono")
        file.mux(stream.encode(next(source.decode())) + stream.encode())
    assert hf_bsed.start_time(tmp_path / "a.flac").isoformat() == "2023-01-02T03:04:05+10:00"


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("20240501_053002.wav", {}, "2024-05-01T05:30:00+00:00"),
        ("20240501_073000.wav", {"timezone": "Europe/Paris"}, "2024-05-01T07:30:00+02:00"),
        ("20240501_053100.wav", {"pattern": "%Y%m%d_%H%M%S"}, "2024-05-01T05:31:00+00:00"),
        ("20240501_053100.wav", {"pattern": "%Y%m%d_%H%M%S", "timezone": "UTC+2"}, "2024-05-01T07:31:00+02:00"),
    ],
)
def test_a_name_beside_metadata(tmp_path, name, options, expected):
    path = save(tmp_path / name, wav_with(SILENCE, audiomoth()))
    assert hf_bsed.start_time(path, **options).isoformat() == expected


@pytest.mark.parametrize("time", ["053100", "063000"])
def test_a_piece_with_the_metadata_of_the_whole_is_refused(tmp_path, time):
    path = save(tmp_path / f"20240501_{time}.wav", wav_with(SILENCE, audiomoth()))
    with pytest.raises(hf_bsed.BsedError, match=f"{time[:2]}:{time[2:4]}:00.*05:30:00"):
        hf_bsed.start_time(path)


@pytest.mark.parametrize(
    ("name", "pattern", "expected"),
    [
        ("Gate - 2023-12-24 - 04.21.12-0500.mp4", None, "2023-12-24T04:21:12-05:00"),
        ("20231224_221500-0800.wav", None, "2023-12-24T22:15:00-08:00"),
        ("20231224_221500+09.wav", None, "2023-12-24T22:15:00+09:00"),
        ("20231224_221507_250.WAV", None, "2023-12-24T22:15:07.250000"),
        ("20231224_221507.5Z.wav", None, "2023-12-24T22:15:07.500000+00:00"),
        ("20231224_221507_384kHz.wav", None, "2023-12-24T22:15:07"),
        ("PXL_20231224_221507250.mp4", None, "2023-12-24T22:15:07.250000+00:00"),
        ("202312 4T221507+1000_REC [-27.3866 152.8761].flac", None, "2023-12-04T22:15:07+10:00"),
        ("pond/20231224/221507.WAV", None, "2023-12-24T22:15:07"),
        ("Recording 2023-12-24 at 9.05.07\N{NARROW NO-BREAK SPACE}PM.mov", None, "2023-12-24T21:05:07"),
        ("Recording 2023-12-24 at 12.05.07\N{NO-BREAK SPACE}a.m..mov", None, "2023-12-24T00:05:07"),
        ("Grabación 2023-12-24 a las 9.05.07 p. m..mov", None, "2023-12-24T21:05:07"),
        ("24-12-2023 9.05\N{NARROW NO-BREAK SPACE}PM.wav", "%d-%m-%Y %I.%M %p", "2023-12-24T21:05:00"),
        ("24-12-2023 09.05 PM.wav", "%d-%m-%Y %H.%M", "2023-12-24T21:05:00"),
    ],
)
def test_all_of_a_name_counts(name, pattern, expected):
    assert Clock(pattern).start(name, is_file=False).isoformat() == expected


def test_a_span_that_may_be_a_zone_is_refused_where_it_matters():
    name = "20240501_053000-0600.wav"
    assert Clock(timezone="UTC-6").start(name, False) == dt.datetime(2024, 5, 1, 11, 30, tzinfo=dt.UTC)
    with pytest.raises(hf_bsed.BsedError, match="its end, or the zone"):
        Clock(timezone="UTC").start(name, False)
