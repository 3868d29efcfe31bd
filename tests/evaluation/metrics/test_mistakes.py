import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SOUNDS, STAND_IN, event

import hf_bsed
from hf_bsed.evaluation.mapping import Renaming
from hf_bsed.evaluation.metrics.comparison import Output
from hf_bsed.evaluation.metrics.report import score

TRUE = {
    "a.wav": [event("Dog", 1, 2), event("Dog", 3, 4), event("Cat", 5, 6), event("Cat", 7, 8)],
    "b.wav": [event("Dog", 0, 4), event("Cat", 5, 6), event("Cat", 6.5, 7.5)],
    "c.wav": [],
}
FOUND = {
    "a.wav": [event("Dog", 1.1, 2, 0.9), event("Dog", 3, 4, 0.2), event("Dog", 5, 6, 0.8), event("Owl", 7, 8, 0.7)],
    "b.wav": [event("Dog", 0, 1, 0.6), event("Dog", 2, 4, 0.7), event("Cat", 5, 7.5, 0.9)],
    "c.wav": [event("Cat", 2, 3, 0.6)],
}


@pytest.fixture
def evaluate(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hf_bsed.write_labels(TRUE, "true.tsv")
    hf_bsed.write_labels(FOUND, "found.tsv")
    return lambda *flags, labels="true.tsv": cli("evaluate", labels, "--predictions=found.tsv", *flags)


def test_each_kind_of_mistake_is_listed_once(evaluate, tmp_path):
    status, out, _ = evaluate("--errors=errors.tsv")
    assert status == 0
    assert "Cat taken for Dog: 1" in out
    assert "too little audio" in out
    assert (tmp_path / "errors.tsv").read_text().splitlines() == [
        "filename\tonset\toffset\tevent_label\tscore\terror\tconfused_with",
        "a.wav\t3.000\t4.000\tDog\t\tmiss\t",
        "a.wav\t5.000\t6.000\tDog\t0.8\tconfusion\tCat",
        "a.wav\t7.000\t8.000\tOwl\t0.7\tconfusion\tCat",
        "b.wav\t0.000\t4.000\tDog\t0.7\tsplit\t",
        "b.wav\t5.000\t7.500\tCat\t0.9\tmerge\t",
        "c.wav\t2.000\t3.000\tCat\t0.6\tfalse alarm\t",
    ]
    assert sum(map(len, hf_bsed.read_labels("errors.tsv").values())) == 6
    assert evaluate("--errors=true.tsv")[0] == 1
    assert hf_bsed.read_labels("true.tsv") == TRUE
    assert not score([TRUE["a.wav"]], [Output(3600, [])])["notes"]


@settings(max_examples=30)
@given(st.integers(0, 10_000))
def test_wrong_labels_are_confusions_and_the_rest_misses(seed):
    rng = np.random.default_rng(seed)
    true = [[event(str(rng.choice(["a", "b"])), t, t + rng.uniform(0.1, 0.9)) for t in range(n)] for n in (4, 0, 9)]
    pairs = [[(e, str(rng.choice(["a", "b", "c", ""]))) for e in own] for own in true]
    outputs = [Output(10, [{**e, "label": label} for e, label in own if label]) for own in pairs]
    for listed, own in zip(score(true, outputs, errors=True)["errors"], pairs, strict=True):
        assert [(e["start"], e["error"], e.get("confused_with", e["label"])) for e in listed] == [
            (e["start"], "confusion" if label else "miss", e["label"]) for e, label in own if label != e["label"]
        ]


@pytest.mark.parametrize("text", ["Cat\tDog\ta note\n", "My map\nreference;model\nCat;Dog\n", '"Cat","Dog"\r\n'])
def test_a_map_joins_labels(evaluate, tmp_path, text):
    (tmp_path / "map.txt").write_text(text)
    _, out, err = evaluate("--map=map.txt", "--json")
    assert {label: row["events"] for label, row in json.loads(out)["per_class"].items()} == {"Dog": 7}
    assert "map.txt" not in err


@pytest.mark.parametrize(
    ("text", "cause"), [("Hound\tDog\n", "swapped"), ("Dog\tx\nCat\n", "line 2"), ("Cat,Chirp, tweet\n", "quotes")]
)
def test_a_bad_map_is_named(evaluate, tmp_path, text, cause):
    (tmp_path / "map.txt").write_text(text)
    status, _, err = evaluate("--map=map.txt")
    assert status == 1
    assert "map.txt" in err
    assert cause in err


def test_audiosets_children_count_for_the_nearest_parent():
    expected = {
        "Male speech, man speaking": "Speech",
        "/m/02zsn": "Speech",
        "Police car (siren)": "Siren",
        "Siren": "Siren",
        "Ringtone": "Alarm",
        "Toot": "Vehicle horn, car horn, honking",
        "Hiss": "Hiss",
        "Church bell": "Church bell",
    }
    known = {"Speech", "Siren", "Alarm", "Cat", "Music", "Vehicle horn, car horn, honking"}
    names = Renaming("audioset", expected, known)
    assert [names.tags([label]) for label in expected] == [[label] for label in expected.values()]


def test_a_models_errors_count_from_the_start_of_the_file():
    rows = [{"audio": SOUNDS, "filename": "x", "events": [event("?", 2, 3)], "regions": [{"start": 1, "end": 5}]}]
    report = hf_bsed.evaluate(STAND_IN, rows, label_map={"?": "buzz"}, errors=True, threshold=1)
    assert report["errors"] == {"x": [{**event("buzz", 2, 3), "error": "miss"}]}


def test_files_are_scored_against_tags(evaluate, cli, tmp_path):
    (tmp_path / "tags.tsv").write_text("filename\tevent_labels\na.wav\tDog,Cat\nb.wav\tDog,Cat\nc.wav\t\n")
    report = json.loads(evaluate("--json", "--errors=errors.csv", labels="tags.tsv")[1])
    assert [row["tag_average_precision"] for row in report["per_class"].values()] == pytest.approx([5 / 6, 1])
    errors = hf_bsed.read_labels("errors.csv", further=True)
    assert {name: own[0]["error"] for name, own in errors.items()} == {"a.wav": "miss", "c.wav": "false alarm"}
    (tmp_path / "scores").mkdir()
    for name, peak in zip("abc", (0.9, 0.8, 0.1), strict=True):
        (tmp_path / "scores" / f"{name}.tsv").write_text(f"onset\toffset\tDog\tCat\n0\t1\t0\t{peak}\n1\t2\t{peak}\t0\n")
    assert json.loads(cli("evaluate", "tags.tsv", "--scores=scores", "--json")[1])["tag_f1"] == 1
