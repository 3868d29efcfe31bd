import datetime as dt
import os
import pickle
import shutil

import pytest
from support import event, write_wav
from tiny_classifiers import HIGH, LOW, RATE, onnx_classifier, song, with_range_model

import hf_bsed
from hf_bsed.archive.records import record_of
from hf_bsed.classifiers.places import Places
from hf_bsed.classifiers.ranges import RangeFilter
from hf_bsed.labels.analysed import read_analysed

DOG = "Dog_Dog"


@pytest.fixture
def pipers(tmp_path, cache):
    return with_range_model(onnx_classifier(tmp_path / "model" / "pipers.onnx"))


@pytest.fixture
def field(tmp_path):
    samples = song([event(LOW, 0.3, 0.8), event(HIGH, 3.2, 3.7)], 6)["array"]
    for name in ("north/20240501_050000.wav", "north/20240901_050000.wav", "south/20240901_050000.wav"):
        write_wav(tmp_path / "field" / name, samples, RATE)
    (tmp_path / "sites.csv").write_text("Site;Latitude;Longitude\nNorth;48,5;2\nsouth;-30;20\n")
    return tmp_path / "field"


def test_what_is_sought_follows_each_recording_and_zeros_stay_true(pipers, field, tmp_path, cli):
    table, sites = tmp_path / "events.tsv", tmp_path / "sites.csv"
    status, _, errors = cli("detect", field, "--classifier", pipers, "--sites", sites, "--output", table)
    found = hf_bsed.read_labels(table)
    assert (status, [{e["label"] for e in events} for events in found.values()]) == (0, [{LOW}, {LOW, HIGH}, {HIGH}])
    assert f"{HIGH}: 1, at best" in errors
    search = read_analysed(table, found).recordings["north/20240501_050000.wav"].search
    assert (search.place, search.sought, list(search.removed)) == ((48.5, 2, 17), {LOW}, [HIGH])

    rows = hf_bsed.summary(table, "site", field)
    facts = [(row["site"], row["event_label"], row["minutes_recorded"], row["filtered_by_place"]) for row in rows]
    assert facts == [("north", HIGH, 0.1, "yes"), ("north", LOW, 0.2, "yes"), ("south", HIGH, 0.1, "yes")]
    assert len(hf_bsed.summary(table, "day", field)) == 4

    cli("detect", field, "--classifier", pipers, "--output", tmp_path / "all.tsv")
    assert hf_bsed.summary(tmp_path / "all.tsv", "site", field, sites=sites) == rows


def test_a_change_to_one_site_keeps_the_corrections_at_the_others(pipers, field, tmp_path, cli):
    table, sites = tmp_path / "events.tsv", tmp_path / "sites.csv"
    command = ("detect", field, "--classifier", pipers, "--sites", sites, "--output", table)
    cli(*command)
    table.write_text(table.read_text().replace(LOW, "Wren"))
    sites.write_text("site,lat,lon\nnorth,48.5,2\nsouth,48,2\nheath,1,1\n")
    assert "2 of 3 files are done" in cli(*command)[2]
    found = [{e["label"] for e in events} for events in hf_bsed.read_labels(table).values()]
    assert found == [{"Wren"}, {"Wren", HIGH}, {LOW, HIGH}]


def test_a_label_that_is_not_expected_at_the_place_is_named(pipers, field, cli):
    errors = cli("detect", field / "north", "--classifier", pipers, "--label", LOW, "--lat", "-30", "--lon", "20")[2]
    assert errors.count(f"{LOW}: not expected") == 1


def test_an_emptied_table_is_named(pipers, field, tmp_path, cli):
    table = tmp_path / "events.tsv"
    command = ("detect", field, "--classifier", pipers, "--output", table)
    cli(*command)
    table.write_text(table.read_text().splitlines(keepends=True)[0])
    assert "has lost all its rows" in cli(*command)[2]


def test_the_folders_in_a_zip_file_are_nearer_than_those_around_it(pipers, field, tmp_path, cli):
    archive = shutil.make_archive(tmp_path / "south" / "card", "zip", field)
    options = ("--classifier", pipers, "--sites", tmp_path / "sites.csv", "--clock")
    status, text, _ = cli("detect", f"zip://::{archive}", *options)
    assert (status, text) == cli("detect", field, *options)[:2]


