"""The benchmarks' rules, on a generated repository."""

import json
import subprocess
import sys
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
    git = ["git", "-C", root, "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for command in ("init -q", "add .", "commit -qm data"):
        subprocess.run([*git, *command.split()], check=True)


def test_both_benchmarks_are_built_and_never_replaced(tmp_path, monkeypatch, capsys):
    make_repository(tmp_path / "source")
    for name, (_, *rest) in build_benchmarks.BENCHMARKS.items():
        monkeypatch.setitem(build_benchmarks.BENCHMARKS, name, ("owner/source@HEAD", *rest))
    output = tmp_path / "output"
    (output / "finch").mkdir(parents=True)
    build_benchmarks.main([str(tmp_path), str(output)])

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
