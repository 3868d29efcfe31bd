"""How well `detect --detections` times BirdNET's rows, and what share of BirdNET's processor time that takes.

python scripts/benchmark_detections.py BirdNET.tflite songs/events.tsv TABLES [--unit part]

TABLES is a new folder for BirdNET's rows of 0.1 and more, as BirdNET-Analyzer writes them. A second run reuses them.
"""

import argparse
import csv
import time
from pathlib import Path

import numpy as np

import hf_bsed
from hf_bsed.audio.folders import recordings_in
from hf_bsed.audio.sources import read_audio
from hf_bsed.classifiers.litert import Network
from hf_bsed.classifiers.loading import load_classifier
from hf_bsed.classifiers.results import ResultTables
from hf_bsed.detection.recordings import or_raise
from hf_bsed.evaluation.metrics.comparison import Comparison, Output

RATE = 48_000
WINDOW = 3
LEAST = 0.1
HEADER = ("Start (s)", "End (s)", "Scientific name", "Common name", "Confidence", "File")


def write_tables(model: Path, audio: Path, tables: Path) -> float:
    """Run BirdNET on the plain interpreter, as its makers do. Returns the processor time that this took."""
    labels = load_classifier(model).stated.labels
    began = time.process_time()
    network = Network(model.read_bytes())
    for file in recordings_in(audio):
        samples = read_audio(file, RATE)
        windows = np.pad(samples, (0, -len(samples) % (WINDOW * RATE))).reshape(-1, 1, WINDOW * RATE)
        scores = 1 / (1 + np.exp(-np.stack([network(window)[0][0] for window in windows]).clip(-15, 15)))
        table = tables / file.relative_to(audio).with_suffix(".BirdNET.results.csv")
        table.parent.mkdir(parents=True, exist_ok=True)
        with table.open("w", newline="", encoding="utf-8") as text:
            writer = csv.writer(text)
            writer.writerow(HEADER)
            for index, label in np.argwhere(scores >= LEAST).tolist():
                span = WINDOW * index, min(WINDOW * (index + 1), round(len(samples) / RATE, 2))
                writer.writerow([*span, *labels[label].split("_"), f"{scores[index, label]:.4f}", file.absolute()])
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("model", "labels", "tables"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--unit", choices=("whole", "part"))
    args = parser.parse_args()
    audio = args.labels.parent / "audio"
    birdnet_seconds = None if args.tables.exists() else write_tables(args.model, audio, args.tables)
    truth = hf_bsed.read_labels(args.labels)
    rows = ResultTables(args.tables).in_folder(audio).with_silent
    seconds = {}
    for threshold in (None, 0):
        began = time.process_time()
        detector = hf_bsed.Detector(detections=args.tables, threshold=threshold, unit=args.unit)
        results = dict(zip(rows, map(or_raise, detector.detect(audio / name for name in rows)), strict=True))
        seconds[threshold] = time.process_time() - began

    def event_map(found: dict[str, list[dict]]) -> float:
        species = {event["label"] for events in truth.values() for event in events}
        named = ([e | {"label": e["label"].split("_")[0]} for e in found[name]] for name in truth)
        outputs = [
            Output(results[name].duration, [event for event in events if event["label"] in species])
            for name, events in zip(truth, named, strict=True)
        ]
        return float(np.mean([r["average_precision"] for r in Comparison(list(truth.values()), outputs).rankings()]))

    before, after = event_map(rows), event_map({name: result.events for name, result in results.items()})
    print(f"Event mAP: the rows {before:.3f}, timed {after:.3f}, which is {after / before:.2f} times as much")
    print(f"Processor time: {seconds[None]:.1f} s, and {seconds[0]:.1f} s at a threshold of 0")
    if birdnet_seconds:
        print(f"BirdNET took {birdnet_seconds:.1f} s, of which that is {seconds[None] / birdnet_seconds:.2f}")


if __name__ == "__main__":
    main()
