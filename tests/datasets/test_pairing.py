"""Which recording gets which labels, and what kind of labels they are."""

import json
import os
import shutil
import sys

import numpy as np
import pytest
from support import SHARED, assert_same_events, event, needs_shared, write_wav

from hf_bsed import BsedError, load_dataset

CASES = SHARED / "label_cases" / "cases.json"
LINE = "1\t2\tx\n"


def tree(folder, audio, texts):
    for name in audio:
        write_wav(folder / name, np.zeros(5000), 1000)
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def table(*names):
    return "file,start,end,label\n" + "".join(f"{name},1,2,x\n" for name in names)


def rows(dataset, *columns):
    return {row["filename"]: tuple(row[column] for column in columns) for row in dataset}


@needs_shared
@pytest.mark.parametrize("case", json.loads(CASES.read_text()) if CASES.exists() else [], ids=lambda c: c["folder"])
def test_files_in_the_shapes_of_real_tools(tmp_path, caplog, case):
    for path in (source := CASES.parent / case["folder"]).rglob("*.*"):
        (tmp_path / path.relative_to(source)).parent.mkdir(exist_ok=True)
        shutil.copyfile(path, tmp_path / path.relative_to(source))
    for audio in case["audio"]:
        write_wav(tmp_path / audio["name"], np.zeros(round(audio["seconds"] * audio["rate"])), audio["rate"])
    try:
        found = rows(load_dataset(tmp_path), "events")
    except BsedError as error:
        assert "error" in case
        assert all(word.lower() in f"{error}{caplog.text}".lower() for word in case["error"])
        return
    assert found.keys() == case["events"].keys()
    assert all(word in caplog.text for word in case.get("notice", []))
    for name, events in case["events"].items():
        assert_same_events(found[name][0], events)


@pytest.mark.parametrize(
    ("audio", "texts", "paired"),
    [
        (["audio/r.wav"], {"labels/r.txt": LINE}, ["audio/r.wav"]),
        (["field/r.wav"], {"mine/r.txt": LINE}, ["field/r.wav"]),
        (["wav/n/r.wav", "wav/s/r.wav"], {"labels/s/r.txt": LINE}, ["wav/s/r.wav"]),
        (["hill_audio/r.wav", "bog_audio/r.wav"], {"bog_labels/r.txt": LINE}, ["bog_audio/r.wav"]),
        (["hill/q.wav", "bog/r.wav"], {"hill/q.txt": LINE, "hill/r.txt": LINE}, ["hill/q.wav"]),
        (["bog/q.wav", "bog/r.wav"], {"t.csv": table("/d/hill/r.wav", "/d/bog/q.wav")}, ["bog/q.wav"]),
        (["q.wav", "plot2/r.wav"], {"t.csv": table("q.wav", "D:\\plot1\\r.wav")}, ["q.wav"]),
        (["r.wav"], {"t.csv": table("/old/disk/R.cbin")}, ["r.wav"]),
        (["r.wav", "r.2.wav"], {"r.2.Tool3.out.txt": LINE}, ["r.2.wav"]),
        (["r.wav", "q.wav"], {"r_2.txt": LINE, "r_night.txt": LINE, "q-predictions.txt": LINE}, ["q.wav"]),
        (["r.wav"], {"r.txt": LINE, "r.Tool.results.txt": LINE}, ["r.wav"]),
        (["r.wav"], {"notes.json": json.dumps({"file": "r.wav", "events": [event("x", 1, 2)]})}, ["r.wav"]),
        (["r.wav"], {"r.txt": "child\tCHI\t1\t2\tx\n"}, ["r.wav"]),
        ([" r.wav", "r.wav"], {" r.txt": LINE}, [" r.wav"]),
    ],
)
def test_pairing(tmp_path, audio, texts, paired):
    assert rows(load_dataset(tree(tmp_path, audio, texts)), "events") == dict.fromkeys(paired, ([event("x", 1, 2)],))


