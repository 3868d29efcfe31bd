"""Generate the package's example audio: a sentence from espeak-ng, a siren and an alarm clock's beeps.

python scripts/make_example.py hf_bsed/example.flac
"""

import subprocess
import sys

import av
import numpy as np

from hf_bsed.audio.samples import Samples
from hf_bsed.audio.sources import read_audio
from hf_bsed.storage.atomic import atomic_path
from hf_bsed.training.sampling.effects import fade, rms

RATE = 16_000


def speak(text: str, voice: str = "en-us") -> Samples:
    """Synthetic speech."""
    speech = subprocess.run(["espeak-ng", "-v", voice, "--stdout", text], capture_output=True, check=True).stdout
    return np.trim_zeros(read_audio(speech, RATE))


def tone(pitch: np.ndarray, overtones: list[float]) -> Samples:
    """A sound that follows `pitch`, in Hz for each sample."""
    phase = 2 * np.pi * np.cumsum(pitch) / RATE
    waves = [level * np.sin(number * phase) for number, level in enumerate(overtones, 1)]
    return fade(np.sum(waves, axis=0).astype(np.float32), RATE // 200)


def main(path: str) -> None:
    time = np.arange(3 * RATE) / RATE
    siren = tone(1050 - 350 * np.cos(2 * np.pi * time / 1.5), [1, 0.3, 0.2])
    beep = np.pad(tone(np.full(RATE * 7 // 100, 2048.0), [1, 0.6, 0.3]), (0, RATE * 55 // 1000))
    samples = np.random.default_rng(0).normal(0, 0.001, 9 * RATE)
    for start, sound in ((0.5, speak("Can you hear that outside?")), (2.8, siren), (6.6, np.tile(beep, 14))):
        samples[int(start * RATE) :][: len(sound)] += 0.08 * sound / rms(sound)
    with atomic_path(path) as scratch, av.open(str(scratch), "w", format="flac") as file:
        stream = file.add_stream("flac", rate=RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray((samples[None] * 32767).astype(np.int16), format="s16", layout="mono")
        frame.rate, frame.pts = RATE, 0
        file.mux(stream.encode(frame) + stream.encode())


if __name__ == "__main__":
    main(sys.argv[1])
