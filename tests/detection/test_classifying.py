"""A classifier's own labels, without training."""

import io
import json
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same_events, event, write_wav
from tiny_classifiers import HIGH, LOW, PITCHES, RATE, calls, onnx_classifier, song
from transformers import pipeline

import hf_bsed
from hf_bsed.audio import sources
from hf_bsed.audio.buffer import AudioBuffer
from hf_bsed.audio.wav import encode_wav
from hf_bsed.classifiers.features import FeatureExtractor, joined
from hf_bsed.classifiers.names import Names
from hf_bsed.classifiers.protocol import Description, Prediction
from hf_bsed.core.bundled import BOUNDARY_MODEL
from hf_bsed.detection.detector import Detector
from hf_bsed.model.boundaries import BoundaryModel
from hf_bsed.web.review import Review

NOTES = [event(LOW, 0.5, 0.65), event(LOW, 0.8, 0.95), event(HIGH, 3.9, 4.1), event(HIGH, 7.7, 7.85)]
TRUTH = [event(LOW, 0.5, 0.95), *NOTES[2:]]
AUDIO = song(NOTES, 12)


def assert_right(found, truth=TRUTH):
    assert [e["label"] for e in found] == [e["label"] for e in truth]
    np.testing.assert_allclose(*([(e["start"], e["end"]) for e in events] for events in (found, truth)), atol=0.05)


def test_the_classifier_hears_every_window_and_its_labels_come_as_wholes_or_parts(classifier, windows):
    detect = hf_bsed.Detector(classifier=classifier)
    assert_right(wholes := detect(AUDIO))
    assert len(windows) == 12
    assert [(e["parts"], e["classifier_score"] > 0.99) for e in wholes] == [(2, True), (1, True), (1, True)]
    assert_right(parts := detect(AUDIO, unit="part"), NOTES)
    assert parts[0].keys() == {"label", "start", "end", "score", "classifier_score"}
    assert [e["parts"] for e in detect(AUDIO, merge_gap=4)] == [2, 2]
    assert_right(hf_bsed.Detector("calls")(AUDIO), [{**e, "label": "Call"} for e in NOTES])


def test_only_a_classifiers_own_labels_have_a_unit(classifier):
    with pytest.raises(hf_bsed.BsedError, match="wholes or parts"):
        hf_bsed.Detector("calls", unit="whole")
    with pytest.raises(hf_bsed.BsedError, match="Did you mean 'whole'"):
        hf_bsed.Detector(classifier=classifier, unit="wholes")


def test_silence_and_places_are_no_events_unless_asked_for(tmp_path, cache):
    file = onnx_classifier(
        tmp_path / "home.onnx", labels=["Beep", "Inside, small room"], non_events=["Inside, small room"]
    )
    detect = hf_bsed.Detector(classifier=file)
    assert [e["label"] for e in detect(AUDIO)] == ["Beep"] * 2
    assert [e["label"] for e in detect(AUDIO, labels="inside, small room")] == ["Inside, small room"] * 2
    assert detect(song(NOTES, 12, rate=16_000)["array"])[0]["start"] == pytest.approx(0.5, abs=0.05)


def test_without_onnxruntime_torch_times_the_same_events(classifier, monkeypatch):
    expected = hf_bsed.Detector(classifier=classifier)(AUDIO)
    network = BoundaryModel.from_pretrained(BOUNDARY_MODEL).run
    monkeypatch.setattr("hf_bsed.detection.detector.boundary_network", lambda: network)
    assert_same_events(hf_bsed.Detector(classifier=classifier)(AUDIO), expected, 1e-3, 1e-3)


@pytest.mark.parametrize("name", ["e.tsv", "e.csv", "e.json", "e.selections.txt"])
def test_tables_hold_parts_and_the_classifiers_score(name, classifier, tmp_path, cli):
    audio = write_wav(tmp_path / "a.wav", AUDIO["array"], RATE)
    assert cli("detect", audio, "--classifier", classifier, "--output", tmp_path / name)[0] == 0
    (events,) = hf_bsed.read_labels(tmp_path / name, further=True).values()
    assert_same_events(events, hf_bsed.Detector(classifier=classifier)(audio), score=1e-5)
    assert [(float(e["parts"]), float(e["classifier_score"]) > 0.99) for e in events] == [
        (2, True),
        (1, True),
        (1, True),
    ]
    status, output, errors = cli("detect", audio, "--classifier", classifier, "--format=audacity", "--unit=part")
    assert (status, output.count("Piper"), errors) == (0, 4, "")


