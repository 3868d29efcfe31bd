import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SHARED, assert_same_events, event, needs_shared

import hf_bsed
from hf_bsed.detection.decoding import csebb, median
from hf_bsed.evaluation.metrics.comparison import Output
from hf_bsed.evaluation.metrics.report import score
from hf_bsed.labels.reading import read_durations
from hf_bsed.labels.scores import FrameScores, read_scores
from scripts.scoring_peer import library, score_table

DESED = SHARED / "desed_scores"
LABELS = ["a", "b", "c"]


def random_case(seed):
    """Reference and found events on a 0.1 s grid, which makes ties at the criteria's limits common."""
    rng = np.random.default_rng(seed)

    def events(count):
        spans = [
            (label, *pair) for label in LABELS for pair in np.sort(rng.choice(60, 2 * count, False)).reshape(-1, 2) / 10
        ]
        return [event(*span) for span in spans]

    reference = [events(count) for count in (2, 0, 5, 1)]
    found = [
        [e for e in own if rng.random() < 0.8] if rng.random() < 0.3 else events(rng.integers(9)) for own in reference
    ]
    return reference, [[{**e, "score": rng.integers(1, 12) / 12} for e in own] for own in found]


def oracle(reference, curves, duration):
    tables = {str(i): score_table(*own) for i, own in enumerate(curves)}
    truth = {str(i): [(e["start"], e["end"], e["label"]) for e in own] for i, own in enumerate(reference)}

    def psds(**options):
        return library().intersection_based.psds(tables, truth, dict.fromkeys(truth, duration), **options)[0]

    collars = {"onset_collar": 0.2, "offset_collar": 0.2, "offset_collar_rate": 0.2}
    return {
        "psds1": psds(dtc_threshold=0.7, gtc_threshold=0.7),
        "psds1_dcase": psds(dtc_threshold=0.7, gtc_threshold=0.7, alpha_st=1),
        "psds2": psds(dtc_threshold=0.1, gtc_threshold=0.1, cttc_threshold=0.3, alpha_ct=0.5, alpha_st=1),
        "collar_f1": library().collar_based.fscore(tables, truth, 0.49, **collars)[0]["macro_average"],
    }


@given(st.integers(0, 10_000), st.sampled_from([1, 30]))
def test_scored_events_agree_with_sed_scores_eval(seed, stretch):
    reference, found = (
        [[{**e, "start": e["start"] * stretch, "end": e["end"] * stretch} for e in own] for own in side]
        for side in random_case(seed)
    )
    # The oracle's lowest threshold detects everything. Long recordings make that one false positive, never a hit.
    edges, curves = np.append(np.arange(61) / 10, 2000) * stretch, []
    for own in found:
        scores = np.zeros((61, 3))
        for e in own:
            scores[round(e["start"] * 10 / stretch) : round(e["end"] * 10 / stretch), LABELS.index(e["label"])] = e[
                "score"
            ]
        curves.append((scores, edges, LABELS))
    report = score(reference, [Output(50, own) for own in found])
    for name, expected in oracle(reference, curves, 50).items():
        assert report[name] == pytest.approx(expected, abs=1e-6), name


@given(st.integers(0, 10_000))
def test_frame_scores_agree_with_sed_scores_eval(seed):
    reference, rng = random_case(seed)[0], np.random.default_rng(seed)
    edges = np.arange(61) / 10
    curves = [FrameScores(median.median_filter(rng.random((60, 3)), [0.5] * 3, 0.1), edges, LABELS) for _ in reference]
    report = score(reference, [Output(100, [], own) for own in curves])
    expected = oracle(reference, curves, 100)
    for name in ("psds1", "psds1_dcase", "psds2"):
        assert report[name] == pytest.approx(expected[name], abs=1e-6), name


def test_touching_detections_stay_apart_and_overlapping_ones_fuse():
    reference = [[event("a", 1, 3)]]
    touching = score(reference, [Output(10, [event("a", 1, 2, 0.9), event("a", 2, 3, 0.8)])])
    overlapping = score(reference, [Output(10, [event("a", 1, 2.2, 0.9), event("a", 2, 3, 0.8)])])
    assert (touching["psds1"], touching["collar_f1"]) == (1, 0)
    assert (overlapping["psds1"], overlapping["collar_f1"]) == (1, 1)


def test_segments_errors_and_intervals():
    reference = [[event("a", 1.0, 3.5)], [event("a", 0.0, 1.0)], []]
    outputs = [Output(10, [event("a", 1.05, 2.9, 0.9)]), Output(10, [event("a", 0.05, 1.0, 0.9)]), Output(10, [])]
    report = score(reference, outputs, bootstrap=100)
    assert report["segment_f1"] == pytest.approx(6 / 7)
    assert (report["onset_error_ms"], report["offset_error_ms"]) == pytest.approx((50, 300))
    assert report["intervals"] == {"psds1": [1, 1], "collar_f1": [0, 1]}
    assert report["collar_f1"] == 0.5


