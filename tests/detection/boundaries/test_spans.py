"""From frames to spans."""

import itertools

import numpy as np
import pytest

from hf_bsed.detection.boundaries.decoding import Timed, decode
from hf_bsed.detection.boundaries.scoring import discount_faint


def spans(presence, durations=None):
    presence = np.array(presence, np.float32)
    durations = np.zeros((len(presence), 2), np.float32) if durations is None else durations
    return np.array(decode(presence, durations, 10.0))


def test_a_deep_dip_parts_two_notes_and_a_shallow_one_does_not():
    found = spans([0, 0, 0.9, 0.8, 0.9, 0.2, 0.7, 0.7, 0, 0])
    assert found == pytest.approx(np.array([(10.04, 10.10, 2.6 / 3), (10.12, 10.16, 0.7)]))


def test_notes_stand_out_of_a_floor_of_doubt():
    assert spans([0.3] * 5 + [0.45] * 2 + [0.3] * 5)[:, :2] == pytest.approx(np.array([(10.10, 10.14)]))


def test_a_sound_that_fills_all_frames_is_one_span():
    assert spans([0.8] * 50) == pytest.approx(np.array([(10, 11, 0.8)]))


def test_proposals_place_a_boundary_within_a_frame():
    assert spans([0, 0, 1, 0, 0], np.full((5, 2), 0.013))[:, :2] == pytest.approx(np.array([(10.037, 10.063)]))


def test_a_faint_span_loses_presence_only_beside_a_loud_one():
    levels = np.zeros(600, np.float32)
    levels[100:150] = 15
    found = discount_faint([Timed(1, 1.4, 0.9), Timed(1.6, 2, 0.8), Timed(5, 5.5, 0.8)], levels, 0.0)
    assert [span.presence for span in found] == pytest.approx([0.9, 0.8 * np.exp(-0.3), 0.8])


@pytest.mark.parametrize("seed", range(10))
def test_spans_are_in_order_and_apart(seed):
    rng = np.random.default_rng(seed)
    found = spans(rng.random(200).round(1) ** 2, rng.exponential(0.03, (200, 2)))
    assert found[0, 0] >= 10
    assert all(a < b for a, b in itertools.pairwise(found[:, :2].ravel()))
