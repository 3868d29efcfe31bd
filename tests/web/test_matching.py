"""Which recording, which label files and which detections a row is about."""

import io
import shutil
import zipfile

import numpy as np
import pytest
from support import DETECT, render, write_wav

import hf_bsed
from hf_bsed.core.errors import BsedError
from hf_bsed.labels.writing import FORMATS
from hf_bsed.web import routes
from hf_bsed.web.catalogue import Catalogue
from hf_bsed.web.checks import STRETCH, Check, Checks
from hf_bsed.web.verdicts import NAMES, TRAINED_ON, Verdicts, judge

HEADER = "filename\tonset\toffset\tevent_label"


def table(path, *rows, more="\tscore"):
    path.parent.mkdir(exist_ok=True, parents=True)
    path.write_text("\n".join([HEADER + more, *("\t".join(map(str, row)) for row in rows), ""]))
    return path


def shown(review, kind):
    """The labels of that kind of item, by recording."""
    items = {r.name: review.items(r, {}, 0, np.inf) for r in review.catalogue.recordings.values()}
    labels = {name: [item["label"] for item in own if item["kind"] == kind] for name, own in items.items()}
    return {name: own for name, own in labels.items() if own}


@pytest.fixture
def sites(folder):
    for name in ("south/rec.wav", "south/other.wav", "north/other.wav"):
        write_wav(folder / name, render([], 3))
    return folder


@pytest.mark.parametrize("gone", ["north/rec.wav", "rec.wav", "audio/rec.wav", "old/south/rec.wav", "south/rec.flac"])
@pytest.mark.parametrize("prefix", ["", "./", "sounds/", "ABSOLUTE", "D:/moved/"])
def test_a_missing_recordings_detections_go_to_no_namesake(gone, prefix, sites, reviewing):
    prefix = prefix.replace("ABSOLUTE", f"{sites}/")
    rows = [(prefix + gone, 1, 2, "lost", 0.9), (f"{prefix}north/other.wav", 1, 2, "kept", 0.9)]
    review = reviewing(events=table(sites.parent / "events.tsv", *rows))
    if (gone, prefix) == ("south/rec.flac", "D:/moved/"):  # a copy may have been converted
        assert shown(review, "detection") == {"north/other.wav": ["kept"], "south/rec.wav": ["lost"]}
    else:
        assert shown(review, "detection") == {"north/other.wav": ["kept"]}
        assert gone in review.status()["problems"][0]


@pytest.mark.parametrize("gone", ["north/rec.wav", "rec.wav"])
def test_a_table_of_only_a_missing_recording_is_refused(gone, sites, reviewing):
    with pytest.raises(BsedError, match=f"such as {gone}"):
        reviewing(events=table(sites / "events.tsv", (gone, 1, 2, "lost", 0.9)))


def test_training_gives_each_check_to_the_recording_at_its_path(sites):
    for name in ("audio/0.wav", "audio/rec.wav"):
        write_wav(sites / name, render([], 3))
    names = ["0.wav", "audio/rec.wav", "south/other.wav", "rec.wav", "north/rec.wav"]
    path = table(sites / "checks.tsv", *((name, 1, 2, name, "right") for name in names), more="\tverdict")
    for audio_dir in (None, sites):
        rows = hf_bsed.load_dataset(path, audio_dir=audio_dir)
        audio = [cell["path"] for cell in rows.data.column("audio").to_pylist()]
        labels = [[event["label"] for event in events] for events in rows["events"]]
        assert dict(zip(audio, labels, strict=True)) == {str(sites / name): [name] for name in names[:3]}


def test_a_raven_table_goes_by_its_paths(sites, reviewing):
    lines = ["Selection\tBegin Time (s)\tEnd Time (s)\tBegin File\tBegin Path\tFile Offset (s)\tAnnotation"]
    lines += [f"1\t1\t2\trec.wav\t{sites}/north/rec.wav\t1\tlost", f"2\t4\t5\t0.wav\t{sites}/0.wav\t1\tkept"]
    (path := sites.parent / "all.selections.txt").write_text("\n".join(lines))
    assert shown(reviewing(events=path), "detection") == {"0.wav": ["kept"]}


