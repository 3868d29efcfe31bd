"""Reading label files as people save them."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from praatio import textgrid
from support import SHARED, event, needs_shared, python

from hf_bsed import BsedError, read_labels, write_labels
from hf_bsed.labels import text as label_text
from hf_bsed.labels.reading import read_durations
from hf_bsed.labels.writing import FORMATS

SAMPLES = SHARED / "annotations"
EVENTS = [event("Dog bark", 1.5, 2.25), event("Grün", 61.0, 62.5)]


def read(folder, content, encoding="utf-8", **options):
    path = folder / "a.txt"
    path.write_bytes(content.encode(encoding))
    return read_labels(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        "1.5\t2.25\tDog bark\n61\t62.5\tGrün\n",
        "1,5\t2,25\tDog bark\n\\\t100\t4000\n61,0\t62,5\tGrün",
        "1.5 2.25 Dog bark\n61 62.5 Grün\n",
        "onset,offset,event_label\n1.5,2.25,Dog bark\n61,62.5,Grün\n",
        "Start;End;Label\n1,5;2,25;Dog bark\n;;\n61;62,5;Grün\n",
        'sep=,\nlabel,start,end\n"Dog bark","1,5","2,25"\nGrün,61,"62,5"\n',
        "My labels\n\n CLASS | Stop Time | Start Time \n Dog bark | 2.25 | 1.5 \nGrün|62.5|61\n",
        "start\tduration\tspecies\n0:01.5\t0.75\tDog bark\n01:01.0\t1.5\tGrün\n",
        "start_ms,end_ms,label\n1500,2250,Dog bark\n61000,62500,Grün\n",
        '[{"label": "Grün", "start": 61, "end": 62.5}, {"label": "Dog bark", "start": 1.5, "end": 2.25}]',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(tmp_path, content, encoding):
    for ending in ("\n", "\r\n", "\r"):
        assert read(tmp_path, content.replace("\n", ending), encoding) == {"a": EVENTS}


def test_a_comma_stays_in_an_audacity_label(tmp_path):
    assert read(tmp_path, "1,5\t2,25\tDog, bark\n\\\t100\t4000\n") == {"a": [event("Dog, bark", 1.5, 2.25)]}


def test_what_spreadsheets_and_pasting_add(tmp_path):
    content = '```\nfile\tstart\tend\tlabel\na.wav\t１．５\t2\t"two\nlines"\nTotal\t1.5\t2\n```\n'
    assert read(tmp_path, content) == {"a.wav": [event("two\nlines", 1.5, 2)]}


def test_pasted_json(tmp_path):
    assert read(tmp_path, f"```json\n{json.dumps(EVENTS)}\n```\n") == {"a": EVENTS}


def test_a_space_that_does_not_break_is_a_space(tmp_path):
    assert read(tmp_path, "1.5\t2.25\tDog\xa0bark\n") == {"a": EVENTS[:1]}


def test_durations_without_their_total(tmp_path):
    (tmp_path / "d.csv").write_text("Length;File\n1,5;a.wav\n1,5;Total\n")
    assert read_durations(tmp_path / "d.csv") == {"a.wav": 1.5}


def test_points_and_another_code_page(tmp_path):
    (tmp_path / "a.txt").write_bytes("3\t3\tлай\n".encode("cp1251"))
    assert read_labels(tmp_path / "a.txt", encoding="cp1251") == {"a": [event("лай", 3, 3)]}


RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)"


def test_raven_tables_without_rows_or_labels(tmp_path, caplog):
    assert read(tmp_path, RAVEN + "\n") == {"a": []}
    assert read(tmp_path, RAVEN + "\n1\tSpectrogram 1\t1\t1\t2\t0\t100\n") == {"a": [event("unlabelled", 1, 2)]}
    assert "unlabelled" in caplog.text


def test_raven_views_and_a_named_label_column(tmp_path):
    rows = "".join(f"1\t{view} 1\t1\t1\t2\t0\t100\twren\tsong\n" for view in ("Waveform", "Spectrogram"))
    assert read(tmp_path, f"{RAVEN}\tBird\tKind\n{rows}", label_column="kind") == {"a": [event("song", 1, 2)]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\t2\tok\n5\t4\tswapped\n", "line 2: offset 4 s is before"),
        ("start,end,label\n1,2,ok\nsoon,3,x\n", "line 3: the start 'soon'"),
        ("start,end,label\n1,2,Dog, bark\n", "line 2: 4 cells"),
        ("start;end;label\n1.5;2.5;a\n1,234;1300.5;b\n", "line 3: 1,234 is ambiguous"),
        ('start,end,label\n1,2,"open\n3,4,b\n', "line 2: a quote"),
        ("1\t1e999\tx\n", "line 1: times must be"),
        ("filename\tevent_labels\na.wav\tDog,Cat\n", "tags without times.*train and evaluate"),
        ("start,end,label\n1,2,x\n#REF!,4,x\n", "line 3: the start '#REF!'"),
        ("1\t2\tDog\0\n3\t4\tCat\n", "not a text file"),
        ("time,label\n1.5,x\n", "none for the end or the duration"),
        ("Dear all,\nthe labels follow.\n", "no start and end times"),
        ("r.wav;7;0.5;1.5\n", "line 1: cannot tell which of the numbers.*header"),
        ("1 2 3\n2 4 5\n", "header"),
        ("start,end,cluster\n1,2,3\n3,4,7\n", "which column holds the labels"),
        ("start,end,label\n,2,x\n", "line 2: the start ''"),
        ("start,end,label,verdict\n1,2,x,right\n3,4,x,maybe\n", "line 3: the verdict 'maybe'"),
        ("start_sample,end_sample,label\n1,2,x\n", "count samples"),
        ('{"settings": {"gain": 3}}', "no record with a start"),
        ('{"onset": [1, 2], "offset": [3], "label": ["a", "b"]}', "differ in length"),
        ('<?xml version="1.0"?><ANNOTATION_DOCUMENT><TIER>', "not a readable ELAN"),
        ("[" * 100_000, "nested more than 64"),
        ('{"events": [', "not valid JSON"),
        ("PK\x03\x04\0\0\0\x08", "Save the spreadsheet as CSV"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_unclear_is_refused_with_file_and_cause(tmp_path, content, message):
    with pytest.raises(BsedError, match=rf"a\.txt.*{message}"):
        read(tmp_path, content)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.tsv").open("wb") as file:
        file.truncate(label_text.MAX_BYTES + 1)
    with pytest.raises(BsedError, match="256 MB"):
        read_labels(tmp_path / "big.tsv")


@needs_shared
@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*/*")), ids=lambda path: path.name[:30])
def test_real_files_lose_no_event(path):
    """Each file's events are counted a second time, in a way that suits only that file."""
    if "weak" in path.name:
        with pytest.raises(BsedError, match="weak labels"):
            read_labels(path)
        return
    content = path.read_text("utf-16" if "utf16" in path.name else "utf-8")
    lines = [line.split("\t") for line in content.splitlines() if line.strip() and line[0] != "\\"]
    match path.parent.name:
        case "textgrid":
            expected = sum(len(tier.entries) for tier in textgrid.openTextgrid(str(path), False).tiers)
        case "label_studio":
            expected = sum(
                len(task["annotations"][-1]["result"]) for task in json.loads(content) if task["annotations"]
            )
        case "raven":
            expected = len({line[0] for line in lines[1:]})
        case _ if path.suffix == ".jams":
            expected = content.count('"role": "foreground"')
        case _ if path.suffix == ".tsv":
            expected = sum(bool(line[1]) for line in lines[1:])
        case _:
            expected = len(lines)
    assert sum(map(len, read_labels(path).values())) == expected