def test_a_classifier_alone_means_the_same_in_every_interface(classifier):
    task = "sound-event-detection"
    for events in (
        hf_bsed.Detector(classifier=classifier)(AUDIO),
        hf_bsed.Detector()(AUDIO, classifier=classifier),
        hf_bsed.load()(AUDIO, classifier=classifier),
        pipeline(task, classifier=str(classifier))(AUDIO),
        pipeline(task)(AUDIO, classifier=classifier),
        pickle.loads(pickle.dumps(hf_bsed.Detector(classifier=classifier)))(AUDIO),
    ):
        assert_right(events)
    with pytest.raises(hf_bsed.BsedError, match="knows none of the model's labels"):
        pipeline(task, model=hf_bsed.model_folder("default"), classifier=str(classifier))


def test_a_label_outside_the_species_list_is_refused_at_the_start(classifier, tmp_path, cli, windows):
    (tmp_path / "list.txt").write_text(LOW)
    audio = write_wav(tmp_path / "a.wav", AUDIO["array"], RATE)
    flags = ["--classifier", classifier, "--species-list", tmp_path / "list.txt", "--label", "Low Piper"]
    status, output, errors = cli("detect", audio, *flags, "--label", "High Piper")
    assert (status, output, windows) == (1, "", [])
    assert "The species list lacks High Piper" in errors
    assert cli("detect", audio, *flags)[1].count(LOW) == 1


@pytest.mark.parametrize("load", [hf_bsed.load, hf_bsed.Detector])
def test_a_generator_serves_as_a_species_list_for_every_call(load, classifier):
    detect = load(classifier=classifier, species_list=(name for name in ["High Piper"]))
    for options in ({}, {}, {"threshold": 0.5}):
        assert_right(detect(AUDIO, **options), TRUTH[1:])


def test_a_stopped_run_starts_anew_when_the_description_is_corrected(classifier, tmp_path, cli):
    write_wav(tmp_path / "field/a.wav", AUDIO["array"], RATE)
    (tmp_path / "field/b.wav").write_text("a bad file keeps the run from finishing")
    command = ["detect", tmp_path / "field", "--classifier", classifier, "--output", tmp_path / "events.tsv"]
    onnx_classifier(classifier, labels=[HIGH, LOW])
    cli(*command)
    assert hf_bsed.read_labels(tmp_path / "events.tsv")["a.wav"][0]["label"] == HIGH
    onnx_classifier(classifier)
    cli(*command)
    assert_right(hf_bsed.read_labels(tmp_path / "events.tsv")["a.wav"])


def test_a_recording_is_decoded_once(classifier, tmp_path, monkeypatch):
    decode, opened = sources.decode, []
    monkeypatch.setattr(sources, "decode", lambda *arguments: opened.append(1) or decode(*arguments))
    path = write_wav(tmp_path / "a.wav", AUDIO["array"], RATE)
    events = hf_bsed.Detector(classifier=classifier, frequencies=True, merge_gap=0.3)(path)
    assert [event["low"] < PITCHES[event["label"]] < event["high"] for event in events] == [True] * 3
    assert opened == [1]


def test_every_kind_of_input_gives_the_same(classifier):
    detect = hf_bsed.load(classifier=classifier)
    data = encode_wav(AUDIO["array"], RATE)
    for events in detect([data, io.BytesIO(data), song([], 0.1), song(TRUTH, 12, rate=44_100)])[::3]:
        assert_right(events)
    assert_same_events(detect(io.BytesIO(data)), detect(data))


def test_labels_do_not_compete_so_a_label_or_a_list_only_filters(classifier):
    detect = hf_bsed.Detector(classifier=classifier)
    both = song([event(LOW, 1, 1.6), event(HIGH, 1, 1.6)], 3)
    assert_same_events(detect(both), [event(LOW, 1, 1.6), event(HIGH, 1, 1.6)], 0.1)
    for name in (HIGH, "Avis alta", "high  piper", "Avis alta_Hoher Pfeifer"):
        assert_right(detect(AUDIO, labels=name), TRUTH[1:])
        assert_same_events(detect(both, species_list=[name]), [e for e in detect(both) if e["label"] == HIGH])
    assert_right(detect(AUDIO, threshold={"Low Piper": 1}), TRUTH[1:])
    with pytest.raises(hf_bsed.BsedError, match="Did you mean 'High Piper'"):
        detect(AUDIO, labels="High Pipr")


@pytest.mark.parametrize(
    "text",
    [f"{HIGH}\n", f'\ufeffSpecies\r\n\r\n"{HIGH}"\r\n', "My list;\nname;count\n;\navis alta;3\n", "1,High Piper,x\n"],
)
def test_species_lists_as_people_save_them(text, tmp_path):
    (tmp_path / "list.txt").write_text(text, encoding="utf-8")
    assert Names([LOW, HIGH]).listed(tmp_path / "list.txt") == [HIGH]
    with pytest.raises(hf_bsed.BsedError, match="list.txt: it names none"):
        Names([LOW]).listed(tmp_path / "list.txt")


