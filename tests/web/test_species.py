"""The route through the species, the list that it ends in, and the values that a classifier's events have."""

import csv
import io

import numpy as np
import pytest

import hf_bsed
from hf_bsed.classifiers.names import spoken
from hf_bsed.detection.detector import Detector
from hf_bsed.web import routes, serving
from hf_bsed.web.catalogue import Catalogue
from hf_bsed.web.review import Review

TIT, OWL, SIREN = "Parus major_Great Tit", "Strix aluco_Tawny Owl", "Siren_Siren"


@pytest.fixture
def client(survey, stack, connect):
    return connect(routes.review_app(stack.enter_context(Review(survey, events=survey.parent / "songs.tsv"))))


def route(client, **message):
    names = {id: name for name, id in client.ids.items()}
    items = client.call("queue", order="species", count=100, **message)["items"]
    return [(names[item["recording"]], item["label"], item["score"]) for item in items], items


def judge(client, items, verdict):
    keys = ("recording", "label", "start", "end", "score")
    return client.call("check", add=[{key: item[key] for key in keys} | {"verdict": verdict} for item in items])


def states(client, **message):
    return {row["label"]: row["states"] for row in client.call("species", **message)}


def test_the_best_few_come_from_different_recordings(client):
    tits = [("east/0.wav", TIT, 0.99), ("east/1.wav", TIT, 0.89), ("east/2.wav", TIT, 0.79), ("west/0.wav", TIT, 0.6)]
    owls = [("west/1.wav", OWL, 0.9), ("west/1.wav", OWL, 0.8)]
    siren = [("east/3.wav", SIREN, 0.55)]
    assert route(client)[0] == tits + owls + siren
    assert route(client, first=OWL)[0] == owls + siren + tits
    assert route(client, site="west")[0] == owls + tits[3:]
    assert route(client, label="tawny owl", thresholds={OWL: 0.85})[0] == owls[:1]
    assert [(row["label"], row["detections"], row["best"]) for row in client.call("species")] == [
        (TIT, 13, 0.99),
        (OWL, 2, 0.9),
        (SIREN, 1, 0.55),
    ]
    assert client.call("queue", order="top", site="west")["left"] == 3


def test_one_right_confirms_and_only_the_whole_few_reject(client):
    items = route(client)[1]
    judge(client, items[:2], "wrong")
    client.call("skip", key=[items[2]["recording"], TIT, items[2]["start"]])
    assert states(client)[TIT] == {"not yet heard": ["east", "west"]}
    assert route(client)[1] == items[3:]
    judge(client, items[2:3], "wrong")
    change = judge(client, items[3:5], "right")
    assert states(client)[TIT] == {"rejected": ["east"], "confirmed": ["west"]}
    assert route(client)[1] == items[6:]
    client.undo(change)
    assert states(client, site="west") == {OWL: {"not yet heard": ["west"]}, TIT: {"not yet heard": ["west"]}}


def species_list(client, **message):
    response = client.ask("species_list", **message)
    assert response.status_code == 200, response.text
    return list(csv.DictReader(io.StringIO(response.text)))


def as_text(rows):
    return [{key: "" if value is None else str(value) for key, value in row.items()} for row in rows]


def test_the_download_is_the_summary_by_site_with_the_states(client, survey):
    assert {row["state"] for row in species_list(client)} == {"not yet heard", "not detected"}
    items = route(client)[1]
    judge(client, items[:3], "wrong")
    judge(client, items[4:5], "right")
    drawn = {"label": "Frog", "start": 1, "end": 2, "verdict": "right"}
    client.call("check", recording=client.ids["east/0.wav"], add=[drawn])
    rows = species_list(client)
    stated = {(row["site"], row["event_label"]): row.pop("state") for row in rows}
    assert {pair: state for pair, state in stated.items() if state != "not detected"} == {
        ("east", "Frog"): "confirmed",
        ("east", TIT): "rejected",
        ("east", SIREN): "not yet heard",
        ("west", TIT): "not yet heard",
        ("west", OWL): "confirmed",
    }
    assert rows == as_text(hf_bsed.summary(survey.parent / "songs.tsv", "site", survey))
    assert SIREN not in {row["event_label"] for row in species_list(client, thresholds={"": 0.58})}


def test_a_models_list_leaves_out_what_could_not_be_read(folder, reviewing, connect):
    (folder / "bad.wav").write_bytes(b"no audio")
    rows = species_list(connect(routes.review_app(reviewing())))
    found = [(row["event_label"], row["events"], row["minutes_recorded"]) for row in rows]
    assert found == [("beep", "16", "0.8"), ("buzz", "8", "0.8")]


