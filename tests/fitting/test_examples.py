"""Learning labels from examples and checks, and the model that results."""

import io
import json
import logging
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import event, write_wav
from tiny_classifiers import HIGH, LOW, RATE, calls, song

import hf_bsed
from hf_bsed.audio.buffer import AudioBuffer
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.detection.examples.sounds import Evidence, best_apart
from hf_bsed.detection.examples.stretches import LiveHearing
from hf_bsed.fitting.examples.fitter import ExampleFitter
from hf_bsed.fitting.examples.listening import Listening
from hf_bsed.fitting.examples.weighing import weighed

pytestmark = pytest.mark.usefixtures("cache")


def sweeps(pitch, length, rate, count=8, seed=0):
    """Rising sweeps, and between them as many falling ones. Returns the audio and the rising ones."""
    rng = np.random.default_rng(seed)
    samples = rng.normal(0, 0.01, round((6 * count + 2) * length * rate))
    events = []
    for number in range(2 * count):
        first = round((3 * number + 1 + rng.uniform(0, 0.5)) * length * rate)
        share = np.linspace(0, 1, round(length * rng.uniform(0.95, 1.05) * rate))
        pitches = pitch * (0.8 + 0.4 * (1 - share if number % 2 else share))
        envelope = (np.minimum(share, 1 - share) / 0.05).clip(0, 1) * rng.uniform(0.15, 0.3)
        samples[first : first + len(share)] += envelope * np.sin(2 * np.pi * pitches.cumsum() / rate)
        events.append(event("rise", first / rate, (first + len(share)) / rate))
    return {"array": samples.astype(np.float32), "sampling_rate": rate}, events[::2]


def assert_found(found, true):
    assert [e["label"] for e in found] == [e["label"] for e in true]
    for ours, theirs in zip(found, true, strict=True):
        shared = min(ours["end"], theirs["end"]) - max(ours["start"], theirs["start"])
        assert shared > 0.5 * (max(ours["end"], theirs["end"]) - min(ours["start"], theirs["start"]))


def marked(audio, events):
    return [{"audio": audio, **e} for e in events]


def checked(audio, name, right=(), wrong=()):
    return {"audio": audio, "filename": name, "events": list(right), "absent": list(wrong), "checked": True}


def refitted(base, rows):
    fitter = ExampleFitter(base, Listening(base.classifier), keeps_labels=True)
    return base.with_settings(fitter.fit(recordings_of(rows)).settings)


@pytest.fixture
def rises():
    audio, events = sweeps(3000, 0.2, 16_000)
    return hf_bsed.from_examples(marked(audio, events[:5]))


@pytest.mark.parametrize(
    ("pitch", "length", "rate"),
    [(3000, 0.2, 16_000), (6000, 0.01, 48_000), (800, 20, 4000), (50, 1, 8000), (40_000, 0.03, 192_000)],
)
def test_no_sound_is_too_short_too_long_too_low_or_too_high(pitch, length, rate, caplog):
    audio, events = sweeps(pitch, length, rate, count=5)
    detect = hf_bsed.from_examples(marked(audio, events))
    other, true = sweeps(pitch, length, rate, count=4, seed=1)
    best = sorted(detect(other), key=lambda e: -e["score"])[: len(true)]
    assert_found(sorted(best, key=lambda e: e["start"]), true)
    assert not caplog.records


@pytest.mark.parametrize("count", [1, 2])
def test_so_few_examples_give_a_usable_threshold(count):
    audio, events = sweeps(3000, 0.2, 16_000)
    detect = hf_bsed.from_examples(marked(audio, events[:count]))
    other, true = sweeps(3000, 0.2, 16_000, seed=1)
    assert_found(detect(other), true)
    assert detect(np.random.default_rng(0).normal(0, 0.01, 320_000)) == []
    assert detect(np.zeros(50_000)) == []


