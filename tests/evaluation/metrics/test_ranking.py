import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import average_precision_score
from support import event

from hf_bsed.evaluation.metrics.comparison import Output
from hf_bsed.evaluation.metrics.curves import curves_of_events
from hf_bsed.evaluation.metrics.report import score
from hf_bsed.evaluation.metrics.timeline import as_rows
from hf_bsed.labels.scores import FrameScores
from scripts.scoring_peer import library, score_table


def random_case(seed):
    """Detections that may overlap, with distinct scores, against events that do not."""
    rng = np.random.default_rng(seed)
    reference = [
        [event(label, *span) for label in "ab" for span in np.sort(rng.uniform(0, 8, 2 * count)).reshape(-1, 2)]
        for count in (3, 0, 1, 0, 2)
    ]
    starts = [rng.uniform(0, 7, rng.integers(7)) for _ in reference]
    return reference, [
        [event(str(rng.choice(["a", "b"])), start, start + rng.uniform(0.1, 3), rng.random()) for start in own]
        for own in starts
    ]


def iou(one, other):
    common = min(one["end"], other["end"]) - max(one["start"], other["start"])
    return common / (max(one["end"], other["end"]) - min(one["start"], other["start"]))


@settings(max_examples=30)
@given(st.integers(0, 10_000))
def test_average_precisions_agree_with_scikit_learn(seed):
    reference, found = random_case(seed)
    report = score(reference, [Output(10, own) for own in found])
    for label, row in report["per_class"].items():
        hits, scores, tops = [], [], []
        for true, own in zip(reference, found, strict=True):
            free = [e for e in true if e["label"] == label]
            own = sorted((e for e in own if e["label"] == label), key=lambda e: -e["score"])
            tops.append(own[0]["score"] if own else 0)
            for e in own:
                free.sort(key=lambda other, e=e: iou(e, other))
                hits.append(bool(free and iou(e, free[-1]) >= 0.3 and free.pop()))
                scores.append(e["score"])
        expected = average_precision_score(hits, scores) * sum(hits) / row["events"] if any(hits) else 0
        assert row["average_precision"] == pytest.approx(expected)
        expected = average_precision_score(list(map(bool, reference)), tops) if scores else 0
        assert row["tag_average_precision"] == pytest.approx(expected)
    assert report["average_precision"] == np.mean([row["average_precision"] for row in report["per_class"].values()])


def test_curves_tag_by_their_peak_and_unread_recordings_are_left_out():
    def output(peak):
        return Output(2, [], FrameScores(np.array([[0.0], [peak]]), np.arange(3.0), ["a"]))

    true = [event("a", 1, 2)]
    report = score([true, [], true, true], [output(0.3), output(0.2), output(0.1), None])
    assert report["tag_average_precision"] == pytest.approx(average_precision_score([1, 0, 1], [0.3, 0.2, 0.1]))


def peer_mpauc(reference, curves, duration):
    tables = {str(i): score_table(*own) for i, own in enumerate(curves)}
    truth = {str(i): [(e["start"], e["end"], e["label"]) for e in own] for i, own in enumerate(reference)}
    lengths = dict.fromkeys(truth, duration)
    return library().segment_based.auroc(tables, truth, lengths, segment_length=1, max_fpr=0.1)[0]["mean"]


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.sampled_from([0.04, 0.25, 0.3, 2.5]))
def test_mpauc_agrees_with_sed_scores_eval(seed, frame_length):
    (reference, found), rng = random_case(seed), np.random.default_rng(seed)
    edges = np.append(np.arange(0, 10.4, frame_length), 10.5)
    curves = [FrameScores(rng.random((len(edges) - 1, 2)).round(2), edges, ["b", "a"]) for _ in reference]
    report = score(reference, [Output(10.5, [], own) for own in curves])
    assert report["mpauc"] == pytest.approx(peer_mpauc(reference, curves, 10.5))
    curves = [curves_of_events(as_rows(own, {"a": 0, "b": 1}), ["a", "b"]) for own in found]
    curves = [own._replace(scores=own.scores.clip(0)) for own in curves]
    report = score(reference, [Output(30, own) for own in found])
    assert report["mpauc"] == pytest.approx(peer_mpauc(reference, curves, 30))
