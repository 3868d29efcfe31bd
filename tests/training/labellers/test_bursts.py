"""First guesses at the times of tagged and repeated sounds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import RATE, event, machines

from hf_bsed.core.timing import Timing
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.training.labellers.bursts import with_bursts
from hf_bsed.training.labellers.lengths import short_labels
from hf_bsed.training.labellers.rises import Rises
from hf_bsed.training.store import AudioStore

TIMING = Timing(RATE, 5.0, 0.02)


def calls(seconds, **starts):
    """Calls of 0.2 s over noise and a loud hum."""
    time = np.arange(seconds * RATE) / RATE
    sound = 0.01 * np.random.default_rng(0).standard_normal(len(time)) + 0.3 * np.sin(2 * np.pi * 200 * time)
    for name, own in starts.items():
        for start in own:
            sound += 0.1 * np.sin(2 * np.pi * {"low": 800, "high": 3000}[name] * time) * (abs(time - start - 0.1) < 0.1)
    return {"array": sound.astype(np.float32), "sampling_rate": RATE}


def guessed(rows, examples):
    store = AudioStore(recordings_of(rows), RATE)
    return with_bursts(store, store.recordings, ["high", "low"], TIMING, examples)


def test_a_single_tag_gets_its_bursts_and_several_are_left_to_the_model():
    one, two = guessed(
        [
            {"audio": calls(5, high=[1, 3]), "events": None, "tags": ["high"]},
            {"audio": calls(5, high=[1], low=[2]), "events": None, "tags": ["high", "low"]},
        ],
        examples=False,
    )
    assert one.events == [pytest.approx(event("high", start, start + 0.2), abs=0.04) for start in (1, 3)]
    assert (one.untimed_tags, two.untimed_tags, two.events) == ([], ["high", "low"], [])
    assert (one.recording.supervision, one.recording.events) == ("tags", [])


def test_an_example_gains_only_unjudged_bursts_nearby_and_in_its_bands():
    row = {"audio": calls(15, high=[1, 2, 3, 12], low=[4]), "checked": True}
    row |= {"events": [event("high", 1, 1.2)], "absent": [event("high", 2, 2.2)]}
    (recording,) = guessed([row], examples=True)
    assert [round(e["start"], 1) for e in recording.events] == [1, 3]
    assert guessed([row], examples=False)[0].events == row["events"]


@settings(max_examples=40)
@given(st.lists(st.sampled_from([0, 1e-4, 0.01, 1]), min_size=1, max_size=30), st.integers(1, 2000))
def test_bursts_are_ordered_apart_and_inside_any_audio(levels, length):
    samples = (np.repeat(levels, length) * np.random.default_rng(0).standard_normal(len(levels) * length)).astype("f4")
    rises = Rises(samples, RATE, 0.005)
    times = [0, *np.ravel(rises.bursts(rises.bands())), len(samples) / RATE]
    assert times == sorted(times)
    assert rises.bands().sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("hum_length", "short"), [((6, 8.5), []), ((2, 3), []), ((10, 10), []), ((0.1, 0.3), ["machine"])]
)
def test_what_sets_tagged_recordings_apart_tells_short_from_steady(hum_length, short):
    rows = [{**row, "events": None, "tags": [e["label"] for e in row["events"]]} for row in machines(24, 0, hum_length)]
    assert short_labels(AudioStore(recordings_of(rows), RATE)) == short
