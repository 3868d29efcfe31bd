"""The table of checks: what reaches the disk, and what must never be lost."""

import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import render, write_wav

import hf_bsed
from hf_bsed.core.errors import BsedError
from hf_bsed.web import routes
from hf_bsed.web.catalogue import Catalogue
from hf_bsed.web.checks import Check, Checks
from hf_bsed.web.messages import NewCheckRow


def row(label="beep", start=0.6, end=1.4, verdict="right", **more):
    return {"label": label, "start": start, "end": end, "verdict": verdict, **more}


def test_training_reads_the_table_as_it_is(client, folder):
    client.call("check", recording=client.ids["0.wav"], add=[row(score=0.9), row("=buzz", 2, 3, "wrong")])
    client.call("check", recording=client.ids["1.wav"], add=[row(), row("[labelled]", 0, 2, "")])
    first, second = hf_bsed.load_dataset(folder / "checks.tsv").remove_columns("audio")
    assert [(e["label"], e["start"], e["end"]) for e in first["events"] + first["absent"]] == [
        ("beep", 0.6, 1.4),
        ("=buzz", 2, 3),
    ]
    assert [(region["start"], region["end"]) for region in second["regions"]] == [(0, 2)]


def test_verdicts_from_many_tabs_all_last_and_the_file_has_one_writer(reviewing, connect, folder):
    with reviewing() as first:
        client = connect(routes.review_app(first))
        id = client.ids["0.wav"]
        with ThreadPoolExecutor(4) as tabs:
            list(tabs.map(lambda i: client.call("check", recording=id, add=[row(start=i / 100)]), range(20)))
        assert len((folder / "checks.tsv").read_text().splitlines()) == 21
        with pytest.raises(BsedError, match="another run is writing"):
            reviewing()
    assert len(reviewing().checks.by_recording[id]) == 20


def test_what_was_added_by_hand_is_kept(client, folder):
    id, path = client.ids["0.wav"], folder / "checks.tsv"
    kept = [
        "# a remark",
        "other.wav\t1\t2\tbeep\tright\t\tfar",
        "0.wav\t3\t4\tbeep\tperhaps",
        "",
        "1\t1,5\t2\tx\tRight",
    ]
    header = "filename\tonset\toffset\tevent_label\tverdict\tscore\tnote"
    path.write_text("\n".join([header, *kept, '0.wav\t0.6\t1.4\tbeep\twrong\t\t"two\nlines"']))
    change = client.call("check", recording=id, add=[row(end=1.5)], remove=[row(verdict="wrong")])
    assert path.read_text() == "\n".join([header, *kept, '0.wav\t0.600000\t1.500000\tbeep\tright\t\t"two\nlines"\n'])
    assert "rows 2, 3, 4." in client.call("status")["problems"][0]
    client.undo(change)
    assert path.read_text().endswith('0.wav\t0.6\t1.4\tbeep\twrong\t\t"two\nlines"\n')


@pytest.mark.parametrize("content", [b"filename\tonset\toffset\tevent_label\n0.wav\t1\t2\tbeep\n", b"PK\3\4", b'a\t"b'])
def test_another_file_of_that_name_is_left_alone(content, reviewing, connect, folder):
    with reviewing() as workspace:
        client = connect(routes.review_app(workspace))
        (folder / "checks.tsv").write_bytes(content)
        assert "checks.tsv" in client.refusal("check", recording=client.ids["0.wav"], add=[row()])
    with pytest.raises(BsedError, match="checks.tsv"):
        reviewing()
    assert (folder / "checks.tsv").read_bytes() == content


def test_a_verdict_that_cannot_be_written_is_not_acknowledged(client, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    response = client.ask("check", recording=client.ids["0.wav"], add=[row()])
    assert response.status_code == 500
    assert "No space left" in response.text
    assert client.call("status")["numChecks"] == 0


def test_a_check_never_moves_to_another_recording(reviewing, connect, folder):
    for name in ("garden/0001.wav", "pond/0001.wav"):
        write_wav(folder / name, render([], 2))
    with reviewing() as first:
        client = connect(routes.review_app(first))
        client.call("check", recording=client.ids["garden/0001.wav"], add=[row()])
    (folder / "garden/0001.wav").unlink()
    client = connect(routes.review_app(reviewing()))
    assert client.call("status")["numChecks"] == 0
    assert "row 2." in client.call("status")["problems"][0]
    assert "garden/0001.wav" in (folder / "checks.tsv").read_text()


def test_a_command_that_comes_again_is_not_done_again(client):
    change = client.call("check", id="once", recording=client.ids["0.wav"], add=[row()])
    client.undo(change)
    assert client.call("check", id="once", recording=client.ids["0.wav"], add=[row()]) == change
    assert client.call("status")["numChecks"] == 0


def test_two_tabs_cannot_move_one_boundary_apart(client):
    def move(end):
        return client.ask("check", recording=client.ids["0.wav"], add=[row(verdict="wrong"), row(end=end)])

    assert move(1.5).status_code == 200
    assert "another tab" in move(1.6).text


def test_undo_does_not_overrule_another_tab(client):
    first = client.call("check", recording=client.ids["0.wav"], add=[row()])
    client.call("check", add=[{**first["added"][0], "verdict": "wrong"}], remove=first["added"])
    assert "changed since" in client.refusal("check", remove=first["added"])


@pytest.mark.parametrize("bad", [row(" "), row(end=0.6), row(start=-1), row(verdict=""), row("[labelled]")])
def test_impossible_rows_are_refused(bad, client, folder):
    assert "cannot be done" in client.refusal("check", recording=client.ids["0.wav"], add=[bad])
    assert not (folder / "checks.tsv").exists()


def test_any_operations_read_back_and_undo_to_nothing(folder):
    catalogue = Catalogue.of_folder(folder)
    labels = st.text("ab=\"' ,;\té<", min_size=1, max_size=4).filter(str.strip)
    rows = st.builds(
        NewCheckRow, label=labels, start=st.just(0.1), end=st.sampled_from([1, 2]), verdict=st.just("right")
    )
    checks = st.builds(NewCheckRow.check, rows, st.sampled_from(list(catalogue.recordings)[:2]))
    checks |= checks.map(lambda check: check._replace(verdict="wrong"))
    checks |= checks.map(lambda check: check._replace(corrects=(check.label, 0.25, 3.0)))
    checks = checks.map(lambda check: check._replace(low=2500.5) if check.end == 2 else check)

    @given(st.lists(st.tuples(st.lists(checks, max_size=3), st.lists(checks, max_size=2)), max_size=4), st.booleans())
    def holds(operations, is_csv):
        with tempfile.TemporaryDirectory() as scratch:
            path, expected = Path(scratch, "checks.csv" if is_csv else "checks.tsv"), dict[tuple, Check]()
            table, changes = Checks(path, catalogue), []
            for add, remove in operations:
                there = [expected.pop(check.place) for check in (*add, *remove) if check.place in expected]
                changes.append(table.apply(add, there))
                expected |= {check.place: check for check in add}
            again = Checks(path, catalogue).by_recording
            assert sorted(check for own in again.values() for check in own) == sorted(expected.values())
            for change in reversed(changes):
                table.apply(change.removed, change.added)
            assert not Checks(path, catalogue).by_recording

    holds()
