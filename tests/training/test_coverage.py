"""A long recording whose labels stop early would teach that its other events are none."""

import numpy as np
import pytest
from support import event, render

import hf_bsed
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.training.coverage import check_coverage
from hf_bsed.training.store import AudioStore

RATE = 2000


def row(sounds, labelled_until, seconds=1200, **more):
    samples = render([], seconds, RATE)
    for start in sounds:
        samples[int(start * RATE) :][: RATE // 2] += render([event("beep", 0, 0.3)], 0.5, RATE)
    events = [event("beep", start, start + 0.3) for start in sounds if start < labelled_until]
    return {"audio": {"array": samples, "sampling_rate": RATE}, "filename": "long.wav", "events": events, **more}


def check(*rows):
    store = AudioStore(recordings_of(rows), RATE)
    check_coverage(store, store.recordings)
    return len(store.recordings)


def test_training_stops_and_says_how_to_go_on(tmp_path):
    with pytest.raises(hf_bsed.BsedError, match=r"long.wav: nothing is labelled from 175 to 1200 s.*\[labelled\]"):
        hf_bsed.train([row(range(5, 1199, 5), 177)], tmp_path)


def test_many_recordings_that_are_each_labelled_at_the_start():
    with pytest.raises(hf_bsed.BsedError, match="9 more recordings"):
        check(*[row(range(3, 299, 6), 20, 300)] * 10)


@pytest.mark.parametrize("end", [177, 1200])
def test_a_marked_region_settles_it_either_way(end):
    assert check(row(range(5, 1199, 5), 177, regions=[{"start": 0, "end": end}])) == 1


@pytest.mark.parametrize("sounds", [[40], [30, 31, 32, 33], [100, 500, 1100], np.arange(5, 177, 4)])
def test_a_rare_sound_still_trains(sounds):
    assert check(row(sounds, 1200)) == 1
