"""A score of 0.5 is every label's operating point."""

import json
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, corpus, event, render

import hf_bsed
from hf_bsed.core.scale import to_raw, to_reported
from hf_bsed.detection.decoding.fillers import without_fillers
from hf_bsed.detection.detector import Detector
from hf_bsed.web.model_folders import save_in_place

SHARES = st.floats(0, 1)


@given(SHARES, SHARES, st.floats(0.01, 0.99))
def test_the_map_keeps_the_order_and_can_be_undone(first, second, pivot):
    low, high = sorted((first, second))
    assert 0 <= to_reported(low, pivot) <= to_reported(high, pivot) + 1e-15
    assert to_reported(pivot, pivot) == 0.5
    assert to_raw(to_reported(low, pivot), pivot) == pytest.approx(low, abs=1e-12)


@pytest.mark.parametrize("decoder", ["epn", "csebb", "median"])
def test_a_new_model_has_the_scale_for_each_decoder(detect, decoder):
    config = detect.model.config
    assert config.score_pivots[decoder] == config.thresholds[decoder]
    audio = render([event("beep", 1, 2), event("buzz", 1.5, 3)], 4, noise=0.2)
    assert detect(audio, decoder=decoder) == detect(audio, decoder=decoder, threshold=0.5) != []


def test_kept_labels_keep_the_scale_of_their_start(trained, tmp_path):
    rows = [{**row, "events": [{**e, "label": "new"} for e in row["events"]]} for row in corpus(16)]
    options = {"keep_labels": True, "steps": 2, "batch_size": 2, "evaluations": 1}
    stored = hf_bsed.train(rows, tmp_path / "a", start_from=ROOT / "tests/stored/format2/model", **options)
    assert stored.config.score_pivots is None
    config = hf_bsed.train(rows, tmp_path / "b", start_from=trained, **options).config
    assert config.score_pivots["epn"] == config.thresholds["epn"]
    assert config.score_pivots["epn"].keys() == {"beep", "buzz", "new"}


def test_a_threshold_saved_from_the_page_leaves_the_scores(trained, tmp_path, cli):
    folder = str(shutil.copytree(trained, tmp_path / "model"))
    before = Detector(folder)
    assert save_in_place(folder, before.threshold_table.saved_in(before.settings, {"beep": 0.8}))
    assert json.loads(cli("info", folder, "--json")[1])["thresholds"] == {"beep": 0.8, "buzz": 0.5}
    assert Detector(folder).threshold_table.pivots.tolist() == before.threshold_table.pivots.tolist()


def test_only_a_faint_event_in_a_short_gap_is_a_filler():
    first, faint, last = (0, 0.0, 0.2, 0.8), (0, 0.25, 0.35, 0.2), (0, 0.4, 0.6, 0.8)
    assert without_fillers([first, faint, last], 0.04) == [first, last]
    for kept in ([first, (0, 0.25, 0.35, 0.6), last], [first, faint, (0, 2, 3, 0.8)], [first, faint, (1, *last[1:])]):
        assert without_fillers(kept, 0.04) == kept


def test_a_new_model_has_no_cap_on_events(detect):
    assert detect.model.config.max_events == 250