@pytest.mark.parametrize("format", ["tsv", "csv", "json", "raven"])
def test_exports_keep_the_parts_also_of_a_song_that_was_confirmed_under_the_threshold(format, client, tmp_path):
    owl = route(client, label=OWL)[1][1]
    judge(client, [owl], "right")
    response = client.ask("export", format=format, recording=owl["recording"], thresholds={OWL: 0.85})
    (path := tmp_path / f"1.{'txt' if format == 'raven' else format}").write_bytes(response.content)
    (events,) = hf_bsed.read_labels(path, further=True).values()
    assert [(int(event["parts"]), float(event["classifier_score"])) for event in events] == [(4, 0.45), (4, 0.4)]


def test_further_values_come_back_from_the_cache_as_they_were(tmp_path):
    events = [
        {"label": "b", "start": 0.0, "end": 1.0, "score": 0.5, "parts": 3, "classifier_score": 0.25, "low": 100.5},
        {"label": "a", "start": 0.5, "end": 2.0, "parts": 1, "classifier_score": 0.125, "note": "faint"},
    ]
    first, second = Catalogue(tmp_path), Catalogue(tmp_path)
    second.code("a")
    for own in (events, []):
        found = second.restored(first.stored(first.pack(own)))
        back = second.unpack(found, np.arange(len(own)))
        assert [{**event.pop("further"), **event} for event in back] == own
    assert [column.dtype.kind for column in first.pack(events).further.values()] == ["i", "f", "O", "O"]


def test_compare_shows_a_label_that_got_worse(tmp_path, reviewing, connect):
    workspace = reviewing()
    client = connect(routes.review_app(workspace))
    workspace.models.compare(workspace.models.add(tmp_path / "rival", "fit", []))
    analysis = workspace.models.rival.analysis
    client.until(lambda: not analysis.remaining)
    for id, found in analysis.found.items():
        false_alarms = [{"label": "buzz", "start": 5 + i / 10, "end": 5.1 + i / 10, "score": 0.9} for i in range(2)]
        events = workspace.catalogue.unpack(found, np.arange(len(found.start)))
        analysis.found[id] = workspace.catalogue.pack(events + false_alarms)
    items = client.call("queue", order="compare", label="buzz", count=100, size=100)["items"]
    assert {item["label"] for item in items} == {"buzz"}
    judge(client, [item for item in items if item["start"] < 5], "right")
    judge(client, [item for item in items if item["start"] >= 5], "wrong")
    (row,) = client.call("comparison")["byLabel"]
    assert (row["label"], row["finding"]) == ("buzz", "lower")
    assert [(side["detections"], side["now"]["precision"]) for side in row["sides"]] == [(8, 1), (24, 1 / 3)]


@pytest.mark.parametrize(
    ("label", "names"),
    [
        (TIT, ("Great Tit", "Parus major")),
        ("Parus major, Great Tit", ("Great Tit", "Parus major")),
        (SIREN, ("Siren", "")),
        ("Human vocal_Human vocal", ("Human vocal", "")),
        *((label, (label, "")) for label in ("dog_bark", "Parus major_song", "Sylcan_song", "Chirp, tweet")),
    ],
)
def test_names_as_people_say_them(label, names):
    assert spoken(label) == names


def test_the_demo_takes_a_classifier_a_species_list_and_a_unit(field, tmp_path, cli, connect, monkeypatch):
    folder, truth, classifier = field
    wanted = Detector(classifier=classifier).labels[0]
    name = next(
        name for name in truth if wanted in {e["label"] for e in hf_bsed.load(classifier=classifier)(folder / name)}
    )
    (tmp_path / "list.txt").write_text(wanted)
    seen = {}

    def visit(app, listener):
        client = connect(app)
        id = client.post("/api/upload?name=a.wav", content=(folder / name).read_bytes()).json()["id"]
        client.until(lambda: client.call("progress", recording=id)["analysed"])
        seen.update(client.call("status"), items=client.call("items", recording=id, thresholds={"": 0.05}))

    monkeypatch.setattr(serving, "serve", visit)
    flags = ["--classifier", classifier, "--species-list", tmp_path / "list.txt", "--unit", "whole", "--port", "0"]
    assert cli("demo", *flags)[0] == 0
    assert (seen["model"], seen["numLabels"]) == ("pipers.onnx", 1)
    assert {(item["label"], *sorted(item["further"])) for item in seen["items"]} == {
        (wanted, "classifier_score", "parts")
    }
