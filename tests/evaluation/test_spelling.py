"""A reference and a system may spell a label differently."""

import json

import pytest
from support import event

import hf_bsed

TIT, OWL = "Parus major_Great Tit", "Strix aluco_Tawny Owl"


@pytest.fixture
def evaluate(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(true, *options):
        hf_bsed.write_labels({"a.wav": [event(label, 2 * i, 2 * i + 1) for i, label in enumerate(true)]}, "true.tsv")
        return json.loads(cli("evaluate", "true.tsv", "--json", "--bootstrap=0", *options)[1])

    return run


def predictions(*labels):
    hf_bsed.write_labels({"a.wav": [event(label, 2 * i, 2 * i + 1, 0.6) for i, label in enumerate(labels)]}, "e.tsv")
    return "--predictions=e.tsv"


@pytest.mark.parametrize(
    ("true", "found"),
    [
        (["Great Tit", "strix aluco"], [TIT, OWL]),
        ([TIT, OWL], ["Great Tit", "Strix aluco"]),
        (["Parus major_Kohlmeise", "Dog"], [TIT, "Dog_Dog"]),
        (["Great Tit", "Dog_Dog"], ["Parus major, Great Tit", "Dog, Dog"]),
        (["Great Tit", TIT], [TIT, TIT]),
    ],
)
def test_either_side_may_give_half_a_name(evaluate, true, found):
    assert evaluate(true, predictions(*found))["collar_f1"] == 1


def test_syllables_that_differ_in_letter_case_stay_apart(evaluate):
    report = evaluate(["a", "A"], predictions("a", "a"))
    assert {label: row["recall"] for label, row in report["per_class"].items()} == {"a": 1, "A": 0}


def test_options_take_half_a_name(evaluate, tmp_path):
    system = predictions(TIT, OWL)
    assert list(evaluate(["Great Tit", OWL], system, "--label=Parus major")["per_class"]) == [TIT]
    assert evaluate([TIT, OWL], system, "--threshold=Tawny Owl=0.7")["recall"] == 0.5
    (tmp_path / "map.csv").write_text("GRETIT,Great Tit\n")
    assert evaluate(["gretit", OWL], system, "--map=map.csv")["recall"] == 1


def test_frame_scores_and_a_column_of_scientific_names(evaluate, tmp_path):
    (tmp_path / "scores").mkdir()
    (tmp_path / "scores/a.tsv").write_text(f"onset\toffset\t{TIT}\n0\t1\t0.9\n1\t2\t0.1\n")
    assert evaluate(["Great Tit"], "--scores=scores")["collar_f1"] == 1
    header = "Start (s),End (s),Scientific name,Common name,Confidence,File"
    (tmp_path / "e.csv").write_text(f"{header}\n0.0,1.0,Parus major,Kohlmeise,0.8123,a.wav\n")
    for label in ("Parus major", "Kohlmeise", TIT):
        assert evaluate([label], "--predictions=e.csv")["collar_f1"] == 1


def test_the_metric():
    found, true = [[event(TIT, 1, 2, 0.4)]], [[{"label": "Great Tit", "start": 1, "end": 2}]]
    report = hf_bsed.load_metric().compute(predictions=found, references=true, threshold={"Parus major": 0.3})
    assert report["collar_f1"] == 1
