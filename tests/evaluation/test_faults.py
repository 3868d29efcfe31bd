"""Scores that would be wrong without a word."""

import json
import shutil

import datasets
import pytest
from support import corpus, event, write_corpus

import hf_bsed
from hf_bsed.evaluation.mapping import Renaming
from hf_bsed.evaluation.metrics.comparison import Output
from hf_bsed.evaluation.metrics.report import score

HEADER = "filename\tonset\toffset\tevent_label\n"


def test_labels_that_differ_are_named_and_listed_apart(cli, tmp_path):
    (tmp_path / "true.tsv").write_text(HEADER + "a.wav\t1\t3\tDog\na.wav\t2\t4\tDog\na.wav\t5\t6\tCat\n")
    (tmp_path / "found.tsv").write_text(HEADER + "a.wav\t1\t4\tDogs\na.wav\t5\t6\tCat\n")
    command = ("evaluate", tmp_path / "true.tsv", "--predictions", tmp_path / "found.tsv")
    _, output, errors = cli(*command, "--json")
    assert "'Dog' (it has 'Dogs')" in errors
    assert "merged: a.wav" in errors
    assert (json.loads(output)["collar_f1"], json.loads(output)["other_labels"]) == (0.5, {"Dogs": 1})
    assert cli(*command)[1].startswith("Label  ")
    assert "Dogs (1)" in cli(*command)[1]
    assert json.loads(cli(*command, "--label=Cat", "--json")[1])["collar_f1"] == 1
    (tmp_path / "scores").mkdir()
    (tmp_path / "scores" / "a.tsv").write_text("My system\nCat,offset,onset\n0,5,0\n1,6,5\n")
    assert (
        "lacks 1 labels of the reference, which score 0 there: 'Dog'"
        in cli(*command[:2], "--scores", tmp_path / "scores")[2]
    )


def test_one_label_gets_its_own_score(detect):
    whole, one = (hf_bsed.evaluate(detect, corpus(8, seed=1), **options) for options in ({}, {"labels": ["buzz"]}))
    assert list(one["per_class"]) == ["buzz"]
    assert one["psds1"] == whole["per_class"]["buzz"]["psds1"] > 0.5


def test_a_bad_clip_is_named_and_the_rest_are_scored(trained, cli, tmp_path):
    folder = write_corpus(tmp_path / "data", 5)
    (folder / "2.wav").write_bytes(b"")
    status, output, errors = cli("evaluate", folder, "--model", trained, "--json")
    assert status == 1
    assert "1 recordings were not analysed" in errors
    assert json.loads(output)["failed"] == ["2.wav"]
    for path in folder.glob("2.*"):
        path.unlink()
    rest = json.loads(cli("evaluate", folder, "--model", trained, "--json")[1])
    assert all(json.loads(output)[key] == pytest.approx(rest[key]) for key in ("psds1", "psds2", "collar_f1"))


def test_a_streaming_dataset(detect, tmp_path):
    rows = [
        {**row, "audio": (tmp_path / row["filename"]).read_bytes()}
        for row in hf_bsed.load_dataset(write_corpus(tmp_path, 4))
    ]
    stream = datasets.Dataset.from_list(rows).to_iterable_dataset()
    assert hf_bsed.evaluate(detect, stream) == hf_bsed.evaluate(detect, tmp_path)


def test_a_recipes_classes_apply_to_its_own_data_only(trained, tmp_path, caplog):
    pipe, rows = hf_bsed.load(shutil.copytree(trained, tmp_path / "m")), corpus(9, seed=1)
    plain = hf_bsed.evaluate(pipe, rows)
    pipe.model.config.card |= {
        "settings": {"classes": {"beep": ["low"], "buzz": "high"}},
        "source_labels": ["high", "low"],
    }
    assert hf_bsed.evaluate(pipe, rows) == plain
    assert "classes" not in caplog.text
    names = {"beep": "low", "buzz": "high"}
    own = [{**row, "events": [{**e, "label": names[e["label"]]} for e in row["events"]]} for row in rows]
    assert hf_bsed.evaluate(pipe, own) == plain
    assert "low counts as beep" in caplog.text


def test_thousands_of_labels_with_intervals():
    reference = [[event(str((5 * n + k) % 2000), k, k + 0.5) for k in range(5)] for n in range(400)]
    found = [[{**e, "label": e["label"] if k else "0", "score": 0.9} for k, e in enumerate(own)] for own in reference]
    report = score(reference, [Output(10, own) for own in found], bootstrap=20)
    assert report["collar_f1"] == pytest.approx(0.8, abs=1e-3)
    assert report["intervals"]["psds1"][0] > 0.79


def test_numbers_and_spaces_in_a_map_are_text(tmp_path):
    (path := tmp_path / "map.csv").write_text('"69 ℃, 32 µm",Bark\npolice car,Siren\n', encoding="utf-8")
    present = ["69 ℃, 32 µm", "police car"]
    assert Renaming(path, present, []).tags(present) == ["Bark", "Siren"]