def test_records_streams_and_recordings_without_a_site(pipers, field):
    detector = pickle.loads(pickle.dumps(hf_bsed.Detector(classifier=pipers, sites={"north": (48, 2)})))
    record = record_of(field / "north/20240501_050000.wav", detector)
    assert (record.search(detector).sought, list(record.removed)) == ({LOW}, [HIGH])
    assert "among the sites" in record_of(field / "south/20240901_050000.wav", detector).error
    stream = detector.stream(RATE, lat=-30, lon=20, week=40)
    events = stream.push(song([event(LOW, 0.3, 0.8), event(HIGH, 3.2, 3.7)], 6)["array"]) + stream.close()
    assert {event["label"] for event in events} == {HIGH}


def test_labels_that_the_range_model_does_not_know_stay(pipers):
    hf_bsed.Detector(classifier=pipers)
    names = [DOG, "Rana temporaria_Common Frog", "Low Piper", "Avis bassa_Pipeur bas"]
    events = {"a.wav": [event(name, 1, 2, 0.9) for name in names[:3]]}
    rows = hf_bsed.summary(events, "site", durations={"a.wav": 60}, lat=-30, lon=20)
    assert [(row["event_label"], row["filtered_by_place"]) for row in rows] == [(DOG, "no"), (names[1], "no")]
    assert list(RangeFilter([*names, "Avis alta_song"]).judged) == [*names[2:], "Avis alta_song"]


@pytest.mark.parametrize(("day", "week"), [("01-01", 1), ("01-07", 1), ("01-08", 2), ("05-22", 20), ("12-31", 48)])
def test_a_month_has_four_weeks(day, week):
    assert Places(0, 0, None, None).of("a.wav", dt.date.fromisoformat(f"2024-{day}")).week == week


def test_the_nearest_listed_folder_is_the_site():
    places = Places(9, 9, -1, {"pond": (1, 1), "east/pond": (2, 2), "east": (3, 3)})
    folders = ["/x/pond/20240501", "/x/east/pond/Data", "/x/east/wood", "/x/20240501_pond", "/x/ponds"]
    found = [places.of(f"{folder}/a.wav", dt.date(2024, 5, 1)) for folder in folders]
    assert found == [(n, n, None) for n in (1, 2, 3, 1, 9)]


@pytest.mark.parametrize("place", [{"lat": 1}, {"week": 3}, {"lat": 91, "lon": 0}, {"lat": 1, "lon": 1, "week": 52}])
def test_slips_are_refused(place):
    with pytest.raises(hf_bsed.BsedError, match=r"lat|week"):
        hf_bsed.summary({}, **place)


@pytest.mark.skipif("BIRDNET_FILE" not in os.environ, reason="needs BirdNET")
def test_birdnets_own_model_keeps_hawaii_out_of_france(cache):
    folder = os.path.dirname(os.environ["BIRDNET_FILE"])
    if not any("MData_Model_V2" in name for name in os.listdir(folder)):
        pytest.skip("needs the range model beside BirdNET")
    detector = hf_bsed.Detector(classifier=os.environ["BIRDNET_FILE"], lat=48.8, lon=2.3)
    winter, summer = (detector.choice.search_in(f"2024{month}15_050000.wav").sought for month in ("01", "06"))
    assert {"Parus major_Great Tit", DOG, "Pseudacris crucifer_Spring Peeper"} <= winter & summer
    assert "Apus apus_Common Swift" in summer - winter
    assert "Loxioides bailleui_Palila" not in summer


def test_the_review_page_has_the_place_and_tells_what_it_removed(pipers, field):
    from hf_bsed.web.review import Review

    with Review(field / "south", classifier=str(pipers), place={"lat": -30, "lon": 20}) as review:
        (recording,) = review.catalogue.recordings.values()
        review.analysis._settle(recording)
        assert review.catalogue.labels == [HIGH]
        assert LOW in recording.warnings[0]
