"""A review through its routes: the queue, tables, statistics, exports, thresholds and retraining."""

import io
import os
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest
from support import python, write_wav

import hf_bsed
from hf_bsed.cli.arguments import build_parser
from hf_bsed.core.bundled import DEFAULT_MODEL
from hf_bsed.labels.writing import FORMATS
from hf_bsed.loading.cards import saved_thresholds
from hf_bsed.loading.resolving import resolve
from hf_bsed.web import routes, statistics
from hf_bsed.web.review import Review


def queue(client, **options):
    return client.call("queue", count=100, **options)["items"]


def judge(client, item, verdict):
    return client.call("check", recording=item["recording"], add=[{**item, "verdict": verdict}])


def test_the_queue_has_four_orders_and_drops_what_is_checked_or_skipped(client):
    top = queue(client, label="buzz", order="top")
    assert [item["recording"] for item in top[:8]] == list(client.ids.values())
    near = queue(client, label="buzz", order="near", thresholds={"buzz": top[3]["score"]})
    assert near[0] == top[3]
    assert len({item["recording"] for item in queue(client, label="beep")[:8]}) == 8
    shuffled = queue(client, order="random")
    assert len(shuffled) == 24
    change = judge(client, shuffled[0], "wrong")
    client.call("skip", key=[shuffled[1][key] for key in ("recording", "label", "start")])
    assert queue(client, order="random") == shuffled[2:]
    client.undo(change)
    client.call("skip")
    assert queue(client, order="random") == shuffled


def test_a_moved_boundary_stays_right_and_a_checked_stretch_rules_out_the_rest(client):
    id = client.ids["0.wav"]
    first = client.call("items", recording=id)[0]
    add = [{**first, "verdict": "wrong"}, {"label": "beep", "start": 0.7, "end": 1.3, "verdict": "right"}]
    client.call("check", recording=id, add=[*add, {"label": "[labelled]", "start": 0, "end": 3}])
    items = [item for item in client.call("items", recording=id) if item["kind"] == "detection"]
    assert [(item["label"], item.get("verdict")) for item in items] == [("buzz", "wrong"), ("beep", None)]
    table = client.ask("export", recording=id, format="audacity").text
    assert [round(float(line.split()[0]), 1) for line in table.splitlines()] == [0.7, 4.0]


def test_a_table_shows_its_further_columns_and_own_labels_stay_as_they_are(reviewing, connect, folder):
    table = folder / "errors.tsv"
    rows = ["0.wav\t1\t2\tbeep\t0.7\tfalse alarm", "0.wav\t3\t4\tbeep\t\tmissed", "lost.wav\t3\t4\tbeep\t\tmissed"]
    table.write_text("\n".join(["filename\tonset\toffset\tevent_label\tscore\terror", *rows]))
    (folder / "0.txt").write_text("5\t5.5\tmine\n")
    (folder / "notes.txt").write_text("Recorded in May.")
    client = connect(routes.review_app(reviewing(events=table)))
    assert [item["further"]["error"] for item in queue(client, order="top")] == ["false alarm", "missed"]
    own = client.call("items", recording=client.ids["0.wav"])[0]
    assert (own["kind"], own["label"], own["further"]) == ("own", "mine", {"file": "0.txt"})
    judge(client, {**own, "recording": client.ids["0.wav"]}, "wrong")
    assert (folder / "0.txt").read_text() == "5\t5.5\tmine\n"
    (problem,) = client.call("status")["problems"]
    assert "lost.wav" in problem
    stretch = {"label": "[labelled]", "start": 0, "end": 3}
    assert "table of errors" in client.refusal("check", recording=client.ids["0.wav"], add=[stretch])
    assert "no such events" in client.refusal("export", format="tsv")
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


def test_only_the_random_sample_counts_for_precision():
    rng = np.random.default_rng(0)
    scores = rng.uniform(0, 1, 20_000)
    truth = np.where(rng.random(len(scores)) < scores, 1, -1).astype(np.int8)
    verdicts = truth * ((truth == 1) & (rng.random(len(scores)) < 0.3))  # someone confirms what looks good
    assert statistics.estimate(verdicts) is None
    verdicts[:600] = truth[:600]
    now = statistics.estimate(verdicts[scores >= 0.4])
    assert now.low < 0.7 < now.high < 0.8
    assert statistics.threshold_for(statistics.curve(scores, verdicts), 0.8).threshold == pytest.approx(0.6, abs=0.11)
    assert statistics.threshold_for(statistics.curve(scores[:99], np.repeat([1, 0], [10, 89])), 0.9) is None


@pytest.mark.parametrize("precision", [0.2, 0.5, 0.9])
def test_intervals_hold_the_true_precision(precision):
    rng = np.random.default_rng(0)
    truth = np.where(np.arange(200) < 200 * precision, 1, -1)
    estimates = [statistics.estimate(rng.permutation(truth) * (np.arange(200) < 40)) for _ in range(400)]
    assert np.mean([now.low <= precision <= now.high for now in estimates]) > 0.92