def test_a_stream_keeps_its_stated_delay(classifier):
    stream = hf_bsed.load(classifier=classifier).stream(RATE, delay=0.6)
    assert stream.delay < 3.1
    found = []
    for first in range(0, 12 * RATE, RATE // 10):
        for e in stream.push(AUDIO["array"][first : first + RATE // 10]):
            assert first / RATE <= e["end"] + stream.delay
            found.append(e)
        assert not stream.active
    assert_right(found + stream.close())


def test_memory_does_not_grow_with_length(classifier, tmp_path):
    detector = Detector(classifier=classifier)
    peaks = []
    for repeats in (6, 24):
        path = write_wav(tmp_path / f"{repeats}.wav", np.tile(AUDIO["array"], repeats), RATE)
        tracemalloc.start()
        assert len(next(detector.detect([path])).events) == 3 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.15 * peaks[0]


class Clock:
    """Hears a ramp, and so answers with the times at which its window begins and ends."""

    description = Description(sampling_rate=1000, embedding="")
    num_samples = 2000

    def run(self, windows):
        return Prediction(windows[:, :0], windows[:, [0, -1]])


@given(st.lists(st.tuples(st.floats(0, 58), st.floats(0.01, 1.9)), min_size=1, max_size=20), st.integers(300, 9000))
def test_each_event_lies_in_its_window_however_the_audio_comes(spans, block):
    events = [event(str(number), start, start + length) for number, (start, length) in enumerate(spans)]
    ramp = np.arange(60_000, dtype=np.float32) / 1000
    buffer = AudioBuffer()
    extractor = FeatureExtractor(buffer, Clock(), [e["label"] for e in events], None)
    taken = []
    for first in range(0, len(ramp), block):
        buffer.add(ramp[first : first + block], 1000)
        taken.append(extractor.take([e for e in events if first / 1000 < e["end"] <= buffer.end], buffer.end))
    features = joined(list(filter(None, [*taken, extractor.take([])])))
    assert sorted(features.network_labels) == list(range(len(events)))
    for (start, end), (begins, ends) in zip(features.spans, features.embeddings[features.windows], strict=True):
        assert begins - 0.002 <= start < end <= ends + 0.002


def test_all_that_follows_detection(classifier, tmp_path, cli, windows, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_wav(tmp_path / "field/pond/20240501_053000.wav", AUDIO["array"], RATE)
    (tmp_path / "field/pond/20240501_063000.wav").write_text("not audio")
    flags = [
        "detect",
        "field",
        "--clock",
        "--frequencies",
        "--save-clips",
        "clips",
        "--plot",
        "--output",
        "events.tsv",
        "--classifier",
    ]
    assert cli(*flags, classifier)[0] == 1
    (events,) = hf_bsed.read_labels("events.tsv").values()
    assert_right(events)
    assert "2024-05-01T05:30:03" in (tmp_path / "events.tsv").read_text()
    assert len(list((tmp_path / "clips" / HIGH).rglob("*.wav"))) == 2
    done = len(windows)
    assert cli(*flags, classifier)[0] == 1
    assert len(windows) == done
    status, text, _ = cli("summary", "events.tsv", "--audio-dir", "field", "--label", "Low Piper")
    assert (status, LOW in text, HIGH in text) == (0, True, False)


def test_a_reference_may_give_half_names(classifier):
    rows = calls(5, labels=(LOW, HIGH))
    rows = [{**row, "events": [{**e, "label": e["label"].split("_")[0]} for e in row["events"]]} for row in rows]
    report = hf_bsed.evaluate("calls", rows, classifier=classifier)
    assert report["per_class"].keys() == {LOW, HIGH}
    assert report["average_precision"] > 0.95


def test_a_classifier_that_knows_none_of_a_models_labels(classifier):
    with pytest.raises(hf_bsed.BsedError, match="leave out --model"):
        hf_bsed.load("default", classifier=classifier)


def test_a_review_saves_thresholds_with_the_classifier(classifier, tmp_path):
    write_wav(tmp_path / "field/a.wav", AUDIO["array"], RATE)
    with Review(tmp_path / "field", classifier=str(classifier)) as review:
        assert review.status()["labels"] == [HIGH, LOW]
        folder = review.new_models.save_thresholds({LOW: 1.0})
    assert "secret" not in json.dumps(json.loads((folder / "config.json").read_bytes()))
    assert_right(hf_bsed.load(folder)(AUDIO), TRUTH[1:])