@pytest.mark.parametrize("has_classifier", [False, True])
def test_five_songs_give_songs_and_five_notes_give_notes(has_classifier, classifier):
    starts = 1 + 3.1 * np.arange(8)
    notes = [event(HIGH, start + 0.25 * n, start + 0.25 * n + 0.12) for start in starts for n in range(4)]
    songs = [event(HIGH, start, start + 0.87) for start in starts]
    audio = song(notes, 27)
    for true in (notes, songs):
        detect = hf_bsed.from_examples(marked(audio, true[:5]), classifier=classifier if has_classifier else None)
        assert_found(detect(audio), true)


def test_a_stream_and_another_rate_give_the_events_of_a_file(rises):
    audio, true = sweeps(3000, 0.2, 44_100, count=20, seed=2)
    assert_found(rises(audio), true)
    for delay in (1, 60):
        stream = rises.stream(44_100, delay)
        found = []
        for first in range(0, len(audio["array"]), 22_050):
            ready = stream.push(audio["array"][first : first + 22_050])
            assert all(first / 44_100 <= e["end"] + stream.delay for e in ready)
            found += ready
        assert_found(found + stream.close(), true)


def test_a_long_stream_holds_little(rises):
    stream = rises.stream(8000, 60)
    for _ in range(30):
        stream.push(np.zeros(80_000))
    assert len(stream._buffer._blocks) < 12


def test_a_threshold_only_filters(rises):
    audio, _ = sweeps(3000, 0.2, 16_000, count=20, seed=3)
    everything = rises(audio, threshold=0)
    assert [e for e in everything if e["score"] >= 0.5] == rises(audio)
    assert all(one["end"] < later["start"] for one, later in zip(everything, everything[1:], strict=False))


def test_a_labels_events_do_not_depend_on_the_other_labels_that_are_sought():
    (short, notes), (long, glides) = sweeps(3000, 0.2, 16_000, count=30), sweeps(1000, 2, 16_000, count=3)
    detect = hf_bsed.from_examples(marked(short, notes[:5]) + marked(long, [{**e, "label": "glide"} for e in glides]))
    assert [e for e in detect(short) if e["label"] == "rise"] == detect(short, labels=["rise"]) != []


def test_sounds_that_differ_only_in_a_loud_band_are_told_apart():
    def thumps(seed):
        """Every other burst of hiss has a thump under it, which rises little above the rumble."""
        rng = np.random.default_rng(seed)
        time = np.arange(12 * 16_000) / 16_000
        burst = (time % 0.5 < 0.1) * np.exp(-20 * (time % 0.5))
        rumble = np.convolve(rng.normal(0, 0.3, len(time)), np.hanning(60) / 30, "same")
        hiss = rng.normal(0, 0.001, len(time)) * (1 + 30 * burst * rng.uniform(0.3, 1, 24).repeat(8000))
        samples = rumble + hiss + 0.3 * burst * (time % 1 >= 0.5) * np.sin(2 * np.pi * 110 * time)
        return {"array": samples.astype(np.float32), "sampling_rate": 16_000}

    true = [event("thump", n + 0.5, n + 0.6) for n in range(12)]
    found = hf_bsed.from_examples(marked(thumps(0), true[:5]))(thumps(1), threshold=0)
    assert_found(sorted(sorted(found, key=lambda e: -e["score"])[:12], key=lambda e: e["start"]), true)


def test_audio_may_have_any_form(tmp_path):
    audio, events = sweeps(3000, 0.2, RATE, count=4)
    path = write_wav(tmp_path / "a.wav", audio["array"], RATE)
    data = path.read_bytes()
    for form in (path, data, io.BytesIO(data), (RATE, audio["array"]), {"bytes": data}):
        assert_found(hf_bsed.from_examples(marked(form, events[:3]), unlabelled=tmp_path)(path), events)
    bare = audio["array"]
    assert len(hf_bsed.from_examples(marked(bare, events[:3]))(bare)) >= 3


