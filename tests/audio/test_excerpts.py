import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import event

from hf_bsed.audio.excerpts import event_audio, excerpt

RATE = 96_000
SAMPLES = np.random.default_rng(0).uniform(-1, 1, 9 * RATE).astype(np.float32)  # several blocks


@given(st.lists(st.tuples(st.floats(0, 10), st.floats(0, 7)), max_size=5))
def test_events_get_their_own_samples_however_they_overlap_or_pass_the_end(spans):
    events = [event("a", start, start + length) for start, length in spans]
    found = list(event_audio(SAMPLES, events, RATE))
    assert len(found) == len(events)
    for own, samples in found:
        np.testing.assert_array_equal(samples, SAMPLES[round(own["start"] * RATE) : round(own["end"] * RATE)])


def test_an_excerpt_keeps_the_rate():
    part = excerpt({"array": SAMPLES, "sampling_rate": RATE}, (8, 12), "late")
    assert (part["sampling_rate"], part["path"]) == (RATE, "late")
    np.testing.assert_array_equal(part["array"], SAMPLES[8 * RATE :])
