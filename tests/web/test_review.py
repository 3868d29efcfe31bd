"""A review through its routes: the queue, tables, statistics, exports, thresholds and retraining."""

import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest
from support import python

import hf_bsed
from hf_bsed.cli.arguments import build_parser
from hf_bsed.core.bundled import DEFAULT_MODEL
from hf_bsed.hub.loading import read_settings
from hf_bsed.labels.writing import FORMATS
from hf_bsed.web import holdout, routes, statistics
from hf_bsed.web.checks import Check


def queue(client, **options):
    return client.call("queue", count=100, **options)["items"]


def judge(client, item, verdict):
    return client.call("check", recording=item["recording"], add=[{**item, "verdict": verdict}])


def test_the_queue_has_three_orders_and_drops_what_is_checked_or_skipped(client):
    top = queue(client, label="buzz")
    assert [item["recording"] for item in top[:8]] == list(client.ids.values())
    near = queue(client, label="buzz", order="near", thresholds={"buzz": top[3]["score"]})
    assert near[0] == top[3]
    shuffled = queue(client, order="random", seed=1)
    assert len(shuffled) == 24
    assert shuffled != queue(client, order="random", seed=2)
    change = judge(client, shuffled[0], "wrong")
    skipped = [[shuffled[1][key] for key in ("recording", "label", "start")]]
    assert queue(client, order="random", seed=1, skipped=skipped) == shuffled[2:]
    client.call("undo", id=change["id"])
    assert queue(client, order="random", seed=1) == shuffled


def test_a_moved_boundary_stays_right_and_a_checked_stretch_rules_out_the_rest(client):
    id = client.ids["0.wav"]
    first = client.call("items", recording=id)[0]
    add = [{**first, "verdict": "wrong"}, {"label": "beep", "start": 0.7, "end": 1.3, "verdict": "right"}]
    client.call("check", recording=id, add=[*add, {"label": "[labelled]", "start": 0, "end": 3}])
    counts = {row["label"]: (row["checked"], row["right"]) for row in client.call("statistics")["labels"]}
    assert counts == {"beep": (1, 1), "buzz": (1, 0)}
    table = client.ask("export", recording=id, format="audacity").text
    assert [round(float(line.split()[0]), 1) for line in table.splitlines()] == [0.7, 4.0]


def test_a_table_shows_its_further_columns_and_own_labels_stay_as_they_are(reviewing, connect, folder):
    table = folder / "errors.tsv"
    rows = ["0.wav\t1\t2\tbeep\t0.7\tfalse alarm", "0.wav\t3\t4\tbeep\t\tmissed", "lost.wav\t3\t4\tbeep\t\tmissed"]
    table.write_text("\n".join(["filename\tonset\toffset\tevent_label\tscore\terror", *rows]))
    (folder / "0.txt").write_text("5\t5.5\tmine\n")
    (folder / "notes.txt").write_text("Recorded in May.")
    client = connect(routes.review_app(reviewing(events=table)))
    assert [item["further"]["error"] for item in queue(client)] == ["false alarm", "missed"]
    own = client.call("items", recording=client.ids["0.wav"])[0]
    assert (own["kind"], own["label"], own["further"]) == ("own", "mine", {"file": "0.txt"})
    judge(client, {**own, "recording": client.ids["0.wav"]}, "wrong")
    assert (folder / "0.txt").read_text() == "5\t5.5\tmine\n"
    (problem,) = client.call("status")["problems"]
    assert "lost.wav" in problem
    assert "no model" in client.refusal("save_thresholds")


def test_bad_and_vanished_recordings_are_named_and_the_rest_go_on(reviewing, connect, folder):
    (folder / "bad.wav").write_text("no audio")
    client = connect(routes.review_app(reviewing()))
    (folder / "0.wav").unlink()
    assert client.refusal("recording", recording=client.ids["0.wav"]) == "0.wav: the file is gone."
    problems = client.call("status")["problems"]
    assert [problem.split(":")[0] for problem in problems] == ["0.wav", "bad.wav"]
    assert str(folder) not in str(problems)
    assert queue(client)[0]["recording"] == client.ids["1.wav"]


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_is_exported(format, client, tmp_path):
    judge(client, queue(client)[0], "wrong")
    data = client.ask("export", format=format).content
    if data.startswith(b"PK"):
        zipfile.ZipFile(io.BytesIO(data)).extractall(tmp_path / "out")
    else:
        (tmp_path / "out").mkdir()
        (tmp_path / "out" / f"events{FORMATS[format]}").write_bytes(data)
    assert sum(len(own) for path in (tmp_path / "out").iterdir() for own in hf_bsed.read_labels(path).values()) == 23


@given(st.integers(1, 500), st.floats(0, 1))
def test_wilson_intervals_are_scipys(count, share):
    right = round(share * count)
    expected = binomtest(right, count).proportion_ci(method="wilson")
    assert statistics.wilson(right / count, count) == pytest.approx(tuple(expected), abs=1e-6)


