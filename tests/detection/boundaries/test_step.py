"""The step, with the bundled network and a classifier that knows whistles by their pitch."""

import itertools
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

from hf_bsed.audio.buffer import AudioBuffer
from hf_bsed.core.bundled import BOUNDARY_MODEL
from hf_bsed.detection.boundaries.grid import Grid
from hf_bsed.detection.boundaries.network import onnx_network
from hf_bsed.detection.boundaries.step import ClassifierEvents

pytest.importorskip("onnxruntime")

RATE = 25_600
PITCHES = {"owl": 400, "tit": 4000, "crest": 11_000}


class ByPitch:
    """`floor` is the probability of a label that does not sound."""

    def __init__(self, seconds=3.0, floor=0.0005, ceiling=0.9):
        self.description = SimpleNamespace(labels=list(PITCHES), sampling_rate=RATE)
        self.num_samples = round(seconds * RATE)
        self.floor, self.ceiling = floor, ceiling
        self.num_windows = 0

    def run(self, windows):
        self.num_windows += len(windows)
        power = np.abs(np.fft.rfft(windows)) ** 2 / self.num_samples
        hertz = np.fft.rfftfreq(self.num_samples, 1 / RATE)
        levels = np.stack([power[:, abs(hertz / pitch - 1) < 0.05].mean(1) for pitch in PITCHES.values()], axis=1)
        return SimpleNamespace(probabilities=np.where(levels > 2e-4, self.ceiling, self.floor).astype(np.float32))


def recording(seconds, notes=(), seed=0):
    time = np.arange(round(seconds * RATE)) / RATE
    samples = np.random.default_rng(seed).normal(0, 0.005, len(time))
    for label, start, end in notes:
        span = slice(int(start * RATE), int(end * RATE))
        envelope = (np.minimum(time[span] - start, end - time[span]) / 0.01).clip(0, 1)
        samples[span] += (
            0.1 * envelope * np.sin(2 * np.pi * PITCHES[label] * (time[span] + np.sin(40 * time[span]) / 2e3))
        )
    return samples.astype(np.float32)


def song(label, start, count=6):
    return [(label, start + 0.25 * index, start + 0.25 * index + 0.13) for index in range(count)]


@pytest.fixture(scope="module")
def network():
    return onnx_network(BOUNDARY_MODEL)


def detect(network, samples, classifier=None, **options):
    buffer = AudioBuffer()
    buffer.add(samples, RATE)
    return ClassifierEvents(Grid(classifier or ByPitch(), buffer), network, buffer, **options).advance(is_last=True)


def sure(events):
    return [event for event in events if event["score"] >= 0.5]


def times(events):
    return np.array([(event["start"], event["end"]) for event in events])


@pytest.mark.parametrize(("label", "window"), [("tit", 0.975), ("owl", 2), ("crest", 3), ("tit", 5), ("tit", 30)])
def test_a_song_is_one_whole_with_its_notes_as_parts(network, label, window):
    samples = recording(14, song(label, 8.2))  # which crosses from one stretch into the next
    (whole,) = sure(detect(network, samples, ByPitch(window)))
    assert (whole["label"], whole["parts"], whole["classifier_score"]) == (label, 6, pytest.approx(0.9))
    assert times([whole]) == pytest.approx(np.array([(8.2, 9.58)]), abs=0.06)
    parts = sure(detect(network, samples, ByPitch(window), unit="part"))
    assert times(parts) == pytest.approx(np.array([note[1:] for note in song(label, 8.2)]), abs=0.04)


def test_two_birds_in_one_window_are_told_apart_by_two_further_windows(network):
    classifier = ByPitch()
    events = sure(detect(network, recording(9, song("tit", 3.1, 5) + song("owl", 4.7, 5)), classifier))
    assert [event["label"] for event in events] == ["tit", "owl"]
    assert times(events) == pytest.approx(np.array([(3.1, 4.23), (4.7, 5.83)]), abs=0.1)
    assert classifier.num_windows == 5


