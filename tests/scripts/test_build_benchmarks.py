"""The benchmarks' rules, on a generated repository."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

soundfile = pytest.importorskip("soundfile")
sys.path.insert(0, str(Path(__file__).parents[2] / "scripts"))

import build_benchmarks  # noqa: E402


def make_repository(root):
    def put(path, text=None):
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        if text is None:
            soundfile.write(root / path, 0.1 * np.sin(np.arange(8000) / 5), 8000)
        else:
            (root / path).write_text(text)

    for split, stem, quality, kind in [
        ("train", "10_a", "Poor Quality", "Normal"),
        ("train", "30_a", "DAS", "Fine Crackle"),
        ("test", "20_a", "CAS", "Stridor"),
    ]:
        _, labels, audio = build_benchmarks.LUNGS_PARTS[split]
        events = [{"start": "100", "end": "600", "type": kind}]
        put(f"{labels}/{stem}.json", json.dumps({"record_annotation": quality, "event_annotation": events}))
        put(f"{audio}/{stem}.wav")
    sequences = ""
    for song, start in [(0, 800), (0, 2400), (0, 5600), (85, 0), (86, 0)]:
        put(f"{build_benchmarks.FINCH_FOLDER}/Wave/{song}.wav")
        sequences += (
            f"<Sequence><WaveFileName>{song}.wav</WaveFileName><Position>{start}</Position><Length>1600</Length>"
            "<Note><Position>400</Position><Length>800</Length><Label>3</Label></Note></Sequence>"
        )
    put(f"{build_benchmarks.FINCH_FOLDER}/Annotation.xml", f"<Sequences>{sequences}</Sequences>")
    birds = [
        ("a", 0.5, "wren"),
        ("b", 1, "wren"),
        ("b", 2, "owl"),
        *((name, 3, "wren") for name in "cdefghi"),
        ("j", 1, "owl"),
        ("k", 1, "frog"),
    ]
    for table, rows in zip(build_benchmarks.BIRDS_TABLES, (birds[::2], birds[1::2]), strict=True):
        put(table, "file,class_name,start,length\n" + "".join(f"{n}.wav,{k},{start},0.25\n" for n, start, k in rows))
    for name, *_ in birds:
        put(f"{build_benchmarks.BIRDS_AUDIO}/{name}.wav")
    coughs = [("ID", 0, 0), ("loud", 1, 0), ("calm", 0, 0), ("held", 1, 1), (build_benchmarks.COUGHS_LEFT_OUT[0], 0, 0)]
    with zipfile.ZipFile(root / "Datasheet.xlsx", "w") as workbook:
        texts = "".join(f"<si><t>{name}</t></si>" for name, *_ in coughs)
        workbook.writestr("xl/sharedStrings.xml", f'<sst xmlns="sheet">{texts}</sst>')
        cells = "".join(
            f'<row><c t="s"><v>{i}</v></c><c><v>{a}</v></c><c><v>{b}</v></c></row>'
            for i, (_, a, b) in enumerate(coughs)
        )
        workbook.writestr(
            "xl/worksheets/sheet1.xml", f'<worksheet xmlns="sheet"><sheetData>{cells}</sheetData></worksheet>'
        )
    for name, has_coughs, _ in coughs:
        put(f"Data/{name}.wav")
        if has_coughs:
            put(f"Data/{name}.txt", "0.1\t0.2506\t\n0.5\t0.75\t\n")
    git = ["git", "-C", root, "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for command in ("init -q", "add .", "commit -qm data"):
        subprocess.run([*git, *command.split()], check=True)


@pytest.fixture
def output(tmp_path, monkeypatch):
    make_repository(tmp_path / "source")
    for name, benchmark in build_benchmarks.BENCHMARKS.items():
        repositories = ("owner/source@HEAD",) * len(benchmark.repositories)
        monkeypatch.setitem(build_benchmarks.BENCHMARKS, name, benchmark._replace(repositories=repositories))
    monkeypatch.setattr(build_benchmarks, "BIRDS_LABELS", 2)
    (tmp_path / "output" / "finch").mkdir(parents=True)
    build_benchmarks.main([str(tmp_path), str(tmp_path / "output")])
    return tmp_path / "output"


def rows_of(table):
    return [line.split("\t") for line in table.read_text().splitlines()[1:]]


def test_birds_are_split_by_recording_and_by_their_rarest_label(output):
    train, test, examples, tags = (
        rows_of(output / f"birds/{name}.tsv") for name in ("train", "test", "examples", "train_tags")
    )
    assert not {row[0] for row in train} & {row[0] for row in test}
    assert len({row[0] for row in test}) == 3  # two of the eight with only wrens, and one of the two with an owl
    assert [row[3] for row in test].count("owl") == 1
    assert [row for row in train + test if row[0] == "b.wav"] == [
        ["b.wav", "1.000", "1.250", "wren"],
        ["b.wav", "2.000", "2.250", "owl"],
    ]
    assert train[-1] == ["k.wav", "", "", ""]  # its label is too rare
    assert sorted(row[3] for row in examples) == ["owl", *["wren"] * 5]
    assert all(row in train for row in examples)
    assert tags == sorted([row[0], row[3]] for row in train)


def test_coughs_are_split_as_their_datasheet_says(output, tmp_path):
    spans = [["0.100", "0.251", "Cough"], ["0.500", "0.750", "Cough"]]
    assert rows_of(output / "coughs/train.tsv") == [*(["loud.wav", *span] for span in spans), ["calm.wav", "", "", ""]]
    assert rows_of(output / "coughs/test.tsv") == [["held.wav", *span] for span in spans]
    assert rows_of(output / "coughs/train_tags.tsv") == [["calm.wav", ""], ["loud.wav", "Cough"]]
    assert (output / "coughs/audio/held.wav").read_bytes() == (tmp_path / "source/Data/held.wav").read_bytes()


def test_lungs_and_finch_are_built_and_never_replaced(output, tmp_path, capsys):
    def rows(table):
        header, *lines = (output / table).read_text().replace("\t", " ").splitlines()
        assert header == "filename onset offset event_label group"
        return lines

    assert rows("lungs/train.tsv") == ["p001_train0000.ogg 0.1 0.6 Crackle p001"]
    assert rows("lungs/test.tsv") == ["p000_inter0000.ogg 0.1 0.6 Wheeze p000"]
    assert rows("finch/train.tsv") == [
        "song000_0.ogg 0.05 0.15 syllable_3 song000",
        "song000_0.ogg 0.25 0.35 syllable_3 song000",
        "song000_1.ogg 0.05 0.15 syllable_3 song000",
    ]
    assert rows("finch/test.tsv") == ["song085_0.ogg 0.05 0.15 syllable_3 song085"]
    assert soundfile.info(output / "finch/audio/song000_0.ogg").frames == 3200
    assert soundfile.read(output / "lungs/audio/p001_train0000.ogg")[0].std() == pytest.approx(0.5, abs=0.05)
    with pytest.raises(SystemExit):
        build_benchmarks.main([str(tmp_path), str(output), "finch"])
    assert "is not an empty folder" in capsys.readouterr().err