def test_checking_mostly_top_scores_does_not_flatter_the_precision():
    rng = np.random.default_rng(0)
    scores = rng.uniform(0, 1, 20_000)
    truth = np.where(rng.random(len(scores)) < scores, 1, -1).astype(np.int8)
    verdicts = truth * (rng.random(len(scores)) < np.where(scores > 0.9, 0.5, 0.03))
    now = statistics.estimate(scores, verdicts, 0.4)
    assert now.low < 0.7 < now.high < 0.8 < (verdicts[scores > 0.4] == 1).sum() / now.checked
    assert statistics.threshold_for(statistics.curve(scores, verdicts), 0.8).threshold == pytest.approx(0.6, abs=0.07)
    assert statistics.curve(scores, verdicts * (scores > 0.9))[0].threshold >= 0.89
    assert statistics.estimate(scores, verdicts * (scores > 0.9), 0.4) is None


def test_thresholds_are_saved_in_a_copy_of_the_bundled_model_and_then_in_place(client, folder):
    before = (DEFAULT_MODEL / "config.json").read_bytes()
    copy = client.call("save_thresholds", thresholds={"beep": 0.31})["folder"]
    assert client.call("save_thresholds", thresholds={"buzz": 0.8})["folder"] == copy
    assert read_settings(copy).thresholds["csebb"] == client.call("status")["thresholds"] == {"beep": 0.31, "buzz": 0.8}
    assert (DEFAULT_MODEL / "config.json").read_bytes() == before
    (backup,) = folder.glob("hf-bsed-models/model-1/hf-bsed-backups/*/config.json")
    assert json.loads(backup.read_text())["thresholds"]["csebb"] == {"beep": 0.31}
    assert "Unknown label" in client.refusal("save_thresholds", thresholds={"bop": 0.5})


def finished(client):
    return client.until(lambda: (run := client.call("status")["retraining"])["seconds"] is None and run)


def test_retraining_holds_recordings_out_and_changes_the_model(client, child, folder):
    calls = child()
    assert "nothing to learn from" in client.refusal("retrain", minutes=1)
    for item in queue(client, order="random"):
        judge(client, item, "right" if item["label"] == "beep" else "wrong")
    client.call("retrain", minutes=1.5)
    run, ((command, table),) = finished(client), calls
    args = build_parser().parse_args(command[3:])
    assert (args.start_from, args.keep_labels, args.minutes) == (str(DEFAULT_MODEL), True, "1.5")
    assert args.audio_dir == args.unlabelled == [str(folder)]
    assert args.output == client.call("status")["source"]
    assert len({line.split()[0] for line in table.splitlines()[1:]}) == 6
    assert run["log"] == ["Step 1 of 1"]
    counts = {"right": 4, "found": 4, "wrong": 2}
    assert run["result"] == {"recordings": 2, "before": counts, "after": counts}
    client.until(lambda: client.call("status")["analysis"]["done"] == 8)
    assert sum(row["checked"] for row in client.call("statistics")["labels"]) == 6


def test_a_few_examples_are_all_trained_on():
    checks = {str(i): [Check(str(i), "beep", 0, 1, "right")] for i in range(5)}
    assert not holdout.held_out(checks)


@pytest.mark.parametrize("state", ["cancelled", "failed"])
def test_a_run_that_is_cancelled_or_fails_leaves_nothing(state, client, child, folder):
    child("import time; print('why'); time.sleep(600)" if state == "cancelled" else "raise SystemExit('why')")
    judge(client, queue(client)[0], "right")
    client.call("retrain", minutes=1, from_model=False)
    if state == "cancelled":
        client.until(lambda: client.call("status")["retraining"]["log"])
        assert "already" in client.refusal("retrain", minutes=1)
        client.call("cancel")
    run = finished(client)
    assert (run["state"], run["log"]) == (state, ["why"])
    assert not (folder / "hf-bsed-models").exists()


@pytest.mark.slow
def test_the_bundled_model_is_reviewed_without_torch(folder):
    program = """import sys, time, pathlib
from hf_bsed.web import review, routes, serving
with review.Review(pathlib.Path(sys.argv[1])) as workspace:
    routes.review_app(workspace)
    while workspace.analysis.remaining:
        time.sleep(0.05)
    print(workspace.status()["problems"], "torch" in sys.modules)"""
    assert python("-c", program, folder).strip() == "[] False"


def test_the_command_names_what_is_wrong(cli, folder, tmp_path):
    (tmp_path / "empty").mkdir()
    assert "no audio files" in cli("review", tmp_path / "empty", "--port", 0)[2]
    assert "is a recording" in cli("review", folder, "--checks", folder / "0.wav", "--port", 0)[2]
    assert "Cannot listen" in cli("review", folder, "--port", 99999)[2]


def test_a_raven_table_of_some_recordings_keeps_the_times_of_the_whole_folder(client, folder):
    row = {"label": "beep", "start": 0.6, "end": 1.4, "verdict": "right"}
    client.call("check", recording=client.ids["3.wav"], add=[row])
    header, row = (
        line.split("\t") for line in client.ask("export", format="raven", only_checked=True).text.splitlines()
    )
    assert float(row[header.index("Begin Time (s)")]) == 18.6
    assert row[header.index("Begin Path")] == str(folder / "3.wav")
