"""The accuracy of BirdNET and YAMNet with the boundary network, beside that of each classifier's plain windows.

    python scripts/benchmark_classifiers.py DATA --scenes scenes/test.tsv --species birds_species.tsv

DATA holds the sets `songs`, `night`, `birds`, `coughs` and `web`. With `--split train`, the birds' and the coughs'
training files take the place of their tests, and the scenes and the web clips are left out: choose settings on that.
"""

import argparse
import functools
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from corpus.inputs import read_table

import hf_bsed
from hf_bsed.audio.buffer import AudioBuffer
from hf_bsed.audio.samples import Samples
from hf_bsed.audio.sources import read_audio
from hf_bsed.classifiers.kinds import Unit
from hf_bsed.classifiers.loading import load_classifier
from hf_bsed.classifiers.protocol import Classifier
from hf_bsed.core.events import Event, merge_events
from hf_bsed.detection.backends import boundary_network
from hf_bsed.detection.boundaries.step import ClassifierEvents
from hf_bsed.evaluation.metrics.comparison import Comparison, Output
from hf_bsed.evaluation.metrics.ranking import average_precision
from hf_bsed.labels.scores import FrameScores

SEGMENT = 3.0
#: YAMNet's names for the sets' labels, where they differ.
YAMNET_NAMES = {"Glass shatter": "Shatter", "Vehicle horn, car horn, honking, toot": "Vehicle horn, car horn, honking"}
Results = list[list[Event]]
Row = tuple[str, float, float]


def detect(classifier: Classifier, samples: Samples, unit: Unit) -> list[Event]:
    """All events, whatever their score, of audio at the classifier's rate."""
    buffer = AudioBuffer()
    buffer.add(samples, classifier.description.sampling_rate)
    return ClassifierEvents(classifier, boundary_network(), buffer, unit=unit).advance(is_last=True)


def plain_windows(classifier: Classifier, samples: Samples) -> np.ndarray:
    """The classifier alone: probabilities, `(num_windows, num_labels)`."""
    windows = np.pad(samples, (0, -len(samples) % classifier.num_samples)).reshape(-1, classifier.num_samples)
    return classifier.run(windows).probabilities


class Heard(NamedTuple):
    """One recording: its true events, ours, and the classifier's plain windows."""

    duration: float
    true: list[Event]
    events: list[Event]
    windows: FrameScores

    def window_events(self, labels: set[str]) -> list[Event]:
        edges, names, scores = self.windows.edges, self.windows.labels, self.windows.scores
        return [
            {"label": label, "start": edges[row], "end": edges[row + 1] - 1e-4, "score": float(score)}
            for label in labels & set(names)
            for row, score in enumerate(scores[:, names.index(label)])
        ]


def hear(classifier: Classifier, samples: Samples, true: list[Event], unit: Unit) -> Heard:
    rate = classifier.description.sampling_rate
    scores = plain_windows(classifier, samples)
    edges = np.minimum(np.arange(len(scores) + 1) * classifier.num_samples, len(samples)) / rate
    windows = FrameScores(edges=edges, scores=scores, labels=classifier.description.labels)
    return Heard(len(samples) / rate, true, detect(classifier, samples, unit), windows)


def recordings(classifier: Classifier, table: Path, names: Mapping[str, str]) -> Iterator[tuple[Samples, list[Event]]]:
    for file, events in hf_bsed.read_labels(table).items():
        samples = read_audio(table.parent / "audio" / file, classifier.description.sampling_rate)
        yield samples, merge_events({**event, "label": names.get(event["label"], event["label"])} for event in events)


def compare(heard: list[Heard], results: Results) -> Comparison:
    return Comparison([h.true for h in heard], [Output(h.duration, e) for h, e in zip(heard, results, strict=True)])


def labels_of(heard: list[Heard]) -> set[str]:
    return {event["label"] for each in heard for event in each.true}


def both(measure: Callable[[list[Heard], Results], float], heard: list[Heard]) -> tuple[float, float]:
    """Ours, and the classifier's alone."""
    labels = labels_of(heard)
    return measure(heard, [h.events for h in heard]), measure(heard, [h.window_events(labels) for h in heard])


