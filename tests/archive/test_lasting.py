"""The same command analyses only what is new, and keeps what a user has corrected."""

import os
import shutil
from pathlib import Path

import pytest
from support import DETECT, ROOT

import hf_bsed
from hf_bsed.archive.table import Table
from hf_bsed.core.errors import AudioError
from hf_bsed.core.paths import BACKUPS

FIRST, SECOND, THIRD = "pond/20240501_050000.wav", "pond/20240502_050000.wav", "wood/20240501_050000.wav"
NEW = "pond/20240503_050000.wav"


def files(table):
    return [Path(table).read_bytes(), Path(f"{table}.analysed.tsv").read_bytes()]


def backups():
    return [path.read_bytes() for path in Path(BACKUPS).rglob("*") if path.is_file()]


def correct(table):
    """Gives the first row another label, and deletes the rows of the third recording."""
    rows = hf_bsed.read_labels(table, further=True)
    rows[FIRST][0] |= {"label": "Heron", "notes": "far away"}
    del rows[THIRD]
    hf_bsed.write_labels(rows, table)
    return rows


@pytest.mark.parametrize("table", ["e.tsv", "e.json", "e.selections.txt", "e.parquet"])
def test_only_new_and_changed_recordings_are_analysed(season, record, cli, added, table):
    command = (*DETECT, season, "--clock", "--frequencies", "--output")
    cli(*command, table)
    record(season / NEW, 5)
    cli(*command, table)
    assert (added[3:], backups()) == ([NEW], [])
    before = files(table)
    record(season / SECOND, 6)
    for _ in range(2):
        assert cli(*command, table)[0] == 0
    assert added[4:] == [SECOND]
    assert sorted(backups()) == sorted(before)
    cli(*command, f"fresh/{table}")
    assert files(table) == files(f"fresh/{table}")


@pytest.mark.parametrize("table", ["e.tsv", "e.csv", "e.json", "e.parquet"])
def test_corrected_rows_stay_and_so_do_those_of_recordings_that_are_gone(season, record, cli, table):
    command = (*DETECT, season, "--clock", "--output", table)
    cli(*command)
    rows, as_saved = correct(table), Path(table).read_bytes()
    cli(*command)
    assert Path(table).read_bytes() == as_saved
    (season / SECOND).unlink()
    os.utime(season / FIRST, (1e9, 1e9))
    record(season / NEW, 5)
    assert cli(*command)[0] == 0
    now = hf_bsed.read_labels(table, further=True)
    assert list(now) == [FIRST, SECOND, NEW]
    assert (now[FIRST][0]["label"], now[FIRST][0]["notes"], len(now[FIRST])) == ("Heron", "far away", len(rows[FIRST]))
    assert as_saved in backups()
    assert {row["filename"] for row in hf_bsed.summary(table, "file", durations=f"{table}.analysed.tsv")} == {
        FIRST,
        SECOND,
        THIRD,
        NEW,
    }


def test_corrections_in_a_raven_table_stay(season, record, cli):
    command = (*DETECT, season, "--output=e.selections.txt")
    cli(*command)
    header, first, *rest = Path("e.selections.txt").read_text().splitlines(keepends=True)
    first = first.replace(first.split("\t")[9], "Heron")
    Path("e.selections.txt").write_text("".join([header, first, *rest]))
    record(season / "wood/z.wav", 5)
    cli(*command)
    assert Path("e.selections.txt").read_text().startswith("".join([header, first, *rest]))


def test_a_copy_that_was_open_during_a_run_deletes_none_of_its_rows(season, record, cli):
    cli(*DETECT, season, "--output=e.tsv")
    correct("e.tsv")
    copy = Path("e.tsv").read_bytes()
    names = [record(season / f"z{seed}.wav", seed).name for seed in (5, 6)]
    cli(*DETECT, season, "--output=e.tsv")
    for expected in ([FIRST, SECOND, *names], [FIRST, SECOND]):  # the second time, it is meant
        Path("e.tsv").write_bytes(copy)
        cli(*DETECT, season, "--output=e.tsv")
        assert list(hf_bsed.read_labels("e.tsv")) == expected


