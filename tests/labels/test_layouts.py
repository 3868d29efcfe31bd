"""The rules by which columns and nested records are understood."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import event

import hf_bsed
from hf_bsed import BsedError, read_labels

TWO = [event("owl", 1.5, 2.25), event("fox", 4, 6)]
RECORDS = [{"begin": e["start"], "stop": e["end"], "species": e["label"]} for e in TWO]


def read(folder, content, **options):
    path = folder / "a.txt"
    path.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
    return read_labels(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        "End,fox,Start,owl\n2.25,NEG,1.5,pos\n6,POS,4,UNK\n9,NEG,8,NEG\n",
        "start;end;owl;fox;notes\n1,5;2,25;1;0;far\n4;6;;1;\n",
        "Duration,Manual ID,Offset,Time,Auto ID\n0.75,owl,1.5,21:00:01,bat\n2,,4,21:00:04,fox\n",
        "start,end,label,confidence\n1.5,2.25,owl,\n4,6,fox,\n7,8,bat,0\n9,12,NoCall,1\n",
        "label,type,start,end\nowl,box,1.5,2.25\nfox,box,4,6\nbat,weak,0,60\n",
        "stop,start,name\n,,bat\n2.25,1.5,owl\nNaN,NaN,elk\n6,4,fox\n",
        "onset_sample,offset_sample,sample_rate,label\n1500,2250,1000,owl\n8000,12000,2000,fox\n",
        "onset_sample,offset_sample,onset_s,offset_s,label\n3,5,1.5,2.25,owl\n8,12,4,6,fox\n",
        "start,end,unit,label\n1500,2250,ms,owl\n4000,6000,ms,fox\n",
        "air\t\t1.5\t2.25\towl\nland\t\t4\t6\tfox\n",
        "air\tP1\t1.5\t2.25\t0.75\towl\nland\tP2\t4\t6\t2\tfox\n",
        "air\t00:00:01.500\t1500\t00:00:02.250\t2250\towl\nland\t00:00:04.000\t4000\t00:00:06.000\t6000\tfox\n",
        "Begin Time - hh:mm:ss.ms\tBegin Time - msec\tEnd Time - hh:mm:ss.ms\tEnd Time - msec\tair\tsound\n"
        "00:00:01.500\t1500\t00:00:02.250\t2250\towl\n00:00:04.000\t4000\t00:00:06.000\t6000\t\tfox\n",
        "Tier,Participant,Begin Time - ss.msec,End Time - ss.msec,Value\nair,P,1.5,2.25,owl\nland,P,4,6,fox\n",
        {"version": 2, "name": "night", "result": {"found": RECORDS}},
        {"onsets": [1.5, 4], "offsets": [2.25, 6], "labels": ["owl", "fox"]},
        {"owl": [{"start": 1.5, "end": 2.25}], "fox": [{"start": 4, "duration": 2}]},
        [{"label": e["label"], "span": {"start": e["start"], "end": e["end"]}} for e in TWO],
        [{**e, "annotator": "x"} for e in TWO],
        [[1.5, 2.25, "owl"], [4, 6, "fox"]],
        {
            "event_annotation": [
                {"type": "owl", "start": 1500, "end": 2250},
                {"type": "fox", "start": 4000, "end": 6000},
            ]
        },
    ],
    ids=lambda value: str(value)[:30],
)
def test_other_tools_layouts(tmp_path, content):
    assert read(tmp_path, content) == {"a": TWO}


@pytest.mark.parametrize(
    "content",
    [
        {"x.wav": RECORDS, "y.wav": []},
        [{"id": "x.wav", "annotations": RECORDS}, {"id": "y.wav", "annotations": []}],
        {"files": [{"meta": {"source": "x.wav"}, "calls": RECORDS}, {"file": "y.wav", "events": []}]},
        f"n\tclip\tfound\n1\tx.wav\t{json.dumps(RECORDS)}\n2\ty.wav\t[]\n",
        f'file,found\ny.wav,\nx.wav,"{RECORDS}"\n',
    ],
    ids=lambda value: str(value)[:30],
)
def test_nested_events_keep_their_recording(tmp_path, content):
    assert read(tmp_path, content) == {"x.wav": TWO, "y.wav": []}


@given(st.lists(st.sampled_from(["data", "x", "items", None]), max_size=6))
def test_the_depth_of_nesting_does_not_matter(tmp_path_factory, keys):
    document = RECORDS
    for key in keys:
        document = {key: document, "count": 2} if key else [document]
    assert read(tmp_path_factory.getbasetemp(), document) == {"a": TWO}


def test_a_nested_event_without_an_end_is_not_lost(tmp_path):
    with pytest.raises(BsedError, match="item 3: the end"):
        read(tmp_path, {"found": [*RECORDS, {"begin": 9, "species": "elk"}]})


@pytest.mark.parametrize("label", ["owl;0.75", "owl (0.75)", "owl, 0.75", "owl 0.75"])
def test_a_score_is_no_part_of_a_label(tmp_path, label):
    assert read(tmp_path, f"1\t2\t{label}\n") == {"a": [event("owl", 1, 2, 0.75)]}
    assert read(tmp_path, f"1\t2\t{label}\n3\t4\tfox\n")["a"][0] == event(label, 1, 2)


@pytest.mark.parametrize("content", ["1.5 2 7\n", "1.500000\t2.000000\t7\n", "r.wav,1.5,2,7\n"])
def test_a_number_after_clear_times_is_a_label(tmp_path, content):
    assert list(read(tmp_path, content).values()) == [[event("7", 1.5, 2)]]


def test_a_class_may_be_called_like_a_column_of_labels(tmp_path):
    assert read(tmp_path, "start,end,call,song\n0,2,1,0\n2,4,0,1\n") == {
        "a": [event("call", 0, 2), event("song", 2, 4)]
    }
    assert read(tmp_path, "start,end,label,seen\n0,2,1,0\n") == {"a": [event("1", 0, 2)]}


def test_recordings_of_one_name_stay_apart(tmp_path):
    rows = "file,start,end,label,path\nr.wav,1,2,x,C:\\n\\r.wav\nr.wav,1,2,x,C:\\s\\r.wav\nq.wav,1,2,x,C:\\s\\q.wav\n"
    assert list(read(tmp_path, rows)) == ["C:\\n\\r.wav", "C:\\s\\r.wav", "q.wav"]
    assert list(read(tmp_path, "file,start,end,label,folder\nr.wav,1,2,x,n\nr.wav,1,2,x,s\n")) == ["n/r.wav", "s/r.wav"]


def test_further_keys(tmp_path):
    table = ",start,end,label,Min Freq (kHz),fmax,channel,group,Who\n0,1,2,x,2.5,4000,0,g,me\n1,3,4,x,,,-1,,\n"
    more = {"low": 2500, "high": 4000, "channel": 0, "group": "g", "Who": "me"}
    assert read(tmp_path, table, further=True) == {"a": [event("x", 1, 2) | more, event("x", 3, 4)]}
    assert read(tmp_path, "1\t2\tx\n\\\t-1\t900\n", further=True) == {"a": [event("x", 1, 2) | {"high": 900}]}
    assert read(tmp_path, [{**TWO[0], "count": 3}], further=True) == {"a": [{**TWO[0], "count": 3}]}


def test_wrong_rows_are_no_events(tmp_path, caplog):
    table = "start,end,label,verdict\n1,2,x,Right\n3,4,x,WRONG\n"
    assert read(tmp_path, table) == {"a": [event("x", 1, 2)]}
    assert "wrong" in caplog.text
    assert [e["verdict"] for e in read(tmp_path, table, further=True)["a"]] == ["right", "wrong"]


def test_an_elan_document(tmp_path):
    from pympi import Elan

    document = Elan.Eaf()
    document.add_linked_file("file:///D:/far%20wood.wav", mimetype="audio/x-wav")
    document.add_annotation("default", 1500, 2250, "owl")
    document.add_linguistic_type("about", "Symbolic_Association", False)
    document.add_tier("kind", "about", "default")
    document.add_ref_annotation("kind", "default", 2000, "hoot")
    document.to_file(str(path := tmp_path / "a.eaf"))
    assert read_labels(path) == {"far wood.wav": [event("hoot", 1.5, 2.25), TWO[0]]}
    assert read_labels(path, "default", further=True) == {"far wood.wav": [{**TWO[0], "tier": "default"}]}
    with pytest.raises(BsedError, match="The tiers are: default, kind"):
        read_labels(path, "other")


@pytest.mark.parametrize("counter", ["selec", "X"])
def test_a_table_from_r_without_labels(tmp_path, counter):
    (path := tmp_path / "r.csv").write_text(f'"","sound.files","{counter}","start","end"\n"1","a.wav",1,0.5,1.2\n')
    assert hf_bsed.read_labels(path) == {"a.wav": [{"label": "unlabelled", "start": 0.5, "end": 1.2}]}