def test_the_folder_holds_no_audio_and_no_path_and_needs_no_torch(tmp_path):
    audio, events = sweeps(3000, 0.2, 16_000)
    path = write_wav(tmp_path / "secret" / "hidden.wav", audio["array"], 16_000)
    examples = marked(str(path), json.loads(json.dumps(events[:5])))
    code = f"""import hf_bsed, sys
hf_bsed.from_examples({examples!r}).save_pretrained({str(tmp_path / "m")!r})
assert not {{"torch", "transformers"}} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True)
    config, card = ((tmp_path / "m" / name).read_text() for name in ("config.json", "README.md"))
    assert not any(word in config + card for word in ("secret", "hidden.wav"))
    assert len(config) < 20_000
    assert "too coarse to play back" in card
    detect = hf_bsed.Detector(tmp_path / "m")
    assert_found(detect(path), events)
    assert pickle.loads(pickle.dumps(detect))(path) == detect(path)


def test_a_push_uploads_the_same_files(rises, tmp_path, monkeypatch):
    class Hub:
        repo_id = commit_url = "me/rises"

        def __init__(self, token): ...

        def create_repo(self, repo_id, private, exist_ok):
            assert private
            return self

        def upload_folder(self, folder_path, **_):
            assert hf_bsed.Detector(folder_path).settings.examples == rises.settings.examples
            return self

    monkeypatch.setattr("hf_bsed.loading.push.HfApi", Hub)
    assert rises.push_to_hub("rises") == "me/rises"


def test_damaged_templates_are_an_error(rises, tmp_path):
    rises.save_pretrained(tmp_path / "m")
    config = json.loads((tmp_path / "m/config.json").read_bytes())
    config["second_stage"]["examples"]["sounds"][0]["right"] = "AAAA"
    (tmp_path / "m/config.json").write_text(json.dumps(config))
    with pytest.raises(hf_bsed.BsedError, match="examples of rise in config.json are damaged"):
        hf_bsed.Detector(tmp_path / "m")


def test_bad_examples_are_named(tmp_path, caplog):
    audio, events = sweeps(3000, 0.2, 16_000)
    good = write_wav(tmp_path / "good.wav", audio["array"], 16_000)
    silent = marked(write_wav(tmp_path / "silent.wav", np.zeros(16_000), 16_000), [event("rise", 0.2, 0.4)])
    odd = marked(
        write_wav(tmp_path / "odd.wav", song([event(HIGH, 1, 1.2)], 3)["array"], RATE), [event("rise", 1, 1.2)]
    )
    with caplog.at_level(logging.WARNING, "hf_bsed"):
        hf_bsed.from_examples([*marked(good, [*events[:4], event("rise", 70, 71)]), *silent, *odd])
    assert "good.wav at 70 s lies after the recording's end" in caplog.text
    assert "silent.wav at 0.2 s is silent" in caplog.text
    assert f"unlike the others of their label: {tmp_path / 'odd.wav'} at 1 s (rise)." in caplog.text
    for examples, cause in (
        (silent, "silent.wav at 0.2 s is silent"),
        ([{"audio": good}], "1 lacks start"),
        ([], "no ex"),
    ):
        with pytest.raises(hf_bsed.BsedError, match=cause):
            hf_bsed.from_examples(examples)


def test_a_refit_reads_no_audio(classifier, windows, monkeypatch):
    (row,) = calls(1, labels=["middle"])
    hf_bsed.from_examples(marked(row["audio"], row["events"][:2]), classifier=classifier)
    monkeypatch.delattr("hf_bsed.fitting.examples.listening._hear")
    assert hf_bsed.from_examples(marked(row["audio"], row["events"]), classifier=classifier).labels == ["middle"]


def test_the_last_window_reaches_back_from_a_recordings_end(classifier):
    buffer = AudioBuffer()
    buffer.add(song([event(HIGH, 1.5, 1.8)], 2.2)["array"], RATE)
    heard = LiveHearing(buffer, hf_bsed.Detector(classifier=classifier).classifier).windows(0, 2.2)
    assert (heard.logits[:, 1] > 0).tolist() == [False, True, True]


@given(st.integers(1, 20), st.floats(-30, 0), st.floats(1, 10))
def test_the_threshold_lies_under_the_examples_and_rises_with_their_number_and_with_other_sounds(count, other, rise):
    def evidence(values):
        return np.outer(values, np.arange(len(Evidence)) == Evidence.ODD_LENGTH)

    def threshold(count, other):
        examples = [evidence([10])] * count
        weights = weighed(evidence([1])[0], examples, examples, evidence([other] * 400), np.ones(400))
        return -weights[Evidence.BIAS] / weights[Evidence.ODD_LENGTH]

    assert threshold(count, other) < threshold(count + 1, other) < threshold(count + 1, other + rise) < 10


def test_false_alarms_alone_correct_a_label_of_examples():
    audio, events = sweeps(3000, 0.2, 16_000)
    first = hf_bsed.from_examples(marked(audio, events[:5]))
    lower, _ = sweeps(2700, 0.2, 16_000, seed=1)
    false_alarms = first(lower)
    second = refitted(first, [checked(lower, "lower", wrong=false_alarms[:3])])
    assert len(false_alarms) == 8
    assert second(lower) == []
    assert_found(second(audio), events)


def test_a_false_alarm_goes_even_if_it_is_much_like_the_examples():
    audio, events = sweeps(3000, 0.2, 16_000)
    first = hf_bsed.from_examples(marked(audio, events[:1]))
    near, _ = sweeps(2900, 0.2, 16_000, count=2, seed=1)
    false_alarms = first(near)
    second = refitted(first, [checked(near, "near", wrong=false_alarms)])
    assert (len(false_alarms), second(near)) == (2, [])
    assert_found(second(audio), events)


def test_false_alarms_alone_correct_a_classifiers_label(classifier):
    base = hf_bsed.Detector(classifier=classifier, unit="part")
    long = [song([event(HIGH, s, s + 0.6) for s in (1, 3, 5)], 7, seed) for seed in range(2)]
    short = calls(1, labels=[HIGH])[0]["audio"]
    model = refitted(base, [checked(long[0], "long", wrong=base(long[0])), checked(short, "short")])
    assert len(base(long[1])) == 3
    assert model(long[1]) == []
    assert model(short) == base(short) != []


def test_a_verdict_on_a_note_leaves_songs_alone(classifier):
    base = hf_bsed.Detector(classifier=classifier, unit="whole")
    notes = [event(HIGH, 1 + 0.2 * n, 1.12 + 0.2 * n) for n in range(8)]
    audio = song(notes, 5)
    assert refitted(base, [checked(audio, "song", wrong=notes[:2])])(audio) == base(audio) != []


def test_right_checks_leave_a_classifiers_label_as_it_is_and_its_windows_are_heard_once(classifier, windows):
    base = hf_bsed.Detector(classifier=classifier, unit="part")
    rows = [checked(row["audio"], str(n), row["events"]) for n, row in enumerate(calls(4))]
    model = refitted(base, rows)
    assert model.settings.example_labels == ["middle"]
    audio = calls(1, 3, [LOW, HIGH])[0]["audio"]
    windows.clear()
    expected = base(audio)
    alone = len(windows)
    assert model(audio) == expected
    assert len(windows) == 2 * alone


@settings(max_examples=50)
@given(st.integers(0, 10_000))
def test_the_best_candidate_stays_whole_and_all_are_apart(seed):
    rng = np.random.default_rng(seed)
    spans = rng.uniform(0, 5, (40, 1)) + [0, 1] * rng.uniform(0.05, 1, (40, 1))
    scores = rng.uniform(size=40)
    rows, apart = best_apart(spans, scores)
    assert (np.diff(apart.ravel()) > 0).all()
    np.testing.assert_array_equal(apart[rows == scores.argmax()][0], spans[scores.argmax()])
