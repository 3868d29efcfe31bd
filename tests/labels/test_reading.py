"""Reading and writing label files."""

import json

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from praatio import textgrid
from support import SHARED, event, needs_shared

from hf_bsed import BsedError, read_labels, write_labels
from hf_bsed.labels import text as label_text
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


def test_points_and_another_code_page(tmp_path):
    (tmp_path / "a.txt").write_bytes("3\t3\tлай\n".encode("cp1251"))
    assert read_labels(tmp_path / "a.txt", encoding="cp1251") == {"a": [event("лай", 3, 3)]}


RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)"


def test_raven_tables_without_rows_or_labels(tmp_path):
    assert read(tmp_path, RAVEN + "\n") == {"a": []}
    with pytest.raises(BsedError, match=r"a\.txt, line 1.*Begin Time.*High Freq"):
        read(tmp_path, RAVEN + "\n1\tSpectrogram 1\t1\t1\t2\t0\t100\n")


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
        ("filename\tevent_labels\na.wav\tDog,Cat\n", "weak labels"),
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


labels = st.text(st.characters(categories=["L", "N", "P", "S"], max_codepoint=0x24F), min_size=1, max_size=8)
labels = labels | st.sampled_from(["=1+1", "-x", "'=a", "a, b", '"q"', "<b>x</b>", "12", "# x", "NA", "a;b|c d"])
events = st.builds(
    lambda label, start, length: event(label, start / 1000, (start + length) / 1000),
    *(labels, st.integers(0, 2_000_000), st.integers(0, 5000)),
)


@given(st.lists(events, max_size=5, unique_by=lambda e: e["start"]), st.sampled_from(list(FORMATS)))
@settings(max_examples=300)
def test_every_format_round_trips(tmp_path_factory, written, format):
    # Audacity and Raven have no quoting, so a label in quotes reads like a cell that a spreadsheet quoted.
    assume(format not in ("audacity", "raven") or not any(e["label"].startswith('"') for e in written))
    path = tmp_path_factory.getbasetemp() / f"round{FORMATS[format]}"
    write_labels({"a.wav": written}, path)
    (found,) = read_labels(path).values()
    assert found == sorted(written, key=lambda e: e["start"])


def test_praat_tools_open_overlapping_events_and_points(tmp_path):
    written = [event('say "a"', 1, 3), event('say "a"', 2, 4), event("click", 2.5, 2.5)]
    write_labels(written, tmp_path / "a.TextGrid", durations={"a": 9})
    grid = textgrid.openTextgrid(str(tmp_path / "a.TextGrid"), False, reportingMode="error")
    assert sorted(tuple(entry) for tier in grid.tiers for entry in tier.entries) == [
        *((1, 3, 'say "a"'), (2, 4, 'say "a"'), (2.5, "click"))
    ]
    assert grid.maxTimestamp == 9


@pytest.mark.parametrize("format", ["tsv", "csv", "raven", "audacity"])
def test_labels_never_become_formulas(tmp_path, format):
    write_labels({"@a.wav": [event("=cmd()\tx\ny", 1, 2)]}, tmp_path / "out.txt", format)
    row = (tmp_path / "out.txt").read_text().splitlines()[-1].split("," if format == "csv" else "\t")
    assert "'=cmd() x y" in row and not any(cell.startswith(("=", "@")) for cell in row)


def test_rows_are_in_numeric_order(tmp_path, cli):
    read(tmp_path, "1018\t1019\tx\n9\t10\tx\n102\t103\tx\n")
    lines = cli("labels", tmp_path / "a.txt")[1].splitlines()
    assert lines[0] == "filename\tonset\toffset\tevent_label"
    assert [float(line.split("\t")[1]) for line in lines[1:]] == [9, 102, 1018]


def test_one_raven_table_for_several_files(tmp_path):
    written = {name: [event("x", 1.0, 4.0)] for name in ("a.wav", "b.wav")}
    write_labels(written, tmp_path / "t.txt", "raven", dict.fromkeys(written, 5.5))
    header, *rows = (line.split("\t") for line in (tmp_path / "t.txt").read_text().splitlines())
    for column, expected in (("Begin Time (s)", [1.0, 6.5]), ("File Offset (s)", [1.0, 1.0])):
        assert [float(row[header.index(column)]) for row in rows] == expected
    assert read_labels(tmp_path / "t.txt") == written


def test_names_cannot_leave_or_clash_in_an_output_folder(tmp_path):
    write_labels(dict.fromkeys(["../a.wav", "/b/a.flac", "A.mp3", "c/a.wav"], EVENTS), tmp_path / "out", "audacity")
    written = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(written) == 4 and all(tmp_path / "out" in path.parents for path in written)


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