def test_two_sites_cannot_share_one_recording(tmp_path):
    tree(tmp_path, ["r.wav", "audio/hill/r.wav"], {"t.csv": table("hill/r.wav", "bog/r.wav")})
    assert list(load_dataset(tmp_path / "t.csv", tmp_path / "audio/hill")["filename"]) == ["r.wav"]
    shutil.rmtree(tmp_path / "audio")
    with pytest.raises(BsedError, match="hill/r.wav and bog/r.wav could both be"):
        load_dataset(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such names")
def test_a_name_that_is_not_utf8(tmp_path):
    name = os.fsdecode(b"caf\xe9.wav")
    (row,) = load_dataset(tree(tmp_path, [name], {"t.csv": table("caf%E9.wav")}))
    assert (row["filename"], row["audio"]["bytes"]) == ("caf%E9.wav", (tmp_path / name).read_bytes())


def test_the_error_is_that_of_the_only_label_file(tmp_path):
    with pytest.raises(BsedError, match=r"r\.txt, line 1: offset 1 s is before onset 2 s. Are the columns swapped\?$"):
        load_dataset(tree(tmp_path, ["r.wav"], {"r.txt": "2\t1\tx\n"}))


def test_one_file_in_another_unit_stops_a_folder(tmp_path):
    with pytest.raises(BsedError, match=r"q\.txt.*milliseconds"):
        load_dataset(tree(tmp_path, ["r.wav", "q.wav"], {"r.txt": LINE, "q.txt": "1000\t2000\tx\n"}))


def test_low_scores_stay_until_asked(tmp_path, caplog):
    tree(tmp_path, ["r.wav"], {"r.txt": "1\t2\tx\t0.2\n3\t4\tx\t0.6\n"})
    assert load_dataset(tmp_path, min_score=0.6)[0]["events"] == [event("x", 3, 4)]
    assert not caplog.text
    assert len(load_dataset(tmp_path)[0]["events"]) == 2
    assert "1 rows" in caplog.text
    assert "--min-score" in caplog.text


@pytest.mark.parametrize(
    ("text", "tags"),
    [
        ("filename\tevent_labels\nr.wav\tDog,Cat\nq.wav\t\ngone.wav\tDog\n", ["Dog", "Cat"]),
        ("file,event_labels\nr.wav,Dog,Cat\nq.wav\ngone.wav,Dog\n", ["Dog", "Cat"]),
        ('Tags\nevent_label,file\n"Gun, fire",r.wav\nCat,r.wav\n,q.wav\nCat,gone.wav\n', ["Gun, fire", "Cat"]),
        ("file\ttags\nr.wav\tGun, fire; Cat\nq.wav\ngone.wav\n", ["Gun, fire", "Cat"]),
        ("file,label\nr.wav,2 or 3 dogs\nq.wav,\ngone.wav,\n", ["2 or 3 dogs"]),
        ("file,Dog,Cat\nr.wav,0,1\nq.wav,0,0\ngone.wav,1,1\n", ["Cat"]),
        ("r.wav\tDog\nq.wav\ngone.wav\tCat\n", ["Dog"]),
        ('[{"file": "r.wav", "tags": ["a, b"]}, {"file": "q.wav", "tags": []}, {"file": "gone.wav"}]', ["a, b"]),
    ],
)
def test_tags(tmp_path, caplog, text, tags):
    dataset = load_dataset(tree(tmp_path, ["r.wav", "q.wav"], {"t.csv": text}) / "t.csv")
    assert dataset.column_names == ["audio", "filename", "tags", "group"]
    assert rows(dataset, "tags") == {"r.wav": (tags,), "q.wav": ([],)}
    assert "gone.wav" in caplog.text


def test_kinds_stay_apart_by_row(tmp_path):
    texts = {
        "e.txt": LINE,
        "tags.csv": "file,tag,group\nt.wav,y,g\ne.wav,x,h\n",
        "checks.csv": "file,start,end,label,verdict\nc.wav,1,2,x,RIGHT\nc.wav,3,4,x,wrong\nc.wav,0,2,[labelled],\n",
        "about.csv": "file,description\ne.wav,windy\n",
    }
    dataset = load_dataset(tree(tmp_path, ["e.wav", "t.wav", "c.wav"], texts))
    assert len(dataset) == 3
    assert rows(dataset, "events", "tags", "absent", "regions", "checked", "group") == {
        "e.wav": ([event("x", 1, 2)], None, None, [], None, "h"),
        "t.wav": (None, ["y"], None, None, None, "g"),
        "c.wav": ([event("x", 1, 2)], None, [event("x", 3, 4)], [{"start": 0, "end": 2}], True, None),
    }


@pytest.mark.parametrize("tags", ["", "y", '"x,y"'])
def test_tags_that_contradict_events(tmp_path, tags):
    with pytest.raises(BsedError, match=r"tags of r\.wav.*contradict"):
        load_dataset(tree(tmp_path, ["r.wav"], {"r.txt": LINE, "t.csv": f"file,tags\nr.wav,{tags}\n"}))
