import numpy as np
import pytest
from support import write_wav

import hf_bsed

TIT = "Parus major_Great Tit"
OWL = "Strix aluco_Tawny Owl"
EVENTS = f"""filename,onset,offset,event_label,score,parts
pond/20240501_235930.wav,10,12,{TIT},0.6,4
pond/20240501_235930.wav,40,42,{TIT},0.9,5
pond/20240503_050000.wav,5,7,{TIT},0.95,2
wood/20240502_050000.wav,1,3,{OWL},0.7,1
"""


@pytest.fixture
def table(tmp_path):
    for name in ("pond/20240501_235930.wav", "pond/20240503_050000.wav", "wood/20240502_050000.wav"):
        write_wav(tmp_path / "field" / name, np.zeros(60_000), 1000)
    (tmp_path / "events.csv").write_text(EVENTS)
    return tmp_path / "events.csv"


def test_a_row_for_each_site_and_label(table, cli):
    status, out, _ = cli("summary", table, "--per", "site", "--format", "csv", "--plot", table.with_name("a.png"))
    assert (status, table.with_name("a.png").read_bytes()[1:4]) == (0, b"PNG")
    assert out.splitlines()[:3] == [
        "site,event_label,events,seconds,minutes_recorded,days,first,last,best_score,best_filename,best_onset,right,"
        "wrong,scientific_name,common_name,filtered_by_place,parts",
        f"pond,{TIT},3,6.0,2.0,3,2024-05-01T23:59:40,2024-05-03T05:00:05,0.95,pond/20240503_050000.wav,5.0,0,0,"
        "Parus major,Great Tit,no,11",
        f"pond,{OWL},0,0.0,2.0,0,,,,,,0,0,Strix aluco,Tawny Owl,no,0",
    ]


def test_checks_are_counted_and_applied(table):
    (table.parent / "field" / "checks.tsv").write_text(
        "filename,onset,offset,event_label,verdict\n"
        "pond/20240503_050000.wav,5,7.1,Great Tit,wrong\n"
        f"pond/20240501_235930.wav,10,10.2,{TIT},wrong\n"  # a note does not judge its song
        f"pond/20240501_235930.wav,40,42,{TIT},right\n"
        "pond/20240501_235930.wav,50,51,Frog,right\n"
        "wood/20240502_050000.wav,0,30,[labelled],\n"
        f"wood/20240502_050000.wav,1,3,{OWL},wrong\n"
    )
    rows = {(row["site"], row["event_label"]): row for row in hf_bsed.summary(table, "site")}
    facts = {key: [row[c] for c in ("events", "best_score", "right", "wrong")] for key, row in rows.items()}
    assert facts["pond", TIT] == [2, 0.9, 1, 2]
    assert facts["pond", "Frog"] == [1, None, 1, 0]
    assert facts["wood", OWL] == [0, None, 0, 1]
    assert sum(row["events"] for row in hf_bsed.summary(table, "day")) == 4
    assert sum(row["events"] for row in hf_bsed.summary(table, "day", checks=table.parent / "field/checks.tsv")) == 3


def test_undated_recordings_and_a_species_list():
    events = {"a.wav": [{"label": TIT, "start": 1, "end": 2}, {"label": OWL, "start": 1, "end": 2}]}
    (row,) = hf_bsed.summary(events, "site", durations={"a.wav": 60}, species_list=["Great Tit"])
    assert (row["event_label"], row["events"], row["days"], row["first"]) == (TIT, 1, None, None)


def test_the_activity_plot_shows_a_night_whole_and_tells_none_from_few():
    from hf_bsed.plots.activity import plot_activity

    hours = [("pond", f"2024-05-01T{hour:02}:00:00") for hour in (22, 23, 1)]
    counts = np.array([0, 1]), np.array([0, 0]), np.array([1, 5000])
    axes = plot_activity(hours, ["Owl"], counts, lambda hour: np.array([60.0])).axes[0]
    few, _, unrecorded, none = axes.collections[0].to_rgba(axes.collections[0].get_array())[:, 0]
    assert (axes.get_ylim(), list(none), unrecorded[3]) == ((22, 26), [1, 1, 1, 1], 0)
    assert min(few[:3]) < 0.5
