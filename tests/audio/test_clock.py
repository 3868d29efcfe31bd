import datetime as dt
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DETECT, chunk, encode, write_sounds

import hf_bsed
from hf_bsed.audio.clock import Clock, with_times
from hf_bsed.audio.real_time import RealTime
from hf_bsed.audio.wav import encode_wav

SILENCE = np.zeros(801, np.float32)
MOTH = "Recorded at 20:26:15 03/09/2024 {} by AudioMoth 24E144055E080032 at medium gain while battery was 4.2V."


def comment(text):
    return chunk(b"LIST", b"INFO" + chunk(b"ICMT", text.encode() + b"\0"))


def guano(time):
    return chunk(b"guan", f"GUANO|Version: 1.0\nstray line\nTimestamp: {time}\nMake: x".encode())


def bext(time):
    return chunk(b"bext", bytes(320) + time.encode() + bytes(264))


def wav(*chunks, plain=None):
    return chunk(b"RIFF", (plain or encode_wav(SILENCE, 16_000))[8:] + b"".join(chunks))


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (wav(comment(MOTH.format("(UTC)"))), "2024-09-03T20:26:15+00:00"),
        (wav(comment(MOTH.format("(UTC-3:30)"))), "2024-09-03T20:26:15-03:30"),
        (wav(guano("2022-08-15 21:34:14+01:00")), "2022-08-15T21:34:14+01:00"),
        (wav(guano("2022-08-15T21:34:14"), plain=encode(SILENCE, 16_000, "wav", "pcm_f32le")), "2022-08-15T21:34:14"),
        (wav(guano("2024-09-03T20:26:15"), comment(MOTH.format("(UTC+1)"))), "2024-09-03T20:26:15+01:00"),
        (wav(bext("2021:02:0304-05-06")), "2021-02-03T04:05:06"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_metadata(tmp_path, data, expected):
    (path := tmp_path / "a.WAV").write_bytes(data)
    assert hf_bsed.start_time(path).isoformat() == expected


@pytest.mark.parametrize(
    "data",
    [
        wav(bext("0000-00-0000:00:00"), guano("soon")),
        wav(comment("Recorded at 00:00:09 01/01/1970 (UTC) by AudioMoth")),
    ],
    ids=["unreadable", "never set"],
)
def test_useless_metadata_gives_way_to_the_name(tmp_path, data):
    (path := tmp_path / "20200101_000000.WAV").write_bytes(data)
    assert hf_bsed.start_time(path).isoformat() == "2020-01-01T00:00:00"


@pytest.mark.parametrize(
    ("name", "pattern", "expected"),
    [
        ("20240501_053000.WAV", None, "2024-05-01T05:30:00"),
        ("2019/S4A03895_0+1_20240501$053000_000.wav", None, "2024-05-01T05:30:00"),
        ("20240501053000.flac", None, "2024-05-01T05:30:00"),
        ("AMAR173.4.20240501T053000.774Z.wav", None, "2024-05-01T05:30:00.774000+00:00"),
        ("20240501T053000+1000_REC.wav", None, "2024-05-01T05:30:00+10:00"),
        ("2024-05-01T05:30:00-03:30.wav", None, "2024-05-01T05:30:00-03:30"),
        ("Swift_20240501_053000(-0400).wav", None, "2024-05-01T05:30:00-04:00"),
        ("20240501_053000_UTC-5.wav", None, "2024-05-01T05:30:00-05:00"),
        ("20240501_053000-0600.wav", None, "2024-05-01T05:30:00"),
        ("20240501_053000_Zoo.wav", None, "2024-05-01T05:30:00"),
        ("Memo 2024-05-01 at 05.30.00 PM.m4a", None, "2024-05-01T17:30:00"),
        ("2024-05-01_05h30.wav", None, "2024-05-01T05:30:00"),
        ("pond_1-5-2024_0530.wav", "%d-%m-%Y_%H%M", "2024-05-01T05:30:00"),
        ("7817.240501053000.wav", "%y%m%d%H%M%S", "2024-05-01T05:30:00"),
        ("site/01May2024/053000.wav", "%d%b%Y/%H%M%S", "2024-05-01T05:30:00"),
    ],
)
def test_names(name, pattern, expected):
    assert Clock(pattern).start(name, is_file=False).isoformat() == expected


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("dawn.wav", {}, "no date"),
        ("01-05-2024_05-30-00.wav", {}, "ambiguous"),
        ("240501_053000.wav", {}, "ambiguous"),
        ("20240501_0001.wav", {}, "incomplete"),
        ("20240230_053000.wav", {}, "ambiguous"),
        ("20240501_053000_20240502_120000.wav", {}, "several"),
        ("19700101_000012.WAV", {}, "never set"),
        ("31-02-2024_05.wav", {"pattern": "%d-%m-%Y_%H"}, "no valid time"),
        ("20241027_023000.wav", {"timezone": "Europe/Paris"}, "twice or never"),
        ("20240331_023000.wav", {"timezone": "Europe/Paris"}, "twice or never"),
    ],
)
def test_an_unusable_date_is_named(tmp_path, name, options, cause):
    (tmp_path / name).write_bytes(wav())
    with pytest.raises(hf_bsed.BsedError, match=f"{name}: .*{cause}"):
        hf_bsed.start_time(tmp_path / name, **options)


