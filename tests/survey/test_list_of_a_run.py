"""The list beside a table belongs to that table, corrected or not, and says exactly what was sought."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support import DETECT, event, write_sounds, write_wav

import hf_bsed
from hf_bsed.labels.analysed import ANALYSED, FAILED, Analysed, Outcome, read_analysed

TIT, OWL, WREN = "Parus major_Great Tit", "Strix aluco_Tawny Owl", "Troglodytes troglodytes_Eurasian Wren"
MANY = {f"Genus species{number}_Common Name {number}": 0.3 for number in range(7000)}
ROWS = [event(TIT, 1, 2, 0.351234), event(TIT, 3, 4, 0.612345), event(WREN, 5, 6, 0.912345)]


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.wav", "b.wav"):
        write_wav(Path("audio", name), np.zeros(60_000), 1000)


def detect(rows=ROWS, thresholds=None, asked=None):
    """What `detect` writes, where b.wav fails."""
    thresholds = thresholds or {TIT: 0.3, OWL: 0.3, WREN: 0.8}
    outcomes = {"a.wav": Outcome(ANALYSED, 60), "b.wav": Outcome(FAILED)}
    analysed = Analysed.of(outcomes, {"a.wav": rows}, thresholds, thresholds | (asked or {}))
    Path("e.tsv.analysed.tsv").write_text("".join(analysed.lines()))
    save(rows)


def save(rows):
    hf_bsed.write_labels({"a.wav": rows}, "e.tsv")


def counts(**options):
    return {(row["filename"], row["event_label"]): row["events"] for row in hf_bsed.summary("e.tsv", "file", **options)}


@pytest.mark.parametrize("first", ["--threshold=0.999", "--threshold=0.98", "--threshold=0"])
def test_a_table_that_another_run_printed_over_is_counted_whole(cli, first):
    write_sounds("audio/c.flac")
    cli(*DETECT, "audio", first, "--output=e.tsv")
    text = cli(*DETECT, "audio", "--threshold=0.2")[1]
    Path("e.tsv").write_text(text)
    assert sum(counts().values()) == text.count("\n") - 1 > 2


@pytest.mark.parametrize(
    "events",
    [
        {"a.wav": [*ROWS, event(TIT, 8, 9, 0.212345)]},
        {"a.wav": ROWS, "b.wav": [event(TIT, 8, 9, 0.712345)]},
        {"a.wav": [event(TIT, 1, 2, 0.7123), event(OWL, 8, 9, 0.8123)]},
    ],
    ids=["a lower threshold", "more recordings", "another model"],
)
def test_a_list_is_not_used_for_another_runs_table(events, caplog):
    detect()
    assert read_analysed("e.tsv", events) is None
    assert "another run wrote e.tsv" in caplog.text


@pytest.mark.parametrize(
    ("rows", "tits", "wrens"),
    [
        (ROWS[1:], 1, 1),
        ([], 0, 0),
        ([{**ROWS[0], "label": WREN}, *ROWS[1:]], 1, 2),
        ([{**ROWS[0], "label": "eurasian wren"}, *ROWS[1:]], 1, 2),
        ([{**row, "end": row["end"] + 0.25} for row in ROWS], 2, 1),
        ([*ROWS, {"label": WREN, "start": 8, "end": 9}, event(WREN, 10, 11, 0.5)], 2, 3),
        *(([{**row, "score": round(row["score"], places)} for row in ROWS], 2, 1) for places in (2, 4, 5)),
    ],
)
def test_a_corrected_table_keeps_its_list(rows, tits, wrens):
    detect()
    save(rows)
    assert counts(labels=[TIT, WREN]) == {("a.wav", TIT): tits, ("a.wav", WREN): wrens}


def test_zeros_are_for_exactly_what_was_sought():
    detect(thresholds=MANY | {TIT: 0.3, OWL: 0.3, WREN: 0.8})
    assert counts() == {("a.wav", TIT): 2, ("a.wav", WREN): 1}
    for name in ("Tawny Owl", "strix aluco"):
        assert counts(labels=name) == {("a.wav", OWL): 0}
    assert list(counts(labels="Common Name 6999").values()) == [0]
    with pytest.raises(hf_bsed.BsedError, match="did not look for Blackbird"):
        counts(labels="Blackbird")
    with open("e.tsv.analysed.tsv") as file:
        assert [row["status"] for row in csv.DictReader(file, delimiter="\t")] == [ANALYSED, FAILED]


def test_an_older_list_of_many_labels_does_not_say_what_was_sought():
    save(ROWS)
    Path("e.tsv.analysed.tsv").write_text(
        'filename\tstatus\tduration\tbegan\tthresholds\na.wav\tanalysed\t60\t\t"{"""": 0.3}"\n'
    )
    assert counts(labels="Great Tit") == {("a.wav", TIT): 2}
    with pytest.raises(hf_bsed.BsedError, match="nothing says that this was looked for"):
        counts(labels="Tawny Owl")


def test_only_candidates_can_be_counted_from_a_lower_score():
    detect([*ROWS, event(OWL, 7, 8, 0.0123456)], asked={OWL: 0})
    assert counts() == {("a.wav", TIT): 2, ("a.wav", WREN): 1}
    assert counts(labels=OWL, min_score=0.01) == {("a.wav", OWL): 1}
    assert counts(labels=TIT, min_score=0.3) == {("a.wav", TIT): 2}
    with pytest.raises(hf_bsed.BsedError, match="Wren only from a score of 0.8"):
        counts(min_score=0.5)


@pytest.mark.parametrize("corrected", [False, True])
def test_a_table_is_scored_at_its_own_thresholds(cli, corrected):
    detect(thresholds=MANY | {TIT: 0.3, WREN: 0.8})
    rows = [{**ROWS[0], "label": WREN} if corrected else ROWS[0], *ROWS[1:]]
    save(rows)
    hf_bsed.write_labels({"a.wav": [{**row, "label": row["label"].split("_")[1]} for row in rows]}, "true.tsv")
    report = json.loads(cli("evaluate", "true.tsv", "--predictions=e.tsv", "--json")[1])
    assert report["collar_f1"] == 1
    assert report["per_class"][TIT]["threshold"] == 0.3


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such names")
@pytest.mark.parametrize("table", ["e.tsv", "e.csv", "e.json", "e.selections.txt"])
def test_names_with_a_tab_or_a_line_break(cli, table):
    names = ["pond\t1.flac", "wood\n2.flac"]
    for name in names:
        write_sounds(Path("audio", name))
    cli(*DETECT, "audio", "--label=buzz", "--output", table)
    assert [row["filename"] for row in hf_bsed.summary(table, "file") if row["events"]] == names
