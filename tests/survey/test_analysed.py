"""`summary`, `evaluate` and `train` know what `detect` analysed, and at which thresholds."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import DETECT, RATE, ROOT, event, render, write_sounds, write_wav

import hf_bsed
from hf_bsed.audio.folders import recordings_in


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_sounds("field/pond/20240501_050000.flac")


def counts(**options):
    return {row["event_label"]: row["events"] for row in hf_bsed.summary("e.tsv", **options) if row["events"]}


def test_only_analysed_audio_is_effort(cli):
    write_wav(Path("field/pond/20240501_060000.wav"), np.zeros(6 * RATE))
    write_wav(Path("field/pond/20240501_070000.wav"), np.zeros(30 * RATE))
    assert cli(*DETECT, "field", "--max-duration=20", "--label=buzz", "--output=e.tsv")[0] == 1
    write_sounds("field/pond/20240501_080000.flac")
    status, output, errors = cli("summary", "e.tsv", "--format=json")
    rows = [(row["hour"][11:13], row["events"], row["minutes_recorded"]) for row in json.loads(output)]
    assert (status, rows) == (0, [("05", 1, 0.15), ("06", 0, 0.1)])
    assert "2 recordings were not analysed" in errors
    assert "did not look for Bark" in cli("summary", "e.tsv", "--label=Bark")[2]


@pytest.mark.parametrize("has_table", [True, False])
def test_a_false_header_adds_no_minutes(cli, has_table):
    path = Path("field/pond/20240501_050000.flac")
    data = path.read_bytes()
    path.write_bytes(data[:22] + (27 * RATE).to_bytes(4, "big") + data[26:])
    assert "cut short" in cli(*DETECT, "field", "--output=e.tsv")[2]
    if not has_table:
        Path("e.tsv.analysed.tsv").unlink()
    assert {row["minutes_recorded"] for row in hf_bsed.summary("e.tsv")} == {0.15}


def test_only_events_at_their_thresholds_count(cli):
    cli(*DETECT, "field", "--threshold=0", "--output=e.tsv")
    assert counts() == {"beep": 2, "buzz": 1}
    assert sum(counts(min_score=0).values()) == Path("e.tsv").read_text().count("\n") - 1 > 3
    assert len(hf_bsed.load_dataset("e.tsv", "field")[0]["events"]) == 3
    cli(*DETECT, "field", "--threshold=0.98", "--output=e.tsv")
    assert counts() == {"beep": 2}


def test_the_clock_of_detect_need_not_be_given_again(cli):
    write_wav(Path("field/pond/02-05-2024_06.wav"), np.zeros(RATE))
    Path("field/pond/20240501_050000.flac").rename("field/pond/01-05-2024_05.flac")
    cli(*DETECT, "field", "--clock-pattern=%d-%m-%Y_%H", "--timezone=UTC+2", "--output=e.tsv")
    hours = {row["hour"] for row in hf_bsed.summary("e.tsv")}
    assert hours == {"2024-05-01T05:00:00+02:00", "2024-05-02T06:00:00+02:00"}


def test_a_table_from_elsewhere_counts_all_audio_with_a_notice(cli):
    write_wav(Path("field/pond/20240501_060000.wav"), np.zeros(6 * RATE))
    Path("e.tsv").write_text(cli(*DETECT, "field")[1])
    _, output, errors = cli("summary", "e.tsv", "--label=buzz")
    assert len(output.splitlines()) == 3
    assert "Nothing says which recordings were analysed" in errors


@pytest.mark.parametrize("flags", [[], ["--threshold=0"]])
def test_a_stored_models_table_scores_as_the_model_does(cli, flags):
    model = Path(shutil.copytree(ROOT / "tests/stored/format2/model", "model"))
    config = json.loads((model / "config.json").read_text())
    (model / "config.json").write_text(json.dumps({**config, "thresholds": {"epn": {"beep": 0.1, "buzz": 0.9}}}))
    truth = {f"{i}.wav": [event("beep", 0.5, 1 + i / 4), event("buzz", 2, 2.8)] for i in range(4)}
    for name, events in truth.items():
        write_wav(Path("audio", name), render(events, 3.5))
    Path("audio/3.wav").write_text("damaged")
    hf_bsed.write_labels(truth, "truth.tsv")
    cli("detect", "audio", "--model=model", "--output=e.tsv", *flags)
    direct, of_table = (
        json.loads(cli("evaluate", "truth.tsv", "--json", system)[1])
        for system in ("--model=model", "--predictions=e.tsv")
    )
    assert of_table["collar_f1"] == direct["collar_f1"] > 0
    assert of_table["failed"] == direct["failed"] == ["3.wav"]
    assert ("rows are under their thresholds" in of_table["notes"][0]) == bool(flags)


def test_saved_clips_are_no_recordings_unless_named(cli):
    cli(*DETECT, "field", "--save-clips=field/clips")
    cli(*DETECT, write_sounds("elsewhere.wav"), "--save-clips=field/more")
    assert len(cli(*DETECT, "field", "--output=e.tsv") and Path("e.tsv").read_text().splitlines()) == 4
    assert recordings_in(Path("field")) == [Path("field/pond/20240501_050000.flac")]
    assert len(recordings_in(Path("field/clips"))) == 3
    assert len(recordings_in(Path("field/clips/buzz"))) == 1


@pytest.mark.parametrize("command", ["detect", "labels"])
def test_ravens_times_run_through_every_recording_and_it_finds_the_audio(cli, command):
    write_wav(Path("field/pond/20240501_040000.wav"), np.zeros(5 * RATE))
    write_wav(Path("field/pond/20240501_053000.wav"), np.zeros(30 * RATE))
    write_sounds("field/pond/20240501_060000.flac")
    detect = [*DETECT, "field", "--label=buzz", "--max-duration=20"]
    cli(*detect, "--output=e.tsv")
    arguments = detect if command == "detect" else ["labels", "e.tsv", "--audio-dir=field"]
    rows = list(csv.DictReader(io.StringIO(cli(*arguments, "--format=raven")[1]), delimiter="\t"))
    assert [round(float(row["Begin Time (s)"]) - float(row["File Offset (s)"]), 3) for row in rows] == [5, 44]
    assert [row["Begin Path"] for row in rows] == [str(Path("field", row["Begin File"]).absolute()) for row in rows]
