import shutil

import pytest
from support import event, write_wav
from tiny_classifiers import HIGH, LOW, RATE, song

import hf_bsed
from hf_bsed.audio import wav
from hf_bsed.detection.detections import TableGrid

HEADER = "Start (s),End (s),Scientific name,Common name,Confidence,File\n"
NOTES = [event(LOW, 60.8 + 0.2 * n, 60.95 + 0.2 * n) for n in range(6)]


@pytest.fixture
def table(tmp_path):
    write_wav(tmp_path / "field/pond/a.wav", song([*NOTES, event(HIGH, 20, 21)], 120)["array"], RATE)
    write_wav(tmp_path / "field/wood/a.wav", song([], 3)["array"], RATE)
    (tmp_path / "all.csv").write_text(f"{HEADER}60,63,Avis bassa,Low Piper,0.9,D:\\x\\pond\\a.wav\n")
    return tmp_path / "all.csv"


def test_a_window_becomes_a_timed_song_and_only_its_audio_is_read(table, monkeypatch):
    read, samples = [], wav.samples
    monkeypatch.setattr(wav, "samples", lambda data, layout: read.append(len(data)) or samples(data, layout))
    pond, wood = (table.parent / "field" / site / "a.wav" for site in ("pond", "wood"))
    detector = hf_bsed.Detector(detections=table, measure=True)
    (found,), none = detector([pond, wood])
    assert (found["label"], none, found["classifier_score"]) == (LOW, [], pytest.approx(0.9))
    assert (found["start"], found["end"]) == pytest.approx((60.8, 61.95), abs=0.25)
    assert found["low"] < found["peak"] == pytest.approx(2000, abs=50)
    assert sum(read) < 0.4 * pond.stat().st_size
    assert next(detector.detect([pond], keep_parts=True)).events == [found]
    assert all(each["end"] > 60 and each["start"] < 63 for each in detector(pond, threshold=0))


def test_the_command_names_a_table_without_its_recording_and_goes_on(table, cli):
    table.write_text(f"{table.read_text()}0,3,Avis alta,High Piper,0.9,D:\\x\\heath\\a.wav\n")
    field, output = table.with_name("field"), table.with_name("events.tsv")
    status, _, errors = cli("detect", field, "--detections", table, "--output", output)
    assert (status, "heath" in errors) == (1, True)
    rows = hf_bsed.summary(output, "site", field)
    assert [(row["site"], row["event_label"], row["events"]) for row in rows] == [("pond", LOW, 1), ("wood", LOW, 0)]
    assert "only one of them" in cli("detect", field, "--detections", table, "--model", "default")[2]
    assert cli("detect", field, "--detections", table, "--output", table)[0] == 1


@pytest.mark.parametrize("rows", ["start,end,label\n0,3,Owl\n", "start,end,label,score\n0,3,Owl,8.5\n"])
def test_detections_need_probabilities(rows, tmp_path):
    (tmp_path / "a.csv").write_text(rows)
    with pytest.raises(hf_bsed.BsedError, match="scores from 0 to 1"):
        hf_bsed.Detector(detections=tmp_path / "a.csv")


def test_merged_and_overlapping_rows_become_windows():
    rows = [event("a", 3, 9, 0.5), event("b", 4.5, 7.5, 0.75), event("c", 90, 93, 0.5)]
    curves = TableGrid(rows, 3, 0.125).curves(0, 12)
    assert curves.spans.tolist() == [[0, 3], [3, 6], [4.5, 7.5], [6, 9], [9, 12]]
    assert curves.probabilities.tolist() == [[0.125, 0.5, 0.5, 0.5, 0.125], [0.125, 0.125, 0.75, 0.125, 0.125], [0] * 5]


def test_a_further_table_keeps_the_corrections_and_only_its_recording_is_analysed(table, cli):
    field, output = table.with_name("field"), table.with_name("events.tsv")
    command = ("detect", field, "--detections", table, "--output", output)
    cli(*command)
    output.write_text(output.read_text().replace(LOW, "Wren"))
    write_wav(field / "heath/a.wav", song([event(HIGH, 1, 2)], 3)["array"], RATE)
    table.write_text(f"{table.read_text()}0,3,Avis alta,High Piper,0.9,D:\\x\\heath\\a.wav\n")

    def labels():
        return {name: {e["label"] for e in events} for name, events in hf_bsed.read_labels(output).items()}

    assert "2 of 3 files are done" in cli(*command)[2]
    assert labels() == {"heath/a.wav": {HIGH}, "pond/a.wav": {"Wren"}}
    table.write_text(table.read_text().replace("Avis alta,High Piper", "Avis bassa,Low Piper"))
    cli(*command)
    assert labels() == {"heath/a.wav": {LOW}, "pond/a.wav": {"Wren"}}
    assert "Resuming" not in cli(*command, "--threshold", "0.99")[2]


def test_recordings_in_a_zip_file_find_their_rows(table, cli):
    archive = shutil.make_archive(table.with_name("card"), "zip", table.with_name("field"))
    status, text, _ = cli("detect", f"zip://::{archive}", "--detections", table)
    assert (status, text) == (0, cli("detect", table.with_name("field"), "--detections", table)[1])
    assert LOW in text
