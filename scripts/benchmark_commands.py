"""Whole processes, each against `python -c "from transformers import pipeline"` in the same run. Needs Linux or macOS.

python scripts/benchmark_commands.py [--rounds 5] [--files 3000]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import wave
from pathlib import Path

PEER = ["-c", "from transformers import pipeline"]


def measure(arguments: list[str]) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of processor time, and peak memory in MB."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: python {' '.join(arguments)}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes


def write_noise(path: Path, seconds: int) -> None:
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, 44_100, 0, "NONE", ""))
        for _ in range(seconds):
            file.writeframes(os.urandom(2 * 44_100))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--files", type=int, default=3000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        (labels := Path(name, "a.txt")).write_text("1\t2\twren\n")
        commands = {
            "--help": ["--help"],
            "labels FILE": ["labels", str(labels)],
            "detect --example": ["detect", "--example"],
        }
        runs = {"peer": PEER} | {title: ["-m", "hf_bsed", *own] for title, own in commands.items()}
        rounds = [{title: measure(own) for title, own in runs.items()} for _ in range(1 + args.rounds)][1:]
        for title in runs:
            ratio = statistics.median(own[title][0] / own["peer"][0] for own in rounds)
            seconds, _, memory = map(statistics.median, zip(*(own[title] for own in rounds), strict=True))
            print(f"{title}: {ratio:.2f} x ({seconds:.2f} s), {memory:.0f} MB")

        (folder := Path(name, "short")).mkdir()
        for number in range(args.files):
            write_noise(folder / f"{number}.wav", 1)
        write_noise(long := Path(name, "long.wav"), args.files)
        short, whole = (measure(["-m", "hf_bsed", "detect", str(path)])[1] for path in (folder, long))
        print(f"{args.files} files of a second: {short / whole:.1f} x the CPU time of one file as long ({short:.1f} s)")


if __name__ == "__main__":
    main()