def test_one_bird_needs_only_the_plain_windows(network):
    classifier = ByPitch()
    detect(network, recording(20, song("tit", 4)), classifier)
    assert classifier.num_windows == 7


def test_a_long_sound_is_one_event(network):
    samples = recording(45, [("owl", 4, 38)])
    assert times(sure(detect(network, samples, ByPitch(0.975)))) == pytest.approx(np.array([(4, 38)]), abs=0.2)


def test_a_reported_window_in_which_nothing_can_be_timed_keeps_its_span():
    def deaf(power, windows, logits):
        shape = (len(logits), len(power) // 2, 2)
        return np.zeros(shape, np.float32), np.zeros((*shape, 2), np.float32)

    (event,) = detect(deaf, recording(14, song("tit", 8.2)), ByPitch(ceiling=0.25))
    assert (event["start"], event["end"], event["parts"]) == (6, 12, 1)
    assert event["score"] >= 0.5


def test_what_the_classifier_doubts_is_not_reported(network):
    events = detect(network, recording(9, song("tit", 3.5)), ByPitch(ceiling=0.1))
    assert events
    assert not sure(events)


def test_only_sought_labels_have_events(network):
    samples = recording(9, song("tit", 1) + song("owl", 6))
    assert {event["label"] for event in detect(network, samples, sought=np.array([True, False, True]))} == {"owl"}


@pytest.mark.parametrize("seconds", [0.005, 0.05, 3, 9, 12])
def test_silence_of_any_length_has_finite_events_within_it(network, seconds):
    events = detect(network, np.zeros(round(seconds * RATE), np.float32), ByPitch(floor=0.3))
    assert {event["label"] for event in events} == set(PITCHES)
    assert all(0 <= event["start"] < event["end"] <= seconds and 0 <= event["score"] <= 1 for event in events)


@pytest.mark.parametrize("seed", range(4))
def test_events_depend_neither_on_the_pushes_nor_on_the_lowest_score(network, seed):
    rng = np.random.default_rng(seed)
    notes = [note for _ in range(9) for note in song(rng.choice(list(PITCHES)), rng.uniform(0, 28), rng.integers(1, 9))]
    samples = recording(rng.uniform(30, 33), notes, seed)
    classifier, unit = ByPitch([0.975, 2, 3, 5][seed], floor=0.02), ["part", "whole"][seed % 2]
    expected = detect(network, samples, classifier, unit=unit)
    for label in PITCHES:
        own = [event for event in expected if event["label"] == label]
        assert all(earlier["end"] <= later["start"] for earlier, later in itertools.pairwise(own))

    buffer = AudioBuffer()
    step = ClassifierEvents(Grid(classifier, buffer), network, buffer, unit=unit, lowest_score=0.5)
    blocks = np.split(samples, np.sort(rng.integers(len(samples), size=60)))
    found = []
    for number, block in enumerate(blocks, 1):
        settled, heard = step.settled, buffer.end
        buffer.add(block, RATE)
        events = step.advance(is_last=number == len(blocks))
        assert all(event["start"] >= settled and heard <= event["end"] + step.delay for event in events)
        found += events
        buffer.forget(step.needed_from)
    assert step.delay < 12.01
    assert len(found) < len(expected)
    found.sort(key=lambda event: (event["start"], event["end"], event["label"]))
    assert sure(found) == [pytest.approx(event, abs=1e-4) for event in sure(expected)]


def test_memory_does_not_grow(network):
    block = recording(9, song("tit", 3.1) + song("owl", 4))
    buffer = AudioBuffer()
    step = ClassifierEvents(Grid(ByPitch(), buffer), network, buffer)
    sizes = []
    tracemalloc.start()
    for _ in range(14):
        buffer.add(block, RATE)
        step.advance()
        buffer.forget(step.needed_from)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < sizes[4] + 50_000
