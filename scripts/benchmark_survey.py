"""How well frequency bounds fit, what they cost, and how a summary's time and memory grow. Times are CPU times.

python scripts/benchmark_survey.py bands birds/train.tsv [--seed 1000] [--picture bands.png]
python scripts/benchmark_survey.py boxes spinetail.txt ... [--audio-dir FOLDER] [--picture boxes.png]
python scripts/benchmark_survey.py cost AUDIO_OR_FOLDER... [--model M]
python scripts/benchmark_survey.py summary
python scripts/benchmark_survey.py memory
"""

import argparse
import datetime as dt
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hf_bsed.audio.bands import SURROUNDINGS, band_of
from hf_bsed.audio.folders import audio_files
from hf_bsed.audio.samples import Samples
from hf_bsed.audio.sources import native_rate, read_audio
from hf_bsed.core.events import Event
from hf_bsed.detection.detector import Detector
from hf_bsed.detection.recordings import or_raise
from hf_bsed.labels.reading import read_labels

KINDS = ("pure tone", "warbling tone", "harmonic tone", "sweep", "noise band")
TONE_WIDTH = 100.0  # Hz; a pure tone has no width of its own


class Case(NamedTuple):
    """A recording and one event, with its true `low` and `high`."""

    kind: str
    samples: Samples
    rate: int
    event: Event

    def measured(self) -> Event:
        start, end = self.event["start"], self.event["end"]
        first = max(start - SURROUNDINGS, 0)
        samples = self.samples[round(first * self.rate) : round((end + SURROUNDINGS) * self.rate)]
        low, high = band_of(samples, self.rate, start - first, end - first)
        return {**self.event, "low": low, "high": high}

    def iou(self) -> float:
        lows, highs = ([self.event[key], found[key]] for found in [self.measured()] for key in ("low", "high"))
        return max(min(highs) - max(lows), 0) / (max(highs) - min(lows))


def filtered(samples: np.ndarray, rate: int, low: float, high: float) -> np.ndarray:
    frequencies = np.fft.rfftfreq(len(samples), 1 / rate)
    return np.fft.irfft(np.fft.rfft(samples) * (frequencies >= low) * (frequencies <= high), len(samples))


def sound(kind: str, count: int, rate: int, rng: np.random.Generator) -> tuple[np.ndarray, float, float]:
    """A generated sound with its lowest and highest frequency."""
    low = float(np.exp(rng.uniform(np.log(400), np.log(9000))))
    high, seconds = low + rng.uniform(500, 5000), np.arange(count) / rate
    if kind == "noise band":
        return filtered(rng.normal(size=count), rate, low, high), low, high
    if kind == "pure tone":
        return np.sin(2 * np.pi * low * seconds), low - TONE_WIDTH / 2, low + TONE_WIDTH / 2
    if kind == "harmonic tone":
        low, harmonics = low / 3 + 200, np.arange(1, rng.integers(3, 7))
        return (
            (np.sin(2 * np.pi * low * seconds[:, None] * harmonics) / harmonics**0.5).sum(1),
            low,
            low * harmonics[-1],
        )
    if kind == "warbling tone":
        high = low + rng.uniform(200, 800)
        pitch = (low + high) / 2 + (high - low) / 2 * np.sin(2 * np.pi * rng.uniform(10, 20) * seconds)
    else:
        is_linear, (first, last) = rng.random() < 0.5, rng.permutation([low, high])
        pitch = np.linspace(first, last, count) if is_linear else np.geomspace(first, last, count)
    return np.sin(2 * np.pi * pitch.cumsum() / rate), low, high


def mixtures(table: Path, count: int, seed: int, in_band: bool) -> Iterator[Case]:
    """Sounds 10 dB above the recordings of `table`, birds included: above all their power, or that in the band."""
    rng, names = np.random.default_rng(seed), list(read_labels(table))
    while count:
        path = table.parent / "audio" / rng.choice(names)
        samples, kind = read_audio(path, rate := native_rate(path)), KINDS[count % len(KINDS)]
        length = round(rate * np.exp(rng.uniform(np.log(0.1), np.log(1.5))))
        if len(samples) < length + rate:
            continue
        first, (wave, low, high) = rng.integers(len(samples) - length), sound(kind, length, rate, rng)
        wave *= np.minimum(np.minimum(np.arange(length), np.arange(length)[::-1]) / (0.005 * rate), 1)
        under = samples[first : first + length]
        under += wave * 10**0.5 * (filtered(under, rate, low, high) if in_band else under).std() / wave.std()
        count -= 1
        yield Case(
            kind, samples, rate, {"start": first / rate, "end": (first + length) / rate, "low": low, "high": high}
        )


def drawn_boxes(files: Sequence[Path], folders: Sequence[Path]) -> Iterator[Case]:
    """The boxes of label files that have their audio beside them, or in one of `folders`."""
    for file in files:
        for name, events in read_labels(file, further=True).items():
            path = next(path for folder in (file.parent, *folders) for path in folder.rglob(name))
            samples = read_audio(path, rate := native_rate(path))
            yield from (Case(event["label"], samples, rate, event) for event in events if "high" in event)


def print_fit(title: str, cases: Sequence[Case]) -> None:
    ious, kinds = np.array([case.iou() for case in cases]), np.array([case.kind for case in cases])
    print(f"{title}: median IoU {np.median(ious):.2f} of {len(ious)}; {np.mean(ious >= 0.5):.0%} reach 0.5")
    for kind in np.unique(kinds):
        print(f"  {kind}: {np.median(ious[kinds == kind]):.2f} of {sum(kinds == kind)}")


