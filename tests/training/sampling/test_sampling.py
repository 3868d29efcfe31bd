"""Splitting, augmenting and mixing."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import RATE, event, plan, render, write_wav

import hf_bsed
from hf_bsed.audio.sources import read_audio
from hf_bsed.core.timing import Timing
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.datasets.split import split_recordings
from hf_bsed.training import spectral_augmentation as augment
from hf_bsed.training.labelled import Labelled
from hf_bsed.training.sampling.example import Example, mix, roll
from hf_bsed.training.sampling.knowledge import Knowledge
from hf_bsed.training.sampling.scenes import SceneMixer
from hf_bsed.training.sampling.windows import RecordingWindows
from hf_bsed.training.store import AudioStore

TIMING = Timing(RATE, 4.0, 0.04)


def row(events, seconds=1.0, **more):
    return {"audio": {"array": render(events, seconds, noise=0), "sampling_rate": RATE}, "events": events, **more}


def windows_of(store, **sampling):
    labelled = list(map(Labelled, store.recordings))
    return RecordingWindows(
        store, labelled, Knowledge(["beep", "buzz"]), plan(**{"gain_db": 0, **vars(TIMING), **sampling})
    )


def activity(example, margin):
    """For each 10 ms: whether it is loud, and whether it lies within `margin` of an event."""
    hops = example.samples[: len(example.samples) // 160 * 160].reshape(-1, 160)
    times, labelled = (np.arange(len(hops)) + 0.5) / 100, np.zeros(len(hops), bool)
    for e in example.events:
        labelled |= (times > e["start"] - margin) & (times < e["end"] + margin)
    return hops.std(1) > 0.01, labelled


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
    assert near[loud].all()
    assert loud[activity(changed, -0.011)[1]].all()


def test_windows_of_a_long_recording_carry_their_events():
    store = AudioStore(recordings_of([row([event("beep", 3, 11), event("beep", 20, 21)], 30)]), RATE)
    windows = windows_of(store, speed_fraction=0.2, mix_probability=0.5, roll_probability=0.5)
    for number in range(40):
        loud, near = activity(windows[number], 0.011)
        assert len(loud) in (399, 400)
        assert near[loud].all()
    assert np.array_equal(windows[3].samples, windows[3].samples)


def test_balanced_sampling_favours_rare_labels():
    store = AudioStore(recordings_of([row([event("beep", 0, 1)])] * 19 + [row([event("buzz", 0, 1)])]), RATE)
    windows = windows_of(store, balanced=True)
    assert sum(windows[number].events[0]["label"] == "buzz" for number in range(400)) > 80


def test_feature_augmentations_leave_time_alone():
    torch.manual_seed(0)
    features = torch.zeros(4, 64, 100)
    features[..., 40:50] = torch.rand(4, 64, 1) + 1
    for changed in (augment.mix_style(features), augment.warp(features, 0.4)):
        assert not torch.equal(changed, features)
        assert (changed.diff().abs().sum((0, 1)) > 1e-3).nonzero().flatten().tolist() == [39, 49]
    gains = augment.filter_gains(4, 64)
    assert gains.shape == (4, 64, 1)
    assert gains.abs().max() <= 6
    assert gains.std(1).min() > 0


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
    assert found["beep/0.wav"] == [event("beep", 0.3, 1.0)]
    assert found["background/0.wav"] == []


def test_scenes_are_varied_repeatable_and_labelled_where_they_sound(clips):
    store = AudioStore(recordings_of(clips), RATE)
    mixer = SceneMixer(store, store.recordings, TIMING)
    scenes = [mixer[number] for number in range(200)]
    assert np.array_equal(mixer[7].samples, scenes[7].samples)
    assert all(np.abs(s.samples).max() <= 1 and len(s.samples) <= 4 * RATE for s in scenes)
    assert any(not s.events for s in scenes)
    assert any(len(s.samples) < 2 * RATE for s in scenes)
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
    assert len(scenes) == 3
    assert all(len(read_audio(row["audio"], RATE)) <= 5 * RATE for row in scenes)


def test_a_clip_with_overlapping_events_is_never_cut_to_nothing():
    events = [event("beep", 0, 3.9), event("buzz", 0.1, 0.3), event("buzz", 0.5, 0.6)]
    store = AudioStore(recordings_of([{"audio": render(events, 4), "events": events}]), RATE)
    mixer = SceneMixer(store, store.recordings, Timing(RATE, 4.0, 0.04))
    assert all(len(mixer[number].samples) for number in range(60))
