"""Loading, splitting, augmenting and mixing."""

import logging

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import RATE, SHARED, event, needs_shared, render, write_corpus, write_wav

import hf_bsed
from hf_bsed.audio.sources import read_audio
from hf_bsed.core.timing import Timing
from hf_bsed.data import audioset
from hf_bsed.data.examples import Example, RecordingWindows, mix, roll
from hf_bsed.data.recordings import recordings_of
from hf_bsed.data.scenes import SceneMixer
from hf_bsed.data.split import split_recordings
from hf_bsed.data.store import AudioStore
from hf_bsed.training import augment
from hf_bsed.training.recipe import load_recipe

TIMING = Timing(RATE, 4.0, 0.04)


def row(events, seconds=1.0, **more):
    return {"audio": {"array": render(events, seconds, noise=0), "sampling_rate": RATE}, "events": events, **more}


def activity(example, margin):
    """For each 10 ms: whether it is loud, and whether it lies within `margin` of an event."""
    hops = example.samples[: len(example.samples) // 160 * 160].reshape(-1, 160)
    times, labelled = (np.arange(len(hops)) + 0.5) / 100, np.zeros(len(hops), bool)
    for e in example.events:
        labelled |= (times > e["start"] - margin) & (times < e["end"] + margin)
    return hops.std(1) > 0.01, labelled


def test_a_folder_is_paired_and_what_is_left_over_is_reported(tmp_path, caplog):
    write_corpus(tmp_path / "site", 3)
    write_wav(tmp_path / "site" / "lonely.wav", render([], 1))
    (tmp_path / "site" / "1.txt").rename(tmp_path / "site" / "1.Table.1.selections.txt")
    (tmp_path / "site" / "gone.txt").write_text("1\t2\tx\n")
    dataset = hf_bsed.load_dataset(tmp_path)
    assert sorted(dataset["filename"]) == [f"site/{i}.wav" for i in range(3)]
    assert dataset[0]["events"] == [] and dataset[1]["events"][0].keys() == {"label", "start", "end"}
    assert "lonely.wav" in caplog.text and "gone.txt" in caplog.text


def test_a_table_finds_its_audio_and_groups(tmp_path):
    for name in "ab":
        write_wav(tmp_path / "audio" / f"{name}.wav", render([], 1))
    (tmp_path / "t.tsv").write_text("filename\tonset\toffset\tevent_label\tgroup\nA.WAV\t0\t1\tx\tp\nb\t\t\t\tp\n")
    recordings = recordings_of(hf_bsed.load_dataset(tmp_path / "t.tsv"))
    assert [(r.group, len(r.events)) for r in recordings] == [("p", 1), ("p", 0)]
    with pytest.raises(hf_bsed.BsedError, match="--audio-dir"):
        (tmp_path / "empty").mkdir()
        hf_bsed.load_dataset(tmp_path / "t.tsv", tmp_path / "empty")


def test_only_labelled_regions_are_used(tmp_path):
    write_wav(tmp_path / "a.wav", render([event("beep", 1, 2), event("beep", 6, 7)], 10, noise=0))
    (tmp_path / "a.txt").write_text("5\t8\t[labelled]\n6\t7\tbeep\n")
    store = AudioStore(recordings_of(hf_bsed.load_dataset(tmp_path)), RATE)
    (recording,) = store.recordings
    assert (recording.duration, recording.events) == (3, [event("beep", 1, 2)])
    assert np.array_equal(*activity(Example(store.samples(recording), recording.events), 0))


@given(st.lists(st.tuples(st.integers(0, 14), st.sampled_from("abc")), min_size=1, max_size=80))
def test_the_split_keeps_groups_whole_and_every_label_in_training(pairs):
    rows = [{"audio": f"{i}.wav", "group": str(g), "events": [event(k, 0, 1)]} for i, (g, k) in enumerate(pairs)]
    training, validation = split_recordings(recordings_of(rows), 0.2)
    assert len(training) + len(validation) == len(rows)
    assert not {r.group for r in training} & {r.group for r in validation}
    assert {r.events[0]["label"] for r in training} == {label for _, label in pairs}


@given(st.integers(-100_000, 100_000), st.floats(0.3, 0.7))
def test_rolling_and_mixing_keep_the_labels_right(shift, weight):
    first, second = ([event("beep", 0.5, 1.5), event("beep", 3.5, 4)], [event("buzz", 1, 2.5)])
    examples = [Example(render(events, length, noise=0), events) for events, length in ((first, 4), (second, 3))]
    changed = roll(mix(*examples, weight), shift, RATE)
    loud, near = activity(changed, 0.011)
    assert near[loud].all() and loud[activity(changed, -0.011)[1]].all()


def test_windows_of_a_long_recording_carry_their_events():
    store = AudioStore(recordings_of([row([event("beep", 3, 11), event("beep", 20, 21)], 30)]), RATE)
    windows = RecordingWindows(
        store, store.recordings, TIMING, speed_fraction=0.2, mix_probability=0.5, roll_probability=0.5
    )
    for number in range(40):
        loud, near = activity(windows[number], 0.011)
        assert len(loud) in (399, 400) and near[loud].all()
    assert np.array_equal(windows[3].samples, windows[3].samples)


def test_balanced_sampling_favours_rare_labels():
    store = AudioStore(recordings_of([row([event("beep", 0, 1)])] * 19 + [row([event("buzz", 0, 1)])]), RATE)
    windows = RecordingWindows(store, store.recordings, TIMING, balanced=True)
    assert sum(windows[number].events[0]["label"] == "buzz" for number in range(400)) > 80


def test_feature_augmentations_leave_time_alone():
    torch.manual_seed(0)
    features = torch.zeros(4, 64, 100)
    features[..., 40:50] = torch.rand(4, 64, 1) + 1
    for changed in (augment.mix_style(features), augment.warp(features, 0.4)):
        assert not torch.equal(changed, features)
        assert (changed.diff().abs().sum((0, 1)) > 1e-3).nonzero().flatten().tolist() == [39, 49]
    gains = augment.filter_gains(4, 64)
    assert gains.shape == (4, 64, 1) and gains.abs().max() <= 6 and gains.std(1).min() > 0


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    for index in range(4):
        for label in ("beep", "buzz"):
            write_wav(folder / label / f"{index}.wav", render([event(label, 0.3, 1 + index / 5)], 2, noise=1e-4))
        write_wav(folder / "background" / f"{index}.wav", render([], 3, seed=index))
    return hf_bsed.load_clips(folder)


def test_spans_of_clips_come_from_their_energy(clips):
    found = {row["filename"]: row["events"] for row in clips}
    assert found["beep/0.wav"] == [event("beep", 0.3, 1.0)] and found["background/0.wav"] == []


def test_scenes_are_varied_repeatable_and_labelled_where_they_sound(clips):
    store = AudioStore(recordings_of(clips), RATE)
    mixer = SceneMixer(store, store.recordings, TIMING)
    scenes = [mixer[number] for number in range(200)]
    assert np.array_equal(mixer[7].samples, scenes[7].samples)
    assert all(np.abs(s.samples).max() <= 1 and len(s.samples) <= 4 * RATE for s in scenes)
    assert any(not s.events for s in scenes) and any(len(s.samples) < 2 * RATE for s in scenes)
    assert any(e["start"] == 0 for s in scenes for e in s.events)
    assert any((s.samples == 0).mean() > 0.3 for s in scenes)
    louder = []
    for scene in scenes:
        power = scene.samples[: len(scene.samples) // 160 * 160].reshape(-1, 160).var(1)
        inside = activity(scene, 0)[1]
        if 0.1 < inside.mean() < 0.9:
            louder.append(power[inside].mean() > power[~inside].mean())
    assert np.mean(louder) > 0.95


def test_scenes_as_a_dataset(clips):
    scenes = hf_bsed.mix_scenes(clips, 3, length=5)
    assert len(scenes) == 3 and all(len(read_audio(row["audio"], RATE)) <= 5 * RATE for row in scenes)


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
    assert dataset[0]["events"] == [event("Bark", 1, 2)] and "1 are missing" in caplog.text


def test_the_saved_dataset_of_pretrained_sed(tmp_path):
    import datasets

    audio = write_wav(tmp_path / "a.wav", render([], 10)).read_bytes()
    events = [{"event_label": "Bark", "onset": 1.0, "offset": 2.0}]
    part = datasets.Dataset.from_list([{"filename": "Ya.mp3", "mp3_bytes": audio, "events": events}])
    datasets.DatasetDict(balanced_train=part, unbalanced_train=part, eval=part).save_to_disk(tmp_path / "saved")
    first, _ = recordings_of(hf_bsed.load_dataset(tmp_path / "saved"))
    assert first.events == [event("Bark", 1, 2)] and len(read_audio(first.source, RATE)) == 10 * RATE


@needs_shared
def test_the_ten_classes_of_the_real_audioset_labels(caplog):
    caplog.set_level(logging.INFO, "hf_bsed")
    table = audioset.read_table(SHARED / "audioset" / "audioset_eval_strong.top110.tsv.gz")
    recordings = recordings_of([{"audio": name, "events": events} for name, events in table.items()])
    selected = audioset.select_classes(recordings, load_recipe("as10-crnn").classes)
    assert (len(table), len(selected)) == (15_646, 2139) and "2394" in caplog.text and "103207 rows" in caplog.text
    _, validation = split_recordings(selected, 0.2)
    for label in load_recipe("as10-crnn").classes:
        held, total = (sum(e["label"] == label for r in part for e in r.events) for part in (validation, selected))
        assert held / total == pytest.approx(0.2, abs=0.03), label


def test_a_hub_dataset_needs_no_audio_decoder(tmp_path, monkeypatch):
    import datasets

    hf_bsed.load_dataset(write_corpus(tmp_path / "data", 2)).to_parquet(tmp_path / "rows.parquet")
    served = datasets.Dataset.from_parquet(str(tmp_path / "rows.parquet"), cache_dir=str(tmp_path))
    served = datasets.DatasetDict(train=served.cast_column("audio", datasets.Audio()))
    monkeypatch.setattr(datasets, "load_dataset", {"someone/tones": served}.get)
    _, second = recordings_of(hf_bsed.load_dataset("someone/tones"))
    assert second.events and len(read_audio(second.source, RATE)) > RATE
    with pytest.raises(hf_bsed.BsedError, match="no test split"):
        hf_bsed.load_dataset("someone/tones", split="test")