def test_thresholds_are_saved_in_a_copy_of_the_bundled_model_and_then_in_place(stack, connect, folder):
    client = connect(routes.review_app(stack.enter_context(Review(folder))))
    before = (DEFAULT_MODEL / "config.json").read_bytes()
    copy = client.call("save_thresholds", thresholds={"Alarm": 0.31})["folder"]
    assert client.call("save_thresholds", thresholds={"Siren": 0.8})["folder"] == copy
    status = client.call("status")
    for thresholds in (saved_thresholds(resolve(copy).settings), status["thresholds"]):
        assert [thresholds[label] for label in ("Alarm", "Siren", "Bark")] == pytest.approx([0.31, 0.8, 0.5])
    assert status["isBundled"]
    assert (DEFAULT_MODEL / "config.json").read_bytes() == before
    assert len(list(folder.glob("hf-bsed-models/model-1/hf-bsed-backups/*/config.json"))) == 1
    assert "Unknown label" in client.refusal("save_thresholds", thresholds={"bop": 0.5})


def finished(client):
    return client.until(lambda: (run := client.call("status")["retraining"])["seconds"] is None and run)


def test_a_new_model_is_offered_and_its_checks_count_in_no_precision(client, child, folder):
    commands = child()
    assert "nothing to learn from" in client.refusal("retrain", minutes=1)
    for item in queue(client, order="random")[:12]:
        judge(client, item, "right" if item["label"] == "beep" else "wrong")
    assert client.call("statistics")["all"]["now"]["checked"] == 12
    client.call("retrain", minutes=1.5)
    assert finished(client)["log"] == ["Step 1 of 1"]
    args = build_parser().parse_args(commands[0][0][3:])
    assert (args.start_from, args.keep_labels, args.minutes) == ("default", True, "1.5")
    assert args.audio_dir == args.unlabelled == [str(folder)]
    status = client.call("status")
    assert (status["inUse"], status["rival"], status["models"][1]["source"]) == (0, 1, args.output)

    comparison = client.until(lambda: not (found := client.call("comparison"))["remaining"] and found)
    assert comparison["finding"] == "too few"
    assert comparison["toHear"] == comparison["sides"][1]["unheard"] == len(sample := queue(client, order="compare"))
    for item in sample:
        judge(client, item, "right")
    assert client.call("comparison")["sides"][1]["now"]["checked"] == len(sample)
    client.call("use", number=1)
    assert sum(row["sample"] for row in client.call("statistics")["labels"]) == len(sample)
    client.call("use", number=0)
    assert client.call("statistics")["trainedOn"] == 0


def test_false_alarms_of_a_label_that_is_not_learned_do_not_stop_training(client, child):
    commands = child()
    judge(client, queue(client, label="buzz")[0], "wrong")
    judge(client, queue(client, label="beep")[0], "right")
    client.call("retrain", minutes=1, from_model=False)
    assert "buzz" not in commands[0][1]


def test_a_restart_returns_to_everything_and_analyses_only_what_changed(reviewing, connect, child, folder):
    child()
    with reviewing() as first:
        client = connect(routes.review_app(first))
        judge(client, queue(client)[0], "right")
        client.call("retrain", minutes=1)
        finished(client)
        client.call("use", number=1)
        client.call("skip", key=[queue(client)[0][key] for key in ("recording", "label", "start")])
        client.call("remember", model=1, place={"order": "near"}, thresholds={"beep": 0.7})
        client.until(lambda: not first.analysis.remaining)
        order = queue(client, order="random")
    os.utime(folder / "7.wav", (0, 0))
    second = reviewing()
    client = connect(routes.review_app(second))
    status = client.call("status")
    assert (status["inUse"], status["rival"], status["place"]) == (1, 0, {"order": "near"})
    assert status["unsavedThresholds"] == {"beep": 0.7}
    assert client.call("statistics")["trainedOn"] == 1
    assert queue(client, order="random") == order
    assert second.analysis.detector.backend.windows <= 2


def test_an_export_waits_for_the_analysis(reviewing, connect):
    workspace = reviewing()
    workspace.analysis.found.popitem()
    assert "1 of 8 recordings are not analysed" in connect(routes.review_app(workspace)).refusal("export", format="tsv")


def test_a_silent_or_cut_file_is_called_so(reviewing, connect, folder):
    write_wav(folder / "0.wav", np.zeros(16_000))
    (folder / "1.wav").write_bytes((folder / "1.wav").read_bytes()[:50_000])
    for _ in range(2):
        with reviewing() as workspace:
            silent, cut = workspace.status()["problems"]
        assert silent == "0.wav: it is silent."
        assert cut.startswith("1.wav: ")


def test_checks_that_a_model_from_elsewhere_may_have_had_count_in_no_precision(field, stack, connect):
    folder, truth, classifier = field
    rows = [f"{name}\t{e['start']}\t{e['end']}\t{e['label']}\tright" for name in list(truth)[:8] for e in truth[name]]
    (folder / "checks.tsv").write_text("\n".join(["filename\tonset\toffset\tevent_label\tverdict", *rows]))
    hf_bsed.train(folder / "checks.tsv", folder.parent / "model", classifier=classifier)
    workspace = stack.enter_context(Review(folder, str(folder.parent / "model")))
    client = connect(routes.review_app(workspace))
    client.until(lambda: not workspace.analysis.remaining)
    report = client.call("statistics")
    assert (report["trainedOn"], report["all"]["sample"], report["all"]["now"]) == (32, 0, None)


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
