"""Loading labelled audio."""

import logging

import pytest
from support import RATE, SHARED, event, needs_shared, python, render, write_corpus, write_wav

import hf_bsed
from hf_bsed.audio.sources import read_audio
from hf_bsed.datasets import audioset
from hf_bsed.datasets.classes import select_classes
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.datasets.split import split_recordings
from hf_bsed.training.recipe import load_recipe


def test_a_folder_is_paired_and_what_is_left_over_is_reported(tmp_path, caplog):
    write_corpus(tmp_path / "site", 3)
    write_wav(tmp_path / "site" / "lonely.wav", render([], 1))
    (tmp_path / "site" / "1.txt").rename(tmp_path / "site" / "1.Table.1.selections.txt")
    (tmp_path / "site" / "gone.txt").write_text("1\t2\tx\n")
    dataset = hf_bsed.load_dataset(tmp_path)
    assert sorted(dataset["filename"]) == [f"site/{i}.wav" for i in range(3)]
    assert dataset[0]["events"] == []
    assert dataset[1]["events"][0].keys() == {"label", "start", "end"}
    assert "lonely.wav" in caplog.text
    assert "gone.txt" in caplog.text


def test_a_table_finds_its_audio_and_groups(tmp_path):
    for name in "ab":
        write_wav(tmp_path / "audio" / f"{name}.wav", render([], 1))
    (tmp_path / "t.tsv").write_text("filename\tonset\toffset\tevent_label\tgroup\nA.WAV\t0\t1\tx\tp\nb\t\t\t\tp\n")
    recordings = recordings_of(hf_bsed.load_dataset(tmp_path / "t.tsv"))
    assert [(r.group, len(r.events)) for r in recordings] == [("p", 1), ("p", 0)]
    with pytest.raises(hf_bsed.BsedError, match="--audio-dir"):
        (tmp_path / "empty").mkdir()
        hf_bsed.load_dataset(tmp_path / "t.tsv", tmp_path / "empty")


def test_audioset_audio_under_the_usual_names(tmp_path, caplog):
    names = {
        "aaaaaaaaaaa_0": "Yaaaaaaaaaaa.wav",
        "-b_bbbbbbbb_30000": "-b_bbbbbbbb_30000.wav",
        "Ycccccccccc_30000": "deep/YYcccccccccc_30000.wav",
        "ddddddddddd_30000": "Yddddddddddd_30.000_40.000.wav",
        "Yeeeeeeeeee_30000": "Yeeeeeeeeee_30000_40000.flac",
    }
    bark = next(mid for mid, name in audioset.class_names().items() if name == "Bark")
    rows = "".join(f"{clip}\t1\t2\t{bark}\n" * 2 for clip in [*names, "missingmiss_0"])
    (tmp_path / "audioset_train_strong.tsv").write_text(
        "segment_id\tstart_time_seconds\tend_time_seconds\tlabel\n" + rows
    )
    (tmp_path / "audio" / "deep").mkdir(parents=True)
    for name in names.values():
        (tmp_path / "audio" / name).touch()  # indexing decodes nothing
    dataset = hf_bsed.load_dataset(tmp_path)
    assert {r["filename"]: r["audio"]["path"] for r in dataset} == {
        clip: str(tmp_path / "audio" / name) for clip, name in names.items()
    }
    assert dataset[0]["events"] == [event("Bark", 1, 2)]
    assert "1 are missing" in caplog.text


def test_the_saved_dataset_of_pretrained_sed(tmp_path):
    import datasets

    audio = write_wav(tmp_path / "a.wav", render([], 10)).read_bytes()
    events = [{"event_label": "Bark", "onset": 1.0, "offset": 2.0}]
    part = datasets.Dataset.from_list([{"filename": "Ya.mp3", "mp3_bytes": audio, "events": events}])
    datasets.DatasetDict(balanced_train=part, unbalanced_train=part, eval=part).save_to_disk(tmp_path / "saved")
    first, _ = recordings_of(hf_bsed.load_dataset(tmp_path / "saved"))
    assert first.events == [event("Bark", 1, 2)]
    assert len(read_audio(first.source, RATE)) == 10 * RATE


@needs_shared
def test_the_ten_classes_of_the_real_audioset_labels(caplog):
    caplog.set_level(logging.INFO, "hf_bsed")
    table = audioset.read_table(SHARED / "audioset" / "audioset_eval_strong.top110.tsv.gz")
    recordings = recordings_of([{"audio": name, "events": events} for name, events in table.items()])
    selected = select_classes(recordings, load_recipe("as10-crnn").classes)
    assert (len(table), len(selected)) == (15_646, 2139)
    assert "2394" in caplog.text
    assert "103207 rows" in caplog.text
    _, validation = split_recordings(selected, 0.2)
    for label in load_recipe("as10-crnn").classes:
        held, total = (sum(e["label"] == label for r in part for e in r.events) for part in (validation, selected))
        assert held / total == pytest.approx(0.2, abs=0.03), label


def test_a_recipes_classes_match_the_ontology_and_empty_ones_are_reported(caplog):
    recordings = recordings_of([{"audio": "a.wav", "events": [event("Vehicle horn, car horn, honking", 0, 1)]}])
    classes = {"Horn": ["Vehicle horn, car horn, honking, toot"], "Dog": ["Bark"]}
    assert select_classes(recordings, classes)[0].events == [event("Horn", 0, 1)]
    assert "of the recipe: Dog." in caplog.text


SPAWNED = """
import multiprocessing, numpy as np
from hf_bsed.audio.wav import encode_wav
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.training.store import AudioStore

rows = ({"audio": {"bytes": encode_wav(np.full(16_000, 0.25), 16_000)}, "events": [], "duration": d} for d in (1, None))
store = AudioStore(recordings_of(rows), 16_000)
for recording in store.recordings:
    worker = multiprocessing.get_context("spawn").Process(target=store.samples, args=[recording])
    worker.start()
    worker.join()
    print(worker.exitcode)
"""


@pytest.mark.slow
def test_streamed_audio_reaches_workers_that_are_not_forked():
    assert python("-c", SPAWNED).split() == ["0", "0"]


@pytest.mark.parametrize("folder", ["Noise", "silence", "-wren", "_background_noise_"])
def test_folders_of_negatives_are_no_classes(tmp_path, folder):
    for name in ("wren", folder):
        write_wav(tmp_path / name / "a.wav", render([event("beep", 0.2, 0.6)], 1))
    assert {e["label"] for row in hf_bsed.load_clips(tmp_path) for e in row["events"]} == {"wren"}