def test_rows_are_in_numeric_order(tmp_path, cli):
    read(tmp_path, "1018\t1019\tx\n9\t10\tx\n102\t103\tx\n")
    lines = cli("labels", tmp_path / "a.txt")[1].splitlines()
    assert lines[0] == "filename\tonset\toffset\tevent_label"
    assert [float(line.split("\t")[1]) for line in lines[1:]] == [9, 102, 1018]


SEEDS = [
    '[{"id": 1, "data": {"audio": "/a.wav"}, "annotations": [{"result": [{"value": '
    '{"start": 1, "end": 2, "labels": ["x"]}}]}]}]',
    '{"file_metadata": {}, "annotations": [{"data": [{"time": 1, "duration": 2, "value": {"label": "x"}}]}]}',
    "SPEAKER a 1 1.0 2.0 <NA> <NA> x <NA> <NA>\n",
    "a.wav\tstreet\t1\t2\tx\nb.wav\n",
]
PIECES = [
    "",
    "\n",
    "\t",
    ",",
    ";",
    " ",
    '"',
    "-1",
    "1e999",
    "nan",
    "null",
    "[]",
    "{}",
    "[",
    "1:2",
    "9" * 400,
    "\\",
    "é",
]


@given(st.integers(0, 9), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES)), max_size=4))
@settings(max_examples=500)
def test_damaged_files_end_in_events_or_our_error(tmp_path_factory, kind, edits):
    path = tmp_path_factory.getbasetemp() / "fuzz.txt"
    write_labels({"a.wav": EVENTS}, path, list(FORMATS)[kind % 6])
    content = path.read_text("utf-8") if kind < 6 else SEEDS[kind - 6]
    for place, length, piece in edits:
        content = content[: int(place * len(content))] + piece + content[int(place * len(content)) + length :]
    path.write_text(content, "utf-8")
    try:
        found = read_labels(path)
    except BsedError as error:
        assert "fuzz.txt" in str(error)
    else:
        assert all(0 <= e["start"] <= e["end"] <= 1e8 and e["label"] for own in found.values() for e in own)


@pytest.mark.parametrize("label", ["é", "±§¶¤¤¤", "ÄÖÜ ééé’", "Ã la"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_tiny_files_in_any_encoding(tmp_path, label, encoding):
    for ending in ("", "\n", "\n\n"):
        assert read(tmp_path, f"1\t2\t{label}{ending}", encoding) == {"a": [event(label, 1, 2)]}


def test_a_textgrid_with_exponents_and_no_final_line_break(tmp_path):
    head = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n2\n<exists>\n1\n"IntervalTier"\n"t"\n0\n2\n1\n'
    assert read(tmp_path, head + '1e-05\n2\n"x"') == {"a": [event("x", 1e-5, 2)]}


@pytest.mark.slow
def test_labels_need_no_heavy_imports():
    heavy = {"torch", "transformers", "datasets", "praatio", "pympi", "charset_normalizer"}
    imports = "import sys, hf_bsed.labels.writing, hf_bsed.labels.scores, hf_bsed.datasets.loading"
    assert python("-c", f"{imports}; print(sys.modules.keys() & {heavy})").strip() == "set()"
