"""Voting and fitting."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hf_bsed
from hf_bsed import nn
from hf_bsed.detection.decoding.fitting import fit_events
from hf_bsed.detection.decoding.voting import tighten


@given(st.integers(0, 999))
def test_voting_only_tightens(seed):
    rng = np.random.default_rng(seed)
    presence, durations = rng.random((40, 2)), rng.exponential(0.2, (40, 2, 2))
    for found in hf_bsed.nn.select_events(presence, durations, 0.04):
        label, start, end, score = tighten(found, presence, durations, 0.04)
        assert found[1] <= start < end <= found[2]
        assert (label, score) == (found[0], found[3])


def test_the_frames_outvote_a_stray_proposal():
    centres = np.arange(10)[:, None] + 0.5
    durations = np.stack([centres - 2, 8 - centres], axis=-1)
    assert tighten((0, 1.0, 9.0, 0.9), ((centres > 2) & (centres < 8)) * 1.0, durations, 1.0)[1:3] == pytest.approx(
        (2, 8)
    )


@given(st.integers(1, 120), st.integers(1, 15), st.sampled_from([0.02, 0.3, 3]), st.integers(0, 999))
def test_fitted_events_lie_apart_inside_the_clip(num_frames, most, typical, seed):
    rng, length = np.random.default_rng(seed), num_frames * 0.04 - 0.01
    presence = rng.random((num_frames, 3)) ** rng.choice([0.1, 1, 5]) * [1, 0.05, 1]
    found = fit_events(presence, rng.exponential(typical, (num_frames, 3, 2)), 0.04, most, length)
    assert all(0 <= start < end <= length and 0 <= score <= 1 for _, start, end, score in found)
    assert all(a[0] < b[0] or a[2] <= b[1] for a, b in itertools.pairwise(found))
    assert all(1 <= [event[0] for event in found].count(label) <= most for label in range(3))


def sounds(*rows):
    """Presence and durations in frames of 0.1 s, from each sound's span, its presence and the span that it proposes."""
    centres, presence, durations = np.arange(100) / 10 + 0.05, np.zeros((100, 1)), np.full((100, 1, 2), 0.01)
    for (start, end), level, (first, last) in rows:
        own = (centres > start) & (centres < end)
        presence[own, 0] = level
        durations[own, 0] = np.stack([centres - first, last - centres], 1)[own].clip(0.01)
    return presence, durations


def test_fitting_trims_an_event_that_plain_suppression_loses():
    outputs = sounds(((1, 2.5), 0.9, (1, 3.2)), ((3, 4), 1.0, (3, 4)))
    assert sum(event[3] > 0.5 for event in nn.select_events(*outputs, 0.1)) == 1
    np.testing.assert_allclose([e[1:3] for e in fit_events(*outputs, 0.1, 15, 10)], [(1, 2.9), (3, 4)])


def test_fitting_extends_only_long_events():
    (long,) = fit_events(*sounds(((1, 9), 0.8, (3, 7)), ((3, 7), 0.9, (3, 7))), 0.1, 15, 10)
    assert long == pytest.approx((0, 1, 9, 0.9))
    repeats = fit_events(*sounds(((1, 1.5), 0.9, (1, 1.5)), ((1.5, 2), 0.8, (1.5, 2))), 0.1, 15, 10)
    np.testing.assert_allclose([e[1:3] for e in repeats], [(1, 1.5), (1.6, 2)])
