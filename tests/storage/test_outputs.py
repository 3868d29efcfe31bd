"""No command destroys a file that it did not write, and no stale result passes for a new one."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DETECT, ROOT, STAND_IN, TINY_FLAGS, event, render, write_corpus, write_sounds, write_wav

import hf_bsed
from hf_bsed.core.paths import BACKUPS
from hf_bsed.storage.places import Outputs

MODEL = ROOT / "tests" / "stored" / "format1" / "model"


@pytest.fixture
def rec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "01":
        write_sounds(f"rec/{name}.wav")
    return Path("rec")


def backups(folder="."):
    return {path.name: path.read_bytes() for path in Path(folder).glob(f"**/{BACKUPS}/**/*") if path.is_file()}


def test_hand_made_labels_are_moved_aside_and_never_read_again(rec, cli):
    for name in "01":
        (rec / f"{name}.txt").write_text("1\t2\tmine\n")
    (rec / "0.txt").chmod(0o444)
    command = (*DETECT, rec, "--format=audacity", "--output", rec, "--reference", rec / "0.txt")
    status, _, errors = cli(*command)
    assert status == 0
    assert errors.count(BACKUPS) == 1
    assert backups() == dict.fromkeys(["0.txt", "1.txt"], b"1\t2\tmine\n")
    assert not any(e["label"] == "mine" for row in hf_bsed.load_dataset(rec) for e in row["events"])
    assert BACKUPS not in cli(*command)[2]
    assert len(list((rec / BACKUPS).iterdir())) == 1


def test_corrected_tables_and_those_of_another_site_are_kept(rec, cli):
    cli(*DETECT, rec, "--format=raven", "--output=tables/")
    Path("tables/0.selections.txt").write_text("corrected")
    cli(*DETECT, rec, "--format=raven", "--output=tables/")
    assert (Path("tables/0.selections.txt").read_text(), backups()) == ("corrected", {})
    first = Path("tables/1.selections.txt").read_bytes()
    write_wav(Path("other/1.wav"), render([], 2))
    cli(*DETECT, "other", "--format=raven", "--output=tables/")
    assert backups()["1.selections.txt"] == first


@pytest.mark.parametrize("other", [("rec", "--threshold=0.01"), ("rec", "--model=default"), ("rec/0.wav",)])
def test_a_table_of_other_options_or_recordings_is_backed_up(rec, cli, other):
    cli(*DETECT, rec, "--output=all.tsv")
    before = {name: Path(name).read_bytes() for name in ("all.tsv", "all.tsv.analysed.tsv")}
    cli(*DETECT, *other, "--output=all.tsv")
    assert backups() == before
    assert Path("all.tsv").read_text() == cli(*DETECT, *other)[1]


def test_recordings_and_the_model_in_use_are_refused(rec, cli):
    shutil.copytree(MODEL, "m")
    shutil.copy(rec / "0.wav", "no-suffix")
    Path("link.tsv").symlink_to(rec / "0.wav")
    Path("t.txt").write_text("1\t2\tx\n")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    for *command, cause in [
        (*DETECT, "--output", rec / "0.wav", rec / "1.wav", "recording"),
        (*DETECT, rec, "--output=link.tsv", "--format=tsv", "recording"),
        ("labels", "t.txt", "--output=no-suffix", "recording"),
        ("evaluate", "t.txt", "--predictions=t.txt", "--plot", rec / "0.wav", "recording"),
        ("detect", rec, "--model=m", "--output=m/config.json", "model in use"),
        ("export", "m", "--output=m/model.safetensors", "model in use"),
        ("train", rec, "--output", rec / "0.wav", "must be a folder"),
    ]:
        status, _, errors = cli(*command)
        assert status == 1 and cause in errors, errors
    assert before == {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_training_moves_a_whole_model_and_a_readme_aside(rec, cli):
    shutil.copytree(MODEL, ".", dirs_exist_ok=True)
    Path("README.md").write_text("my project")
    Path("checkpoint.pt").write_text("someone else's")
    old = {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}
    status, _, errors = cli("train", write_corpus(Path("data"), 4), "--output=.", *TINY_FLAGS, "--steps=1", "--restart")
    assert status == 0
    assert errors.count(BACKUPS) == 1
    assert backups() == old
    assert hf_bsed.load(next(Path(BACKUPS).iterdir())).model.config.labels == ["beep", "buzz"]


def test_converting_labels_keeps_their_columns_and_the_original(rec, cli):
    table = "filename,onset,offset,label,group,Notes,low,high\na.wav,1,2,wren,north,faint,2100,6400\n"
    Path("t.csv").write_text(table)
    assert cli("labels", "t.csv", "--output=t.csv")[0] == 0
    assert backups() == {"t.csv": table.encode()}
    cli("labels", "t.csv", "--output=t.selections.txt")
    raven = cli("labels", "t.selections.txt", "--format=raven")[1]
    assert all(word in raven for word in ("2100", "6400", "faint", "north"))
    assert "Notes" in cli("labels", "t.csv", "--format=audacity")[2]


@pytest.mark.parametrize("command", [(*DETECT, "rec", "--output=out/"), ("train", "rec", "--output=out")])
def test_a_busy_output_is_refused(rec, cli, command):
    with Outputs() as outputs:
        outputs.folder("out")
        status, _, errors = cli(*command)
    assert status == 1
    assert "out" in errors
    assert "another run" in errors
    assert not Path("out").exists()


def test_an_unwritable_output_is_named_before_the_work(rec, cli, monkeypatch):
    def full(self, data):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", full)
    status, _, errors = cli("detect", rec, "--model=missing", "--output=deep/out.tsv")
    assert status == 1
    assert "deep/out.tsv: cannot be written (No space" in errors


def test_a_file_that_now_fails_loses_its_table_and_old_clips_go(rec, cli):
    command = (*DETECT, rec, "--output=tables/", "--save-clips=clips")
    cli(*command)
    Path("clips/buzz/mine.wav").write_text("kept")
    (rec / "1.wav").write_text("broken")
    assert cli(*command, "--threshold=1", "--threshold=beep=0.5")[0] == 1
    assert [path.name for path in Path("tables").glob("*.tsv")] == ["0.tsv"]
    assert "1.tsv" in backups()
    assert sorted((p.parent.name, p.name[0]) for p in Path("clips").glob("*/*.wav")) == [
        ("beep", "0"),
        ("beep", "0"),
        ("buzz", "m"),
    ]


def test_clips_of_other_labels_stay_and_stale_ones_go_even_after_a_move(rec, cli, monkeypatch, tmp_path):
    Path("old").mkdir()
    rec.rename("old/rec")
    monkeypatch.chdir("old")
    for label in ("beep", "buzz"):
        cli(*DETECT, rec, "--label", label, "--save-clips=clips")
    assert sorted(path.parent.name for path in Path("clips").glob("*/*.wav")) == ["beep"] * 4 + ["buzz"] * 2
    monkeypatch.chdir((tmp_path / "old").rename(tmp_path / "new"))
    cli(*DETECT, rec, "--threshold=1", "--save-clips=clips")
    assert not list(Path("clips").glob("*/*.wav"))
    assert "folder of their own" in cli(*DETECT, rec, "--save-clips", rec)[2]


def test_a_resumed_run_trusts_only_what_is_still_its_own(rec, cli):
    (rec / "bad.wav").write_text("broken")
    for output in ("out/", "all.tsv"):
        command = (*DETECT, rec, "--output", output, "--scores=scores")
        for flags in ([], ["--threshold=1"], []):
            cli(*command, *flags)
        shutil.rmtree("scores")
        cli(*command)
        assert Path("scores/0.tsv").exists()
    assert "buzz" in Path("out/0.tsv").read_text()
    assert "buzz" in Path("all.tsv").read_text()


def test_a_link_in_an_output_folder_never_replaces_a_recording(rec, cli):
    Path("out").mkdir()
    Path("out/0.tsv").symlink_to("../rec/1.wav")
    status, _, errors = cli(*DETECT, rec, "--output=out")
    assert status == 1
    assert "is a recording" in errors
    assert (rec / "1.wav").read_bytes().startswith(b"RIFF")
    assert "already an input or output" in cli(*DETECT, rec, "--output=s/0.tsv", "--scores=s")[2]


def test_a_table_of_errors_is_never_read_as_labels(rec, cli):
    (rec / "0.txt").write_text("2.8\t5.8\tbuzz\n")
    (rec / "1.txt").write_text("0.5\t1.8\tbeep\n")
    cli(*DETECT, rec, "--output=found.tsv")
    first, second = (cli("evaluate", rec, "--predictions=found.tsv", "--errors=rec/errors.tsv") for _ in range(2))
    assert first[:2] == second[:2]
    assert first[0] == 0
    assert "false" in (rec / "errors.tsv").read_text()


def test_a_single_table_does_not_outlive_its_only_recording(rec, cli):
    cli(*DETECT, rec / "0.wav", "--output=one.tsv")
    (rec / "0.wav").write_text("broken")
    assert cli(*DETECT, rec / "0.wav", "--output=one.tsv")[0] == 1
    assert len(Path("one.tsv").read_text().splitlines()) == 1
    assert b"buzz" in backups()["one.tsv"]


@pytest.mark.slow
def test_a_kill_leaves_no_audio_behind_and_a_rerun_clears_up(rec, cli, tmp_path):
    (tmp_path / "temp").mkdir()
    code = f"""
