"""Writing label files."""

import csv
import os

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from praatio import textgrid
from support import event

from hf_bsed import BsedError, read_labels, write_labels
from hf_bsed.labels.filenames import NameIndex
from hf_bsed.labels.writing import FORMATS, Entry, format_labels, format_of, label_files

EVENTS = [event("Dog bark", 1.5, 2.25), event("Grün", 61.0, 62.5)]


labels = st.text(st.characters(categories=["L", "N", "P", "S"], max_codepoint=0x24F), min_size=1, max_size=8)
labels = labels | st.sampled_from(["=1+1", "-x", "'=a", "a, b", '"q"', "<b>x</b>", "12", "# x", "NA", "a;b|c d"])
events = st.builds(
    lambda label, start, length: event(label, start / 1000, (start + length) / 1000),
    *(labels, st.integers(0, 2_000_000), st.integers(0, 5000)),
)


@given(st.lists(events, max_size=5, unique_by=lambda e: e["start"]), st.sampled_from(list(FORMATS)))
@settings(max_examples=300)
def test_every_format_round_trips(tmp_path_factory, written, format):
    # Audacity and Raven have no quoting, so a label in quotes reads like a cell that a spreadsheet quoted.
    assume(format not in ("audacity", "raven") or not any(e["label"].startswith('"') for e in written))
    path = tmp_path_factory.getbasetemp() / f"round{FORMATS[format]}"
    write_labels({"a.wav": written}, path)
    (found,) = read_labels(path).values()
    assert found == sorted(written, key=lambda e: e["start"])


def test_praat_tools_open_overlapping_events_and_points(tmp_path):
    written = [event('say "a"', 1, 3), event('say "a"', 2, 4), event("click", 2.5, 2.5)]
    write_labels(written, tmp_path / "a.TextGrid", durations={"a": 9})
    grid = textgrid.openTextgrid(str(tmp_path / "a.TextGrid"), False, reportingMode="error")
    assert sorted(tuple(entry) for tier in grid.tiers for entry in tier.entries) == [
        *((1, 3, 'say "a"'), (2, 4, 'say "a"'), (2.5, "click"))
    ]
    assert grid.maxTimestamp == 9


@pytest.mark.parametrize("format", ["tsv", "csv", "raven", "audacity"])
def test_labels_never_become_formulas(tmp_path, format):
    write_labels({"@a.wav": [event("=cmd()\tx\ny", 1, 2)]}, tmp_path / "out.txt", format)
    row = (tmp_path / "out.txt").read_text().splitlines()[-1].split("," if format == "csv" else "\t")
    assert "'=cmd() x y" in row
    assert not any(cell.startswith(("=", "@")) for cell in row)


def test_one_raven_table_for_several_files(tmp_path):
    written = {name: [event("x", 1.0, 4.0)] for name in ("a.wav", "b.wav")}
    write_labels(written, tmp_path / "t.txt", "raven", dict.fromkeys(written, 5.5))
    header, *rows = (line.split("\t") for line in (tmp_path / "t.txt").read_text().splitlines())
    for column, expected in (("Begin Time (s)", [1.0, 6.5]), ("File Offset (s)", [1.0, 1.0])):
        assert [float(row[header.index(column)]) for row in rows] == expected
    assert read_labels(tmp_path / "t.txt") == written


def test_names_cannot_leave_or_clash_in_an_output_folder(tmp_path):
    write_labels(dict.fromkeys(["../a.wav", "/b/a.flac", "A.mp3", "c/a.wav"], EVENTS), tmp_path / "out", "audacity")
    written = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(written) == 4
    assert all(tmp_path / "out" in path.parents for path in written)


RICH = {**event("wren", 1.0, 2.0), "low": 2100.5, "high": 6400.0, "channel": 1, "group": "p", "Notes": "far, -3 dB"}


@pytest.mark.parametrize("format", ["tsv", "csv", "json", "raven"])
def test_further_keys_survive(tmp_path, format, caplog):
    path, written = tmp_path / f"t{FORMATS[format]}", {"a.wav": [{**RICH, "Peak (dB)": "-3.5"}]}
    write_labels(written, path)
    assert read_labels(path, further=True) == written
    assert "'-3.5" not in path.read_text()
    assert not caplog.text
    assert read_labels(path) == {"a.wav": [event("wren", 1, 2)]}


@pytest.mark.parametrize(("format", "kept"), [("audacity", ["low", "high"]), ("textgrid", [])])
def test_keys_that_a_format_cannot_hold_are_named_once(tmp_path, format, kept, caplog):
    write_labels({"a.wav": [RICH], "b.wav": [RICH]}, tmp_path, format)
    (message,) = caplog.messages
    assert "channel, group, Notes" in message
    assert ("low" in message) != bool(kept)
    found = read_labels(tmp_path / f"a{FORMATS[format]}", further=True)
    assert found == {"a": [event("wren", 1, 2) | {key: RICH[key] for key in kept}]}


@pytest.mark.parametrize("format", ["tsv", "json"])
def test_a_recording_without_events_keeps_its_group(tmp_path, format):
    text = "filename,onset,offset,event_label,group\na.wav,,,,p\n"
    (tmp_path / "t.csv").write_text(text)
    write_labels(read_labels(tmp_path / "t.csv", further=True), tmp_path / "t.txt", format)
    assert label_files(read_labels(tmp_path / "t.txt", further=True), "t.csv").popitem()[1] == text


def test_raven_counts_channels_from_one():
    entry = Entry("a.wav", [event("x", 0, 1), RICH], channel=3)
    rows = csv.DictReader("".join(format_labels([entry], "raven", False)).splitlines(), delimiter="\t")
    assert [(row["Channel"], row["High Freq (Hz)"]) for row in rows] == [("4", "8000.0"), ("2", "6400.0")]


def test_label_files_writes_nothing(tmp_path):
    files = label_files({"s/a.wav": EVENTS}, tmp_path / "out", "audacity")
    assert list(files) == [tmp_path / "out/s/a.txt"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["x.xlsx", "x.XLS", "x.ods", "x.pdf", "x.eaf", "x.tsv.gz"])
def test_a_name_that_promises_another_format_is_refused(name):
    with pytest.raises(BsedError, match="cannot be written"):
        format_of(name)
    assert format_of("run.2") == format_of(f"{name}/") == "tsv"


@pytest.mark.parametrize("format", ["tsv", "csv", "json", "raven"])
def test_odd_names_still_name_their_file(tmp_path, format):
    names, path = [" a.wav", "a.wav", " =b.wav", "caf\udce9.wav"], tmp_path / f"t{FORMATS[format]}"
    write_labels(dict.fromkeys(names, EVENTS), path, durations=dict.fromkeys(names, 70))
    assert "caf%E9.wav" in path.read_bytes().decode("utf-8")
    found = list(read_labels(path))
    assert found[:3] == names[:3]
    assert list(map(NameIndex(names).find, found)) == names


def test_long_names_fit_and_still_pair(tmp_path):
    names = ["é" * 124 + "1.wav", "é" * 124 + "2.wav"]
    write_labels(dict.fromkeys(names, EVENTS), tmp_path, "raven")
    written = os.listdir(tmp_path)
    assert sorted(NameIndex(names).find(name.removesuffix(".txt")) for name in written) == names
