"""The whole of `hf-bsed detect` with BirdNET against the plain interpreter, in processor time on one thread.

python scripts/benchmark_birdnet_command.py BirdNET_GLOBAL_6K_V2.4_Model_FP32.tflite birds/audio
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from hf_bsed.audio.samples import Samples
from hf_bsed.audio.sources import read_audio
from hf_bsed.audio.wav import encode_wav

RATE = 44_100
CLIP_MINUTES = 1 / 12


def seconds(*command: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    env = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, *map(str, command)], env=env, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compare(title: str, model: Path, folder: Path) -> None:
    ours = seconds("-m", "hf_bsed", "detect", folder, "--classifier", model)
    theirs = seconds(Path(__file__).with_name("birdnet_peer.py"), model, folder)
    print(f"{title}: {theirs / ours:.2f} x its speed ({ours:.1f} s against {theirs:.1f} s)", flush=True)


def with_pauses(clips: list[Samples]) -> Samples:
    """Each is followed by nine times as much steady noise."""
    rng = np.random.default_rng(0)
    noises = [rng.normal(0, np.median(np.abs(clip)), 9 * len(clip)).astype(np.float32) for clip in clips]
    return np.concatenate([piece for pair in zip(clips, noises, strict=True) for piece in pair])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("clips", type=Path, help="a folder of recordings of 5 s")
    parser.add_argument("--minutes", type=float, default=30)
    args = parser.parse_args()
    files = sorted(args.clips.iterdir())[: round(args.minutes / CLIP_MINUTES)]
    clips = [read_audio(file, RATE) for file in files]
    with tempfile.TemporaryDirectory() as short, tempfile.TemporaryDirectory() as long:
        for file in files:
            shutil.copy(file, short)
        compare("Busy clips", args.model, Path(short))
        Path(long, "a.wav").write_bytes(encode_wav(np.concatenate(clips), RATE))
        compare("The same as one recording", args.model, Path(long))
        Path(long, "a.wav").write_bytes(encode_wav(with_pauses(clips[::10]), RATE))
        compare("Calls in a tenth of it", args.model, Path(long))


if __name__ == "__main__":
    main()