import os
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.training.store import AudioStore
from hf_bsed.cli import main
store = AudioStore(recordings_of([{{"audio": "rec/0.wav", "events": []}}]), 16000)
os.replace = lambda *_: os._exit(9)
main(["detect", "{rec}", "--model={STAND_IN.as_posix()}", "--output=tables/"])
"""
    env = {**os.environ, "TMPDIR": str(tmp_path / "temp"), "PYTHONPATH": str(ROOT)}
    assert subprocess.run([sys.executable, "-c", code], env=env).returncode == 9
    assert list(Path("tables").glob(".*.part"))
    assert not list((tmp_path / "temp").glob("hf-bsed*"))
    assert cli(*DETECT, rec, "--output=tables/")[0] == 0
    assert not list(Path("tables").rglob("*.part"))


def test_a_device_is_written_to_not_replaced(rec, cli):
    assert cli(*DETECT, rec, "--output", os.devnull)[0] == 0
    assert not Path(os.devnull).is_file()
    hf_bsed.write_labels([event("x", 1, 2)], os.devnull)


@given(st.lists(st.tuples(st.sampled_from(["user", "a", "b"]), st.sampled_from("xy")), max_size=8))
def test_whatever_users_and_runs_do_only_a_runs_own_output_is_lost(tmp_path_factory, actions):
    folder, kept, latest = tmp_path_factory.mktemp("place"), set(), {}
    for number, (writer, name) in enumerate(actions):
        if writer != "user" and name in latest and latest[name][0] != writer:
            kept.add(latest[name][1])
        if writer == "user":
            (folder / name).write_text(str(number))
        else:
            with Outputs() as outputs:
                outputs.folder(folder).write(folder / name, str(number), inputs=writer)
        latest[name] = writer, str(number)
    assert {path.read_text() for path in folder.glob(f"{BACKUPS}/*/*")} == kept
    assert all((folder / name).read_text() == text for name, (_, text) in latest.items())
