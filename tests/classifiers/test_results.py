import json

import numpy as np
import pytest
from support import write_wav

import hf_bsed
from hf_bsed.classifiers.results import ResultTables
from hf_bsed.labels.endings import Endings

TIT = "Parus major_Great Tit"
PATH = r"D:\2024\pond\a.wav"
CSV = "Start (s),End (s),Scientific name,Common name,Confidence,File\n"
RAVEN = (
    "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)\t"
    "Common Name\tSpecies Code\tConfidence\tBegin Path\tFile Offset (s)\n"
)
#: One row, as the releases of BirdNET-Analyzer write it.
SHAPES = {
    "pond/a.BirdNET.results.csv": f"{CSV}3.0,6.0,Parus major,Great Tit,0.8,{PATH}\n",
    "pond/a.BirdNET.results.txt": "3.0\t6.0\tParus major, Great Tit\t0.8\n",
    "audacity/pond/a.BirdNET.results.txt": f"3.0\t6.0\t{TIT}\t0.8\n",
    "pond/a.BirdNET.selection.table.txt": f"{RAVEN}1\tSpectrogram 1\t1\t3.0\t6.0\t0\t15000\t"
    f"Great Tit\tgretit1\t0.8\t{PATH}\t3.0\n",
    "BirdNET_SelectionTable.txt": "Selection\tBegin Time (s)\tEnd Time (s)\tCommon Name\tScientific Name\t"
    "Species Code\tConfidence\tView\tChannel\tFile Offset (s)\tLow Freq (Hz)\tHigh Freq (Hz)\tBegin Path\n"
    f"1\t63.0\t66.0\tGreat Tit\tParus major\tgretit1\t0.8\tSpectrogram 1\t1\t3.0\t0\t15000\t{PATH}\n",
    "BirdNET_RTable.csv": "filepath,start,end,scientific_name,common_name,confidence,lat,lon,week,overlap,sensitivity,"
    f"min_conf,species_list,model\n{PATH},3.0,6.0,Parus major,Great Tit,0.8,-1,-1,-1,0,1,0.1,None,BirdNET.tflite\n",
    "pond/a.BirdNET.results.kaleidoscope.csv": "INDIR,FOLDER,IN FILE,OFFSET,DURATION,scientific_name,common_name,"
    "confidence,lat,lon,week,overlap,sensitivity\nD:\\2024,pond,a.wav,3,3,Parus major,Great Tit,0.8,-1,-1,-1,0,1\n",
    "BirdNET_Kaleidoscope.csv": "OFFSET,confidence,INDIR,FOLDER,IN FILE,DURATION,TOP1MATCH\n"
    "3.0,0.8,/media/2024,pond,a.wav,3.0,Great Tit\n",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def field(tmp_path):
    for site in ("pond", "wood"):
        write_wav(tmp_path / "field" / site / "a.wav", np.zeros(60_000), 1000)
    return tmp_path / "field"


def rows(matched):
    return {name: [(e["label"], e["start"], e["end"], e["score"]) for e in found] for name, found in matched.items()}


@pytest.mark.parametrize("name", SHAPES)
def test_each_shape_finds_its_recording(name, field, tmp_path):
    matched = ResultTables(write(tmp_path / "out", {name: SHAPES[name]})).in_folder(field)
    assert rows(matched.events) == {"pond/a.wav": [(TIT if "Parus" in SHAPES[name] else "Great Tit", 3, 6, 0.8)]}
    assert (matched.unlisted, matched.faults) == (["wood/a.wav"], [])


def test_a_row_in_several_formats_counts_once_and_other_files_are_passed_over(field, tmp_path):
    others = {
        "BirdNET_analysis_params.csv": "Segment length,Sample rate\n3,48000\n",
        "checks.tsv": "filename,onset,offset,label,verdict\npond/a.wav,9,10,Owl,right\n",
        "pond/a.txt": "20\t21\tmine\n",
    }
    tables = ResultTables(write(tmp_path / "out", SHAPES | others))
    assert rows(tables.in_folder(field).events) == {"pond/a.wav": [(TIT, 3, 6, 0.8)]}


def test_a_recording_whose_table_is_broken_or_lacking_is_not_silent(field, tmp_path):
    write_wav(field / "wood" / "b.wav", np.zeros(1000), 1000)
    files = {
        "pond/a.BirdNET.results.csv": CSV,
        "wood/a.BirdNET.results.csv": f"{CSV}9,3,Parus major,Great Tit,0.8,a.wav\n",
    }
    matched = ResultTables(write(tmp_path / "out", files)).in_folder(field)
    assert matched.with_silent == {"pond/a.wav": []}
    assert len(matched.faults) == 1


@pytest.mark.parametrize(
    ("paths", "recordings", "expected"),
    [
        ([r"E:\x\2024\Pond\A.WAV"], ["2023/pond/a.flac", "2024/pond/a.flac"], ["2024/pond/a.flac"]),
        (["/x/pond/a.wav", "/x/wood/a.wav"], ["pond/a.wav"], ["pond/a.wav", None]),
        (["/x/wood/a.wav"], ["pond/a.wav", "wood/b.wav"], [None]),
        (["/x/site2/a.wav"], ["site1/a.wav", "site1/b.wav"], [None]),
        (["/x/pond/a.wav", "/x/heath/a.wav"], ["pond/a.wav", "wood/a.wav"], ["pond/a.wav", None]),
        (["/card/a.wav"], ["pond/a.wav", "wood/b.wav"], ["pond/a.wav"]),
        (["a.wav"], ["a.wav", "a.flac"], ["a.wav"]),
        (["a.wav"], ["a.wav", "old/a.wav"], ["a.wav"]),
        (["a.wav", "old/a.wav"], ["a.wav", "old/a.wav"], ["a.wav", "old/a.wav"]),
        (["/x/a.wav"], ["pond/a.wav", "wood/a.wav"], "could be pond/a.wav or wood/a.wav"),
        (["/x/2023/a.wav", "/x/2024/a.wav"], ["a.wav"], "could both be a.wav"),
    ],
)
def test_the_longest_ending_decides(paths, recordings, expected):
    endings = Endings({name: f"/home/me/audio/{name}" for name in recordings})
    if isinstance(expected, str):
        with pytest.raises(hf_bsed.BsedError, match=expected):
            endings.match(paths)
    else:
        assert list(map(endings.match(paths).get, paths)) == expected


def test_commands_take_a_folder_and_name_a_table_without_its_recording(field, tmp_path, cli):
    files = {name: SHAPES[name] for name in list(SHAPES)[:2]} | {"pond/gone.BirdNET.results.txt": "0\t3\tOwl\t0.5\n"}
    out = write(tmp_path / "out", files)
    status, text, errors = cli("summary", out, "--audio-dir", field, "--per", "file", "--format", "csv")
    assert (status, "gone.BirdNET.results.txt" in errors) == (1, True)
    assert text.splitlines()[1:] == [
        f"pond,pond/a.wav,{TIT},1,3.0,1.0,Parus major,Great Tit",
        f"wood,wood/a.wav,{TIT},0,0.0,1.0,Parus major,Great Tit",
    ]
    assert cli("labels", out, "--audio-dir", field)[1].splitlines()[1:] == [f"pond/a.wav\t3.000\t6.000\t{TIT}"]
    assert cli("labels", out)[1].splitlines()[1:] == [f"{PATH}\t3.000\t6.000\t{TIT}", "pond/gone\t0.000\t3.000\tOwl"]
    truth = write(tmp_path, {"truth.csv": "filename,onset,offset,label\npond/a.wav,3,6,Parus major\n"}) / "truth.csv"
    report = json.loads(cli("evaluate", truth, "--audio-dir", field, "--predictions", out, "--json")[1])
    assert report["per_class"][TIT]["recall"] == 1


def test_the_review_page_takes_a_folder(field, tmp_path):
    from hf_bsed.web.review import Review

    with Review(field, events=write(tmp_path / "out", SHAPES)) as review:
        found = {each.name: len(each.detections.start) for each in review.catalogue.recordings.values()}
        assert (found, review.catalogue.labels) == ({"pond/a.wav": 1, "wood/a.wav": 0}, [TIT])


def test_parquet_is_one_of_the_formats(field, tmp_path):
    csv, parquet = (pytest.importorskip(f"pyarrow.{name}") for name in ("csv", "parquet"))
    text = write(tmp_path, {"a.csv": SHAPES["pond/a.BirdNET.results.csv"]}) / "a.csv"
    (tmp_path / "out").mkdir()
    parquet.write_table(csv.read_csv(text), tmp_path / "out" / "BirdNET_CombinedTable.parquet")
    assert rows(ResultTables(tmp_path / "out").in_folder(field).events) == {"pond/a.wav": [(TIT, 3, 6, 0.8)]}