def event_map(heard: list[Heard], results: Results) -> float:
    return float(np.mean([row["average_precision"] for row in compare(heard, results).rankings()]))


def overlapping(events: list[Event], label: str, start: float, end: float) -> list[Event]:
    return [event for event in events if event["label"] == label and event["start"] < end and event["end"] > start]


def segment_map(heard: list[Heard], results: Results, length: float = SEGMENT) -> float:
    """A segment is true if a true event reaches into it, and has the best score of the events that do."""
    precisions = []
    for label in labels_of(heard):
        scores, truths = [], []
        for each, events in zip(heard, results, strict=True):
            own = [event for event in events if event["label"] == label]
            for start in np.arange(math.ceil(each.duration / length)) * length:
                scores.append(max((e["score"] for e in overlapping(own, label, start, start + length)), default=0))
                truths.append(bool(overlapping(each.true, label, start, start + length)))
        precisions.append(average_precision(np.array(scores), np.array(truths), sum(truths)))
    return float(np.mean(precisions))


def psds1(heard: list[Heard]) -> tuple[float, float]:
    """The classifier's windows count as frame scores, so that neighbours join."""
    alone = Comparison([h.true for h in heard], [Output(h.duration, [], h.windows) for h in heard])
    ours = compare(heard, [h.events for h in heard])
    return float(np.mean(list(ours.psds1().values()))), float(np.mean(list(alone.psds1().values())))


def reported(events: list[Event], threshold: float = 0.5) -> list[Event]:
    return [event for event in events if event["score"] >= threshold]


def events_per_song(heard: list[Heard]) -> tuple[float, float]:
    """Of the events that overlap a song, how many there are for each song that has any."""

    def ratio(results: Results) -> float:
        pairs = list(zip((h.true for h in heard), results, strict=True))
        hits = sum(bool(overlapping(true, e["label"], e["start"], e["end"])) for true, found in pairs for e in found)
        return hits / sum(
            bool(overlapping(found, e["label"], e["start"], e["end"])) for true, found in pairs for e in true
        )

    labels = labels_of(heard)
    return ratio([reported(h.events) for h in heard]), ratio([reported(h.window_events(labels), 0.25) for h in heard])


def coverage(heard: list[Heard], least: float) -> float:
    """The share of plain windows of at least this probability that have an event of their label."""
    covered = [
        bool(overlapping(reported(h.events), h.windows.labels[label], *h.windows.edges[row : row + 2]))
        for h in heard
        for row, label in np.argwhere(h.windows.scores >= least)
    ]
    return float(np.mean(covered))


def unheard(heard: list[Heard]) -> float:
    """The share of the species reported for a recording to which its plain windows never give 0.03."""
    highest = [
        h.windows.scores[:, h.windows.labels.index(label)].max()
        for h in heard
        for label in {event["label"] for event in reported(h.events)}
    ]
    return float(np.mean(np.array(highest) < 0.03))


def pairs(classifier: Classifier, sources: list[tuple[Samples, list[Event]]], count: int = 60) -> Iterator[Heard]:
    """Two birds of 1.3 s, each of which the classifier knows alone, in the middle one of three quiet windows."""
    rate = classifier.description.sampling_rate
    size = int(1.3 * rate)
    ramp = np.minimum(np.minimum(np.arange(size), np.arange(size)[::-1]) / (0.02 * rate), 1)
    rng = np.random.default_rng(0)

    def scene(*birds: tuple[str, Samples]) -> tuple[Samples, list[Event]]:
        samples = rng.normal(0, 0.002, 9 * rate).astype(np.float32)
        true = []
        for start, (label, excerpt) in zip((3.1, 4.6), birds, strict=False):
            samples[int(start * rate) :][:size] += 0.03 * excerpt / excerpt.std() * ramp
            true.append({"label": label, "start": start, "end": start + 1.3})
        return samples, true

    known: dict[str, list[Samples]] = {}
    for samples, true in sources:
        if (
            len({event["label"] for event in true}) == 1
            and len(excerpt := samples[int(true[0]["start"] * rate) :]) > size
        ):
            label = true[0]["label"]
            alone = plain_windows(classifier, scene((label, excerpt[:size]))[0][3 * rate : 6 * rate])
            if alone[0, classifier.description.labels.index(label)] >= 0.5:
                known.setdefault(label, []).append(excerpt[:size])
    for _ in range(count):
        labels = rng.choice(sorted(known), 2, replace=False).tolist()
        yield hear(classifier, *scene(*((k, known[k][rng.integers(len(known[k]))]) for k in labels)), "whole")