def evaluate_tables(cli, folder, reference, found, *options):
    header = "filename\tonset\toffset\tevent_label\n"
    (folder / "truth.tsv").write_text(header + reference)
    (folder / "found.tsv").write_text(header + found)
    return cli("evaluate", folder / "truth.tsv", "--predictions", folder / "found.tsv", *options)


def test_reference_events_are_merged_with_a_notice(cli, tmp_path):
    _, out, err = evaluate_tables(
        cli, tmp_path, "a\t1\t3\tDog\na\t2\t4\tDog\na\t4\t5\tDog\n", "a\t1\t5\tDog\n", "--json"
    )
    assert (json.loads(out)["psds1"], json.loads(out)["collar_f1"]) == (1, 1)
    assert "2 reference events" in err


def test_recordings_without_events_count_and_unknown_ones_are_errors(cli, tmp_path):
    _, out, _ = evaluate_tables(cli, tmp_path, "a\t1\t2\tDog\nb\t\t\t\n", "a\t1\t2\tDog\nb\t3\t4\tDog\n", "--json")
    assert (json.loads(out)["precision"], json.loads(out)["recall"]) == (0.5, 1)
    status, _, err = evaluate_tables(cli, tmp_path, "a\t1\t2\tDog\n", "c\t3\t4\tDog\n")
    assert status == 1
    assert "c is not in" in err


def test_the_report_states_its_settings_and_draws(cli, tmp_path):
    _, out, _ = evaluate_tables(
        cli, tmp_path, "a\t1\t2\t$x_\n", "a\t1\t2\t$x_\n", "--collar", 0.05, "--plot", tmp_path / "roc.png"
    )
    assert "collar 0.05 s" in out
    assert "DTC = GTC = 0.7" in out
    assert (tmp_path / "roc.png").read_bytes().startswith(b"\x89PNG")


def test_psds2_with_400_labels(caplog):
    labels = [str(i) for i in range(400)]
    truth = [event(label, i / 50, i / 50 + 1) for i, label in enumerate(labels)]
    assert score([truth], [Output(10, truth)])["psds2"] == pytest.approx(1)
    assert score([truth], [Output(10, [], FrameScores(np.zeros((5, 400)), np.arange(6.0), labels))])["psds2"] is None
    assert "csebb" in caplog.text


def test_the_evaluate_metric(tmp_path):
    reference, found = random_case(0)
    result = hf_bsed.load_metric(cache_dir=str(tmp_path)).compute(
        predictions=found, references=reference, durations=[50] * 4
    )
    assert result == score(reference, [Output(50, own) for own in found])


def test_the_median_filter_mirrors_with_the_edge_repeated():
    scores = np.array([[1.0], [0], [0], [1], [1], [0], [1]])
    assert median.median_filter(scores, [0.3], 0.1).flatten().tolist() == [1, 0, 0, 1, 1, 1, 1]
    assert median.median_filter(scores, [0], 0.1).tolist() == scores.tolist()


@needs_shared
def test_real_frame_scores_give_the_known_figures(cli):
    expected = json.loads((DESED / "expected.json").read_text())
    common = ("evaluate", DESED / "ground_truth.tsv", "--durations", DESED / "durations.tsv", "--json")
    cases = [(expected["raw"], ["--scores", DESED / "scores"])]
    cases += [(case, ["--predictions", DESED / case["events"]]) for case in expected["csebb"]]
    for case, options in cases:
        report = json.loads(cli(*common, *options)[1])
        assert [report[key] for key in ("psds1", "psds1_dcase", "collar_f1")] == pytest.approx(
            [case[key] for key in ("psds1", "psds1_dcase", "collar_f1_at_0.5")], abs=1e-6
        )
    report = json.loads(cli(*common, "--scores", DESED / "scores", "--decoder", "csebb")[1])
    assert report["psds1"] > expected["raw"]["psds1"] - 0.05


@needs_shared
@pytest.mark.parametrize("index", [0, 1])
def test_csebb_gives_its_authors_events(index):
    case = json.loads((DESED / "expected.json").read_text())["csebb"][index]
    reference, theirs, outputs = (
        hf_bsed.read_labels(DESED / "ground_truth.tsv"),
        hf_bsed.read_labels(DESED / case["events"]),
        [],
    )
    durations = read_durations(DESED / "durations.tsv")
    for name in reference:
        curves, settings = (
            read_scores(DESED / "scores" / name.replace(".wav", ".tsv")),
            csebb.CsebbSettings(case["step"], case["abs"], case["rel"]),
        )
        ours = [
            event(label, *box)
            for label, scores in zip(curves.labels, curves.scores.T, strict=True)
            for box in csebb.bounding_boxes(scores, curves.edges, settings)
        ]
        assert_same_events(*([e for e in side if e["score"] >= 0.1] for side in (ours, theirs[name])), score=1e-4)
        outputs.append(Output(durations[name], ours))
    assert score(list(reference.values()), outputs)["psds1"] == pytest.approx(case["psds1"], abs=0.002)
