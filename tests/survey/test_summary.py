import datetime as dt
import json
import tracemalloc
from collections import Counter
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import event, write_wav

import hf_bsed
from hf_bsed.survey.reading import read_events

HEADER = "filename\tonset\toffset\tevent_label\tscore\n"
EVENTS = HEADER + "pond/20240501_235930.wav\t29\t32\tOwl\t0.9\npond/20240501_235930.wav\t40\t41\t'=Frog\t0.4\n"


@pytest.fixture
def table(tmp_path):
    """A minute across midnight with events, and silent ones at the same site and at another."""
    for name in ("pond/20240501_235930.wav", "pond/20240502_050000.wav", "wood/20240502_050000.wav"):
        write_wav(tmp_path / "field" / name, np.zeros(60_000), 1000)
    (tmp_path / "events.tsv").write_text(EVENTS)
    return tmp_path / "events.tsv"


def cells(rows):
    return [tuple(row.values()) for row in rows]


def test_silence_is_zero_and_an_event_across_an_edge_counts_once(table):
    assert cells(hf_bsed.summary(table, labels="Owl")) == [
        ("pond", "2024-05-01T23:00:00", "Owl", 1, 1.0, 0.5),
        ("pond", "2024-05-02T00:00:00", "Owl", 0, 2.0, 0.5),
        ("pond", "2024-05-02T05:00:00", "Owl", 0, 0.0, 1.0),
        ("wood", "2024-05-02T05:00:00", "Owl", 0, 0.0, 1.0),
    ]
    assert cells(hf_bsed.summary(table, "day", min_score=0.5)) == [
        ("pond", "2024-05-01", "Owl", 1, 1.0, 0.5),
        ("pond", "2024-05-02", "Owl", 0, 2.0, 1.5),
        ("wood", "2024-05-02", "Owl", 0, 0.0, 1.0),
    ]
    assert cells(hf_bsed.summary(table, "file"))[1] == ("pond", "pond/20240501_235930.wav", "Owl", 1, 3.0, 1.0)


def test_only_the_folder_that_was_analysed_counts(table):
    write_wav(table.parent / "clips" / "Owl" / "20240501_235930_29.000-32.000.wav", np.zeros(3000), 1000)
    assert {row["site"] for row in hf_bsed.summary(table)} == {"pond", "wood"}


def test_the_hour_that_comes_twice_has_two_rows():
    name = "20241027_013000.wav"
    options = {"durations": {name: 3 * 3600}, "timezone": "Europe/Paris"}
    rows = hf_bsed.summary({name: [event("Owl", 5400, 5401)]}, **options)
    assert [(row["hour"][11:], row["events"], row["minutes_recorded"]) for row in rows] == [
        ("01:00:00+02:00", 0, 30),
        ("02:00:00+02:00", 0, 60),
        ("02:00:00+01:00", 1, 60),
        ("03:00:00+01:00", 0, 30),
    ]


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from(["Europe/Paris", "Asia/Kathmandu", "Australia/Lord_Howe"]))
def test_counts_agree_with_going_minute_by_minute(seed, zone):
    rng, events, durations, expected = np.random.default_rng(seed), {}, {}, Counter()
    for site in "aab":
        start = dt.datetime(2024, *[(3, 30), (4, 6), (10, 5)][seed % 3], 12, tzinfo=dt.UTC)
        start, minutes = start + dt.timedelta(minutes=int(rng.integers(900))), int(rng.integers(2, 400))
        name = f"{site}/{len(events)}_{start:%Y%m%dT%H%M%SZ}.wav"
        spans = [(str(rng.choice(["x", "y"])), *sorted(rng.integers(minutes, size=2).tolist())) for _ in range(5)]
        events[name], durations[name] = [event(label, 60 * a, 60 * b) for label, a, b in spans], 60 * minutes
        for minute in range(minutes):
            time = (start + dt.timedelta(minutes=minute)).astimezone(ZoneInfo(zone)).isoformat()
            for label in "xy":
                key = site, f"{time[:13]}:00:00{time[19:]}", label
                expected[*key, "minutes_recorded"] += 1
                expected[*key, "events"] += sum((own, a) == (label, minute) for own, a, _ in spans)
                expected[*key, "seconds"] += 60 * any(own == label and a <= minute < b for own, a, b in spans)
    rows = hf_bsed.summary(events, durations=durations, timezone=zone, labels=["x", "y"])
    assert {(*list(row.values())[:3], key): row[key] for row in rows for key in list(row)[3:]} == dict(expected)