def told_apart(heard: list[Heard], results: Results) -> float:
    """The share of pairs in which each bird has events, and these lie mostly where it sings."""

    def is_named(bird: Event, events: list[Event]) -> bool:
        own = overlapping(events, bird["label"], 0, math.inf)
        inside = sum(max(min(e["end"], bird["end"]) - max(e["start"], bird["start"]), 0) for e in own)
        return inside > 0.5 * sum(e["end"] - e["start"] for e in own)

    named = [all(is_named(bird, reported(events)) for bird in h.true) for h, events in zip(heard, results, strict=True)]
    return float(np.mean(named))


def birdnet_rows(classifier: Classifier, data: Path, species: Path, split: str) -> Iterator[Row]:
    names = {label.split("_")[0]: label for label in classifier.description.labels}
    names |= {row["event_label"]: names[row["species"]] for row in read_table(species)}
    sets: list[tuple[str, Unit]] = [("songs/events", "whole"), ("night/events", "part"), (f"birds/{split}", "part")]
    wholes = []
    sources = []
    for name, unit in sets:
        own = list(recordings(classifier, data / f"{name}.tsv", names))
        heard = [hear(classifier, *recording, unit) for recording in own]
        yield f"{name}: event mAP of {unit}s", *both(event_map, heard)
        yield f"{name}: mAP of 3 s segments, from {unit}s", *both(segment_map, heard)
        if unit == "whole":
            yield f"{name}: events for each song found", *events_per_song(heard)
        else:
            heard = [hear(classifier, *recording, "whole") for recording in own]
            yield f"{name}: mAP of 3 s segments, from wholes", *both(segment_map, heard)
        wholes += heard
        sources += own
    for least in (0.5, 0.25):
        yield f"Windows of {least} or more that have an event", coverage(wholes, least), 1
    yield "Species reported that the windows never give 0.03", unheard(wholes), 0
    yield "Two birds in a window, each under its name", *both(told_apart, list(pairs(classifier, sources)))


def yamnet_rows(classifier: Classifier, data: Path, scenes: Path, split: str) -> Iterator[Row]:
    tests = [scenes, data / "web/events.tsv"] if split == "test" else []
    for table in [data / f"coughs/{split}.tsv", *tests]:
        heard = [hear(classifier, *recording, "part") for recording in recordings(classifier, table, YAMNET_NAMES)]
        yield f"{table.parent.name}/{table.stem}: PSDS1", *psds1(heard)
        yield f"{table.parent.name}/{table.stem}: clip mAP", *both(functools.partial(segment_map, length=1e6), heard)
    if split == "test":
        tags: dict[str, list[Event]] = {}
        for row in read_table(data / "web/tags.tsv"):
            tag = [{"label": row["event_label"], "start": 0.0, "end": 1.0}] if row["event_label"] else []
            tags[row["filename"]] = tags.get(row["filename"], []) + tag
        rate = classifier.description.sampling_rate
        heard = [hear(classifier, read_audio(data / "web/audio" / f, rate), true, "part") for f, true in tags.items()]
        yield "web/tags: clip mAP", *both(functools.partial(segment_map, length=1e6), heard)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--scenes", type=Path, required=True)
    parser.add_argument("--species", type=Path, required=True, help="the species of each label of `birds`")
    parser.add_argument("--split", choices=("train", "test"), default="test")
    parser.add_argument("--birdnet", default="birdnet")
    parser.add_argument("--yamnet", default="yamnet")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Measure | With boundaries | Classifier alone |\n| --- | ---: | ---: |")
    for rows in (
        birdnet_rows(load_classifier(args.birdnet), args.data, args.species, args.split),
        yamnet_rows(load_classifier(args.yamnet), args.data, args.scenes, args.split),
    ):
        for measure, ours, alone in rows:
            print(f"| {measure} | {ours:.3f} | {alone:.3f} |", flush=True)


if __name__ == "__main__":
    main()