def draw(cases: Sequence[Case], path: Path) -> None:
    """True boxes in white and measured ones in green."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    figure = Figure(figsize=(18, 11), layout="constrained")
    for axes, case in zip(figure.subplots(4, 5).flat, cases, strict=False):
        axes.specgram(
            case.samples + np.random.default_rng(0).normal(0, 1e-9, len(case.samples)),
            NFFT=512,
            Fs=case.rate,
            noverlap=384,
            cmap="magma",
            vmin=-125,
        )
        start, end = case.event["start"], case.event["end"]
        for box, colour, margin in ((case.event, "white", 0.03), (case.measured(), "lime", 0)):
            size = end - start + 2 * margin, box["high"] - box["low"]
            axes.add_patch(Rectangle((start - margin, box["low"]), *size, fill=False, color=colour))
        axes.set(xlim=(start - 0.5, end + 0.5), title=f"{case.kind}: {case.iou():.2f}")
    figure.savefig(path)


def print_cost(paths: Sequence[Path], model: str | None) -> None:
    files = [file for path in paths for file in (audio_files(path) if path.is_dir() else [path])]
    plain, best = Detector(model), [np.inf, np.inf]
    for _ in range(3):
        for index, detector in enumerate((plain, plain.with_options(frequencies=True))):
            began = time.process_time()
            results = list(map(or_raise, detector.detect(files)))
            best[index] = min(best[index], time.process_time() - began)
    minutes, count = sum(r.duration for r in results) / 60, sum(len(r.events) for r in results)
    print(f"{minutes:.0f} minutes, {count} events: bounds add {best[1] / best[0] - 1:.0%} to {best[0]:.1f} s")


def summary_seconds(count: int) -> float:
    """The whole command on `count` events of 20 labels, in 2,000 recordings at 4 sites."""
    rng, first = np.random.default_rng(0), dt.datetime(2024, 5, 1, 0, 30)
    names = [f"site{i % 4}/{first + dt.timedelta(hours=i // 4):%Y%m%d_%H%M%S}.wav" for i in range(2000)]
    rows = zip(
        np.sort(rng.integers(2000, size=count)), rng.uniform(0, 3590, count), rng.integers(20, size=count), strict=True
    )
    with tempfile.TemporaryDirectory() as folder:
        lines = (f"{names[i]}\t{start:.3f}\t{start + 1.5:.3f}\tbird {label}\t0.9\n" for i, start, label in rows)
        Path(folder, "events.tsv").write_text("filename\tonset\toffset\tevent_label\tscore\n" + "".join(lines))
        Path(folder, "lengths.tsv").write_text("filename\tduration\n" + "".join(f"{name}\t3600\n" for name in names))
        command, began = ["summary", f"{folder}/events.tsv", "--durations", f"{folder}/lengths.tsv"], os.times()
        subprocess.run([sys.executable, "-m", "hf_bsed", *command], stdout=subprocess.DEVNULL, check=True)
        return sum(os.times()[2:4]) - sum(began[2:4])


def summary_megabytes(num_files: int, num_labels: int) -> float:
    """The peak memory of `summary --per file --output`, with an event in each recording and of each label."""
    with tempfile.TemporaryDirectory() as folder:
        lines = (f"{i % num_files}.wav\t1\t2\tbird {i % num_labels}\t0.9\n" for i in range(max(num_files, num_labels)))
        Path(folder, "events.tsv").write_text("filename\tonset\toffset\tevent_label\tscore\n" + "".join(lines))
        lengths = "".join(f"{i}.wav\t60\n" for i in range(num_files))
        Path(folder, "lengths.tsv").write_text("filename\tduration\n" + lengths)
        command = ["summary", f"{folder}/events.tsv", "--per=file", f"--durations={folder}/lengths.tsv"]
        process = subprocess.Popen([sys.executable, "-m", "hf_bsed", *command, f"--output={folder}/summary.tsv"])
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit("summary failed")
        return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["bands", "boxes", "cost", "summary", "memory"])
    parser.add_argument("paths", type=Path, nargs="*")
    parser.add_argument("--seed", type=int, default=1000, help="the settings were chosen on seeds below 10")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--audio-dir", type=Path, action="append", default=[])
    parser.add_argument("--model")
    parser.add_argument("--picture", type=Path)
    args, cases = parser.parse_args(), []
    if args.what == "bands":
        for in_band, title in ((True, "10 dB above the background in the band"), (False, "10 dB above all of it")):
            print_fit(title, cases := list(mixtures(args.paths[0], args.count, args.seed, in_band)))
    elif args.what == "boxes":
        print_fit("Drawn by people", cases := list(drawn_boxes(args.paths, args.audio_dir)))
    elif args.what == "cost":
        print_cost(args.paths, args.model)
    elif args.what == "memory":
        for files, labels in ((2000, 300), (20_000, 300), (2000, 3000)):
            print(f"{files} recordings and {labels} labels: {summary_megabytes(files, labels):.0f} MB")
    else:
        few, many = summary_seconds(100_000), summary_seconds(1_000_000)
        print(f"A million events take {many / few:.1f} times as long as 100,000 ({many:.1f} s against {few:.1f} s)")
    if args.picture:
        draw(cases[:: max(len(cases) // 20, 1)] if args.what == "boxes" else cases, args.picture)


if __name__ == "__main__":
    main()