@pytest.mark.parametrize("name", ["north/rec.txt", "rec.txt", "labels/north/rec.txt", "north/labels.tsv"])
def test_a_missing_recordings_label_file_goes_to_no_namesake(name, sites, reviewing):
    path = table(sites / name, ("rec.wav", 1, 2, "lost"), more="")
    if name.endswith(".txt"):
        path.write_text("1\t2\tlost\n")
    review = reviewing(events=table(sites.parent / "events.tsv", ("0.wav", 1, 2, "beep", 0.9)))
    assert shown(review, "own") == {}
    assert review.status()["problems"][0].startswith(name)


@pytest.mark.parametrize("name", ["south/rec.txt", "labels/rec.txt", "labels/south/rec.txt", "labels.tsv"])
def test_own_labels_find_their_recording(name, sites, reviewing):
    path = table(sites / name, ("rec.wav", 1, 2, "mine"), more="")
    if name.endswith(".txt"):
        path.write_text("1\t2\tmine\n")
    assert shown(reviewing(), "own") == {"south/rec.wav": ["mine"]}


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("is_remembered", [True, False])
def test_an_export_is_never_taken_for_own_labels(format, is_remembered, reviewing, connect, folder):
    """An earlier release did not remember its exports; their detections give them away."""
    drawn = {"label": "drawn", "start": 5, "end": 5.5, "verdict": "right"}
    with reviewing() as first:
        client = connect(routes.review_app(first))
        client.call("check", recording=client.ids["0.wav"], add=[drawn])
        data = client.ask("export", format=format).content
    if data.startswith(b"PK"):
        zipfile.ZipFile(io.BytesIO(data)).extractall(folder)
    else:
        (folder / f"events{FORMATS[format]}").write_bytes(data)
    if not is_remembered:
        shutil.rmtree(folder / ".checks.tsv.review")
    review = reviewing()
    assert shown(review, "own") in ([{}] if is_remembered else [{}, {"0.wav": ["drawn"]}])
    found = connect(routes.review_app(review)).call("unjudged", recording=client.ids["0.wav"], start=0, end=6)
    assert (found["own"], len(found["detections"])) == ([], 3)


def test_tables_of_errors_summaries_and_scores_are_no_labels(reviewing, folder):
    alarm, miss = ("0.wav", 1, 2, "dog", 0.7, "false alarm"), ("0.wav", 3, 4, "dog", "", "miss")
    table(folder / "errors.tsv", alarm, miss, more="\tscore\terror")
    table(folder / "misses.tsv", miss, more="\tscore\terror")
    table(folder / "corrected.tsv", alarm[:5], miss[:5])
    (folder / "1.tsv").write_text("onset\toffset\tdog\n0.0\t0.04\t1\n0.04\t0.08\t0\n")
    (folder / "2.csv").write_text("site,filename,event_label,events,seconds,minutes_recorded\n.,2.wav,dog,1,2.5,0.1\n")
    (folder / "3.txt").write_text("1\t2\tmine\n")
    review = reviewing()
    assert (shown(review, "own"), review.status()["problems"]) == ({"3.wav": ["mine"]}, [])


@pytest.mark.parametrize("format", ["audacity", "textgrid"])
def test_what_detect_wrote_without_scores_is_no_label(format, cli, reviewing, folder):
    cli(*DETECT, folder / "0.wav", "--threshold", 0.01, "--format", format, "--output", folder / "found")
    (path,) = (folder / "found").glob("0.*")
    assert any(hf_bsed.read_labels(path).values())
    (folder / "found").rename(folder / "labels")
    assert shown(reviewing(), "own") == {}


