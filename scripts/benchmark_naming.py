"""The time of `--model birdnet` against BirdNET alone on every 3 s, and the birds that it finds where there are none.

    OMP_NUM_THREADS=1 python scripts/benchmark_naming.py birds/test.tsv clips/clips.tsv

Both sides read the same files, and take turns; the best round counts. Times are processor times.
"""

import argparse
import random
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import hf_bsed
from hf_bsed.audio.samples import Samples
from hf_bsed.audio.sources import read_audio
from hf_bsed.audio.wav import encode_wav
from hf_bsed.classifiers.loading import load_classifier
from hf_bsed.detection.detector import Detector
from hf_bsed.detection.recordings import or_raise
from hf_bsed.labels.rows import read_records

RATE = 48_000
NOISES = ("wind", "rain", "engine", "speech")


def alone(files: list[Path]) -> Counter[str]:
    """BirdNET's windows that reach its usual confidence of 0.25."""
    birdnet = load_classifier("birdnet")
    found = Counter[str]()
    for file in files:
        samples = read_audio(file, RATE)
        for window in np.pad(samples, (0, -len(samples) % birdnet.num_samples)).reshape(-1, birdnet.num_samples):
            found.update(
                birdnet.description.labels[i] for i in np.flatnonzero(birdnet.run(window[None]).probabilities >= 0.25)
            )
    return found


def two_stages(files: list[Path]) -> Counter[str]:
    return Counter(e["label"] for result in Detector("birdnet").detect(files) for e in or_raise(result).events)


def ratio(files: list[Path], rounds: int = 2) -> str:
    best = [np.inf, np.inf]
    for _ in range(rounds):
        for side, run in enumerate((two_stages, alone)):
            began = time.process_time()
            run(files)
            best[side] = min(best[side], time.process_time() - began)
    return f"{best[0] / best[1]:.2f} × ({best[0]:.1f} s against {best[1]:.1f} s)"


def noises(table: Path) -> dict[str, Samples]:
    """Two and a half minutes of each, from clips that the finder was not trained on, as far as there are enough."""
    records = list(read_records(table, ("filename", "label")))
    random.Random(0).shuffle(records)
    records.sort(key=lambda record: record["licence"] in ("CC0", "CC-BY", "CC-BY-4.0"))
    sounds = {}
    for kind in NOISES:
        prefix = "librispeech/" if kind == "speech" else "esc50/"
        chosen = [r for r in records if r["filename"].startswith(prefix) and (kind in ("speech", r["source_label"]))]
        clips = [read_audio(table.parent / "audio" / record["filename"], RATE) for record in chosen[:40]]
        sounds[kind] = np.concatenate(clips)[: 150 * RATE]
    return sounds


def sparse(files: list[Path]) -> Samples:
    """Twelve recordings with calls, each followed by nine times as much steady noise."""
    rng = np.random.default_rng(0)
    pieces = []
    for file in files[:12]:
        samples = read_audio(file, RATE)
        pieces += [samples, rng.normal(0, np.median(np.abs(samples)), 9 * len(samples)).astype(np.float32)]
    return np.concatenate(pieces)


def birds_among(found: Counter[str]) -> Counter[str]:
    """Its other animals count too. A label such as `Engine_Engine` does not."""
    return Counter({label: count for label, count in found.items() if len(set(label.split("_"))) == 2})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("birds", type=Path)
    parser.add_argument("clips", type=Path)
    args = parser.parse_args()
    labelled = {args.birds.parent / "audio" / name: events for name, events in hf_bsed.read_labels(args.birds).items()}
    print("Birds:", ratio(list(labelled)))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "long.wav")
        file.write_bytes(encode_wav(sparse([path for path, events in labelled.items() if events]), RATE))
        print("A tenth with calls:", ratio([file]))
        for kind, samples in noises(args.clips).items():
            file.write_bytes(encode_wav(samples, RATE))
            ours, theirs = (birds_among(run([file])) for run in (two_stages, alone))
            print(f"{kind}, {len(samples) / RATE:.0f} s: {ours.total()} calls {dict(ours)}")
            print(f"  BirdNET alone: {theirs.total()} windows {dict(theirs)}")


if __name__ == "__main__":
    main()
