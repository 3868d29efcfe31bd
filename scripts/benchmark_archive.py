"""`hf-bsed detect` on archives: two jobs against one, the driver's time and memory, and a rerun. Needs Linux or macOS.

python scripts/benchmark_archive.py RECORDING [--classifier birdnet] [--quick] [--only jobs|driver]

The archives are links to one recording, which is looped to length. For the driver's figures the workers answer at once
with made-up events, a million in all, so what is measured is everything but the analysis. A rerun is held against the
time that the bundled model would need for a minute in each file.
"""

import argparse
import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

from hf_bsed.archive.records import Record
from hf_bsed.archive.workers import Assignment
from hf_bsed.audio.sources import read_audio
from hf_bsed.audio.wav import encode_wav
from hf_bsed.cli import main as command
from hf_bsed.core.paths import PathLike

RATE = 48_000


class Usage(NamedTuple):
    """Seconds on the clock and of processor time, with and without the workers'; and the driver's peak in MB."""

    clock: float
    in_all: float
    driver: float
    megabytes: float


class MadeUp(Assignment):
    def __call__(self, path: PathLike) -> Record:
        labels, count = self.detector.labels, int(os.environ["EVENTS"])
        values = enumerate(np.random.default_rng().uniform(0.5, 1, count).tolist())
        return Record([{"label": labels[n % 3], "score": v, "start": n / 2, "end": n / 2 + v} for n, v in values], 60.0)


def drive(arguments: list[str]) -> None:
    """Run the command here, and print what this process and its workers used."""
    with contextlib.ExitStack() as stack:
        if "EVENTS" in os.environ:
            stack.enter_context(mock.patch("hf_bsed.archive.runs.Assignment", MadeUp))
        if arguments[-1] == "--cluster":  # the scheduler runs in this process, so its time counts as the driver's
            from distributed import LocalCluster

            local = LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
            arguments = [*arguments, stack.enter_context(local).scheduler_address]
        if command(["detect", *arguments]):
            raise SystemExit(1)
    own, others = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    driver = own.ru_utime + own.ru_stime
    megabytes = own.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print(json.dumps([driver + others.ru_utime + others.ru_stime, driver, megabytes]))


def detect(folder: Path, output: str, *flags: str, events: int | None = None) -> Usage:
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    environment |= {} if events is None else {"EVENTS": str(events)}
    arguments = [sys.executable, __file__, "--drive", str(folder), f"--output={folder}-{output}", *flags]
    began = time.perf_counter()
    result = subprocess.run(arguments, env=environment, capture_output=True, text=True)
    if result.returncode:
        raise SystemExit(result.stderr)
    return Usage(time.perf_counter() - began, *json.loads(result.stdout))


def archive(desk: Path, audio: np.ndarray, count: int, seconds: float) -> Path:
    """A folder for each 1,000 recordings, as a file can have only so many links."""
    folder = Path(tempfile.mkdtemp(dir=desk))
    data = encode_wav(np.resize(audio, round(seconds * RATE)), RATE)
    for number in range(count):
        site = folder / f"site{number // 1000:03}"
        path = site / f"recording_{number:06}.wav"
        if number % 1000:
            path.hardlink_to(site / f"recording_{number // 1000 * 1000:06}.wav")
        else:
            site.mkdir()
            path.write_bytes(data)
    return folder


def compare_jobs(desk: Path, audio: np.ndarray, model: str, flags: list[str], minutes: int) -> None:
    for title, count in (("files of 15 s", 4 * minutes), ("long files", 4)):
        folder = archive(desk, audio, count, 60 * minutes / count)
        one, two = (detect(folder, f"{jobs}.tsv", f"--jobs={jobs}", *flags) for jobs in (1, 2))
        is_same = len({Path(f"{folder}-{jobs}.tsv").read_bytes() for jobs in (1, 2)}) == 1
        print(
            f"{model}, {count} {title}: one job {one.clock:.1f} s on {one.in_all / one.clock:.2f} cores "
            f"({60 * minutes / one.in_all:.0f} times real time); two jobs {one.clock / two.clock:.2f} times as fast, "
            f"for {two.in_all / one.in_all:.2f} times the processor time; {'the same' if is_same else 'ANOTHER'} table",
            flush=True,
        )


def measure_driver(desk: Path, audio: np.ndarray, sizes: list[int], on_dask: int) -> None:
    start = detect(archive(desk, audio, 1, 1), "e.tsv")
    minute = (detect(archive(desk, audio, 40, 60), "e.tsv", "--jobs=1").in_all - start.in_all) / 40
    print(f"One short file: {start.clock:.2f} s. A minute of audio with the bundled model: {minute:.3f} s.")
    for count in sizes:
        folder = archive(desk, audio, count, 1)
        first, again = (detect(folder, "e.tsv", "--jobs=2", events=10**6 // count) for _ in range(2))
        (folder / "site000" / "new.wav").hardlink_to(folder / "site000" / "recording_000000.wav")
        more = detect(folder, "e.tsv", "--jobs=2", events=10)
        print(
            f"{count:,} files, a million events: the driver takes {1000 * first.driver / count:.2f} ms a file and "
            f"{max(first.megabytes, again.megabytes, more.megabytes):.0f} MB. A rerun takes {again.in_all:.1f} s, "
            f"{again.in_all / (minute * count):.2%} of a first run, and {more.in_all:.1f} s with a new file.",
            flush=True,
        )
    few, many = (detect(archive(desk, audio, n, 1), "e.tsv", "--cluster", events=10) for n in (10, 10 + on_dask))
    print(f"On Dask, the driver and the scheduler take {1000 * (many.driver - few.driver) / on_dask:.1f} ms a file.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--classifier", default="birdnet", help="default: birdnet")
    parser.add_argument("--quick", action="store_true", help="a quarter of the audio, and no archive of 100,000 files")
    parser.add_argument("--only", choices=("jobs", "driver"))
    args = parser.parse_args()
    audio = read_audio(args.recording, RATE)
    with tempfile.TemporaryDirectory() as name:
        if args.only != "driver":
            share = 4 if args.quick else 1
            compare_jobs(Path(name), audio, "The bundled model", [], 960 // share)
            compare_jobs(Path(name), audio, "The classifier", ["--classifier", args.classifier], 240 // share)
        if args.only != "jobs":
            measure_driver(
                Path(name), audio, [10_000] if args.quick else [10_000, 100_000], 500 if args.quick else 3000
            )


if __name__ == "__main__":
    drive(sys.argv[2:]) if sys.argv[1:2] == ["--drive"] else main()