def test_the_command_writes_and_draws(cli, table):
    status, out, _ = cli("summary", table, "--plot", table.with_name("a.png"))
    assert status == 0
    assert table.with_name("a.png").read_bytes().startswith(b"\x89PNG")
    assert out.splitlines()[:2] == [
        "site\thour\tevent_label\tevents\tseconds\tminutes_recorded",
        "pond\t2024-05-01T23:00:00\t'=Frog\t0\t0.0\t0.5",
    ]
    assert cli("summary", table, "--output", table.with_name("a.json"))[0] == 0
    assert json.loads(table.with_name("a.json").read_text()) == hf_bsed.summary(table)
    status, _, err = cli("summary", table, "--output", table)
    assert status == 1
    assert "already an input" in err
    assert table.read_text() == EVENTS


def test_memory_does_not_grow_with_the_rows_that_are_written(cli, tmp_path):
    def peak(num_labels):
        rows = (f"{i % 200}.wav\t1\t2\tbird {i % num_labels}\t0.9\n" for i in range(400))
        (tmp_path / "e.tsv").write_text(HEADER + "".join(rows))
        tracemalloc.start()
        cli("summary", tmp_path / "e.tsv", "--per=file", "--durations", lengths, "--output", tmp_path / "s.tsv")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (tmp_path / "s.tsv").read_text().count("\n") == 1 + 200 * num_labels
        return most

    lengths = tmp_path / "lengths.tsv"
    lengths.write_text("filename\tduration\n" + "".join(f"{i}.wav\t60\n" for i in range(200)))
    peak(1)  # which imports the command
    assert peak(200) < 2 * peak(20)


def test_a_label_that_a_table_from_elsewhere_lacks_gives_no_zeros(table):
    with pytest.raises(hf_bsed.BsedError, match="no event of Owls, and nothing says"):
        hf_bsed.summary(table, labels="Owls")


def test_half_a_name_counts_with_the_whole_but_kinds_of_call_stay_apart():
    labels = ["Parus major_Great Tit", "Great Tit", "Dog", "Dog_Bark", "Dog_Growl", "a", "A"]
    rows = hf_bsed.summary({"a.wav": [event(label, 1, 2) for label in labels]}, "file", durations={"a.wav": 9})
    assert {row["event_label"]: row["events"] for row in rows} == {labels[0]: 2, **dict.fromkeys(labels[2:], 1)}


def test_unusable_recordings_are_named_and_the_rest_counted(cli, table):
    write_wav(table.parent / "field" / "pond" / "dawn.wav", np.zeros(1000), 1000)
    table.write_text(EVENTS + "pond/lost.wav\t1\t2\tOwl\t1\n")
    status, out, err = cli("summary", table)
    assert status == 1
    assert len(out.splitlines()) == 9
    assert "dawn.wav: no metadata" in err
    assert "lost.wav: it is not among" in err
    assert "2 recordings are left out" in err
    with pytest.raises(hf_bsed.BsedError, match="lost.wav"):
        hf_bsed.summary(table)
    table.write_text(HEADER + "other.wav\t1\t2\tOwl\t1\n")
    assert "give --audio-dir or --durations" in cli("summary", table)[2]


def test_a_table_without_events_still_gives_the_minutes(table):
    table.write_text(HEADER)
    assert cells(hf_bsed.summary(table, "day", table.parent / "field"))[-1] == ("wood", "2024-05-02", "", 0, 0, 1)


def test_the_column_time_stands_in_for_metadata_and_shows_up_another_zone(tmp_path, caplog):
    def hours(name):
        (tmp_path / "e.tsv").write_text(HEADER[:-1] + f"\ttime\n{name}\t5\t6\tOwl\t1\t2024-05-01T07:00:05.000+02:00\n")
        return [row["hour"] for row in hf_bsed.summary(tmp_path / "e.tsv", durations={name: 60})]

    assert hours("a.wav") == ["2024-05-01T07:00:00+02:00"]
    assert "--timezone" not in caplog.text
    assert hours("20240501T050000Z.wav") == ["2024-05-01T05:00:00+00:00"]
    assert "--timezone" in caplog.text


@given(
    st.lists(
        st.sampled_from(["Owl", "a, b", 'the "x"', "=1", " e\u0301", "nocall", "", "NA", "#1", "[x]"]), min_size=1
    ),
    st.sampled_from([0, 0.5]),
    st.sampled_from(["tsv", "csv"]),
)
def test_the_quick_reader_agrees_with_the_general_one(tmp_path_factory, labels, score, format):
    path = tmp_path_factory.getbasetemp() / f"quick.{format}"
    hf_bsed.write_labels({"a b/c.wav": [event(label, i, i + 1, score) for i, label in enumerate(labels)]}, path)
    assert read_events(path) == hf_bsed.read_labels(path)