def test_a_kill_just_after_the_table_is_written_corrects_nothing(season, cli, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    cli(*DETECT, season, "--output=e.tsv")
    whole = files("e.tsv")
    with monkeypatch.context() as patch:
        patch.setattr(Table, "_keep", killed)
        assert cli(*DETECT, season / "pond", season / THIRD, "--output=e.tsv")[0] == 130
    cli(*DETECT, season, "--output=e.tsv")
    assert files("e.tsv") == whole


def test_a_renamed_recording_counts_once_and_keeps_its_corrections(season, cli):
    cli(*DETECT, season, "--output=e.tsv")
    correct("e.tsv")
    (season / "pond").rename(season / "lake")
    cli(*DETECT, season, "--output=e.tsv")
    now = hf_bsed.read_labels("e.tsv")
    assert list(now) == [name.replace("pond", "lake") for name in (FIRST, SECOND)]
    assert now[FIRST.replace("pond", "lake")][0]["label"] == "Heron"


def test_a_moved_archive_is_not_analysed_again_but_another_recorders_card_is(season, cli, added):
    cli(*DETECT, season, "--output=e.tsv")
    card = season.rename("card")
    status = (card / FIRST).stat()
    (card / FIRST).write_bytes((card / THIRD).read_bytes()[: status.st_size])
    os.utime(card / FIRST, ns=(status.st_atime_ns, status.st_mtime_ns))
    cli(*DETECT, card, "--output=e.tsv")
    assert added[3:] == [FIRST]


def test_a_run_over_a_part_forgets_nothing(season, cli, added):
    cli(*DETECT, season, "--output=e.tsv")
    whole = files("e.tsv")
    cli(*DETECT, season / THIRD, "--output=e.tsv")
    assert list(hf_bsed.read_labels("e.tsv")) == [str(season / THIRD)]
    cli(*DETECT, season, "--output=e.tsv")
    assert (added[3:], files("e.tsv")) == ([str(season / THIRD)], whole)


@pytest.mark.parametrize("text", ["1\t2\tmine\n", None])
def test_other_labels_in_the_tables_place_are_no_corrections(season, cli, text):
    cli(*DETECT, season, "--output=e.tsv")
    whole, text = files("e.tsv"), text or cli(*DETECT, season, "--threshold=0.01")[1]
    Path("e.tsv").write_text(text)
    cli(*DETECT, season, "--output=e.tsv")
    assert (files("e.tsv"), backups()) == (whole, [text.encode()])


def test_a_slip_in_a_corrected_table_stops_the_run_and_changes_nothing(season, cli):
    cli(*DETECT, season, "--output=e.tsv")
    Path("e.tsv").write_text(text := Path("e.tsv").read_text() + f"{FIRST}\t3\tl.5\tHeron\t\n")
    status, _, errors = cli(*DETECT, season, "--output=e.tsv")
    assert (status, Path("e.tsv").read_text()) == (1, text)
    assert "e.tsv, line" in errors


def test_a_table_of_an_earlier_release_goes_to_the_backup(season, cli):
    shutil.copytree(ROOT / "tests/stored/format3/table", ".", dirs_exist_ok=True)
    before = files("events.tsv")
    assert cli(*DETECT, season, "--output=events.tsv")[0] == 0
    assert sorted(backups()) == sorted(before)


@pytest.mark.parametrize("order", ["123", "312"])
def test_shards_give_the_table_of_one_run(season, record, cli, added, order):
    for number in order:
        assert not Path("e.tsv").exists()
        assert cli(*DETECT, season, "--output=e.tsv", f"--shard={number}/3")[0] == 0
    record(season / NEW, 5)
    for number in "21":
        cli(*DETECT, season, "--output=e.tsv", f"--shard={number}/2")
    assert (sorted(added), backups()) == (sorted([FIRST, SECOND, THIRD, NEW]), [])
    cli(*DETECT, season, "--output=one.tsv")
    assert files("e.tsv") == files("one.tsv")


def test_a_shard_that_writes_late_from_an_earlier_state_puts_that_right(season, cli, monkeypatch):
    command, write = (*DETECT, season, "--output=e.tsv"), Table.write
    with monkeypatch.context() as patch:
        patch.setattr("hf_bsed.archive.records.or_raise", fail)
        assert cli(*command, "--shard=2/2")[0] == 1

    def late(self):
        monkeypatch.setattr(Table, "write", write)
        assert cli(*command, "--shard=2/2")[0] == 0
        return write(self)

    monkeypatch.setattr(Table, "write", late)
    assert cli(*command, "--shard=1/2")[0] == 0
    assert list(hf_bsed.read_labels("e.tsv")) == [FIRST, SECOND, THIRD]


def fail(_):
    raise AudioError("The disk was away.")


def test_any_further_keys_reach_the_table(season, cli, monkeypatch):
    more = {"notes": 2, "depth": -3.5, "kind": "=x"}
    monkeypatch.setattr("hf_bsed.archive.records.with_times", lambda events, *_: [e | more for e in events])
    cli(*DETECT, season, "--clock", "--output=e.parquet")
    first = hf_bsed.read_labels("e.parquet", further=True)[FIRST][0]
    assert {key: first[key] for key in more} == more
