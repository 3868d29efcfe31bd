"""BirdNET as its makers run it: the plain interpreter on every 3 s, printing the windows that reach 0.25.

python scripts/birdnet_peer.py BirdNET_GLOBAL_6K_V2.4_Model_FP32.tflite FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import soundfile
import soxr
from ai_edge_litert.interpreter import Interpreter

RATE = 48_000
WINDOW = 3 * RATE
LEAST_LOGIT = np.log(0.25 / 0.75)


def main(model: str, folder: str) -> None:
    interpreter = Interpreter(model, num_threads=1)
    interpreter.allocate_tensors()
    audio, scores = interpreter.get_input_details()[0]["index"], interpreter.get_output_details()[0]["index"]
    for file in sorted(Path(folder).iterdir()):
        samples, rate = soundfile.read(file, dtype="float32", always_2d=True)
        samples = soxr.resample(samples.mean(1), rate, RATE)
        for number, window in enumerate(np.pad(samples, (0, -len(samples) % WINDOW)).reshape(-1, WINDOW)):
            interpreter.set_tensor(audio, window[None])
            interpreter.invoke()
            for label in np.flatnonzero(interpreter.get_tensor(scores)[0] >= LEAST_LOGIT):
                print(file.name, 3 * number, label, sep="\t")


if __name__ == "__main__":
    main(*sys.argv[1:])