def test_bad_options_fail_before_any_file():
    for options, cause in [
        ({"pattern": "%H%M"}, "year"),
        ({"pattern": "%Y%m%d%I"}, "hour"),
        ({"pattern": "%Y%m%d_%H%m"}, "%m"),
        ({"timezone": "europe/pariss"}, "Europe/Paris"),
        ({"timezone": "UTC+99"}, "time zone"),
    ]:
        with pytest.raises(hf_bsed.BsedError, match=cause):
            Clock(**options)


def test_a_zone_names_a_plain_time_and_converts_a_stated_one():
    clock = Clock(timezone="Europe/Paris")
    assert clock.start("20240501T053000Z", False).isoformat() == "2024-05-01T07:30:00+02:00"
    times = with_times([{"start": 0.0}, {"start": 61.5}], clock.start("20240331_015900", False), RealTime())
    assert [e["time"] for e in times] == ["2024-03-31T01:59:00.000+01:00", "2024-03-31T03:00:01.500+02:00"]


@given(
    st.datetimes(dt.datetime(1980, 1, 1), dt.datetime(2068, 1, 1)),
    st.sampled_from(["%Y%m%d_%H%M%S", "%Y-%m-%dT%H-%M-%S", "%Y_%m_%d %H.%M.%S"]),
    st.sampled_from(["", "SITE_", "24E144055E080032_", "plot 7 "]),
)
def test_a_written_time_is_read_back(time, pattern, site):
    name = f"{site}{time:{pattern}}.wav"
    assert Clock().start(name, False) == Clock(pattern).start(name, False) == time.replace(microsecond=0)


def test_detect_adds_the_time_and_goes_on_past_a_file_without_one(cli, tmp_path):
    for name in ("a.flac", "b_20240501_235959.flac"):
        write_sounds(tmp_path / name)
    status, out, err = cli(*DETECT, tmp_path, "--timezone", "UTC-5", "--format", "json")
    assert status == 1
    assert "a.flac: no metadata" in err
    assert "1 of 2 files failed" in err
    start = dt.datetime.fromisoformat("2024-05-01T23:59:59-05:00")
    for event in json.loads(out):
        assert (dt.datetime.fromisoformat(event["time"]) - start).total_seconds() == round(event["start"], 3)
    for name in ("e.csv", "e.json", "e.selections.txt"):
        assert not cli(*DETECT, tmp_path / "b_20240501_235959.flac", "--clock", "--output", tmp_path / name)[0]
        (events,) = hf_bsed.read_labels(tmp_path / name, further=True).values()
        assert [e["time"] + "-05:00" for e in events] == [e["time"] for e in json.loads(out)]