@pytest.mark.parametrize(
    ("detections", "rows", "expected"),
    [
        ([(1, 3)], [(1, 1.9, "right")], [None]),  # a note, and its song
        ([(1, 3)], [(1, 1.9, "wrong")], [None]),
        ([(1, 1.5)], [(1, 3, "right")], [None]),
        ([(1, 1.5)], [(1, 3, "wrong")], [None]),
        ([(1, 3)], [(1.2, 3.1, "right")], ["right"]),
        ([(1, 3)], [(1.2, 3.1, "wrong")], ["wrong"]),
        ([(1, 3)], [(1, 3, "wrong"), (1.2, 3, "right")], ["right"]),  # a moved boundary
        ([(1, 3), (1.3, 3)], [(1, 3, "right")], ["right", None]),  # a miss, and a false alarm under it
        ([(0.5, 1), (1.3, 6)], [(0, 1.33, "")], ["wrong", None]),
        ([(1, 1.5)], [(0, 6, ""), (1, 3, "right")], [None]),
    ],
)
def test_a_row_judges_only_what_was_heard_and_has_its_extent(detections, rows, expected, folder):
    catalogue = Catalogue(folder)
    found = catalogue.pack({"label": "lark", "start": start, "end": end} for start, end in detections)
    checks = [Check("a", "lark" if verdict else STRETCH, start, end, verdict) for start, end, verdict in rows]
    assert [NAMES.get(verdict) for verdict in judge(catalogue, found, checks)] == expected


def test_a_song_counts_in_no_precision_if_one_of_its_notes_was_trained_on(folder):
    catalogue = Catalogue(folder)
    song = catalogue.pack([{"label": "lark", "start": 1, "end": 4}])
    assert Verdicts(catalogue).of("a", song, (), [Check("a", "lark", 1, 1.2, "right")]).tolist() == [TRAINED_ON]


def test_a_stretch_asks_only_about_what_lies_mostly_in_it(reviewing, connect, folder):
    rows = [("0.wav", 0.2, 0.5, "in", 0.9), ("0.wav", 1.3, 6, "touched", 0.9), ("0.wav", 0.6, 1, "mine", 0.9)]
    (folder / "0.txt").write_text("0.62\t1\tmine\n1.3\t5\tlong\n")
    client = connect(routes.review_app(reviewing(events=table(folder / "events.tsv", *rows))))
    found = client.call("unjudged", recording=client.ids["0.wav"], start=0, end=1.33)
    assert {kind: [e["label"] for e in events] for kind, events in found.items()} == {
        "detections": ["in"],
        "own": ["mine"],
    }


def test_an_export_does_not_repeat_a_right_row_by_its_fragments(client):
    id = client.ids["0.wav"]
    client.call("check", recording=id, add=[{"label": "beep", "start": 0.5, "end": 5, "verdict": "right"}])
    lines = client.ask("export", recording=id, format="audacity").text.splitlines()
    assert [line.split()[2] for line in lines] == ["beep", "buzz"]


def test_an_earlier_table_gets_columns_only_when_a_row_needs_them(folder):
    path = table(folder / "checks.tsv", ("0.wav", 1, 2, "a", "wrong", 0.5, "stray"), more="\tverdict\tscore")
    checks = Checks(path, catalogue := Catalogue.of_folder(folder))
    id = catalogue.at("0.wav").id
    checks.apply([Check(id, "b", 3, 4, "right")])
    assert path.read_text().splitlines()[0].endswith("score")
    checks.apply([new := Check(id, "c d", 1, 2, "right", None, 300.0, 900.0, ("a", 1, 2))])
    assert "0.wav\t1\t2\ta\twrong\t0.5\tstray\t\t\t\n" in path.read_text()
    assert Checks(path, catalogue).by_recording[id][2] == new
    (row,) = hf_bsed.load_dataset(path).remove_columns("audio")
    assert [event["label"] for event in row["events"] + row["absent"]] == ["c d", "b", "a"]
