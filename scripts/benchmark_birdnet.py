"""BirdNET's speed against the plain interpreter on one thread, and how far their logits differ.

    OMP_NUM_THREADS=1 python scripts/benchmark_birdnet.py BirdNET_GLOBAL_6K_V2.4_Model_FP32.tflite recordings/*.wav

The sides take turns on the same windows. Times are processor times.
"""

import argparse
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from ai_edge_litert.interpreter import Interpreter

from hf_bsed.audio.sources import read_audio
from hf_bsed.classifiers.loading import load_classifier

BATCH_SIZE = 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("recordings", type=Path, nargs="+")
    args = parser.parse_args()
    birdnet = load_classifier(args.model)
    interpreter = Interpreter(str(args.model), num_threads=1)
    interpreter.allocate_tensors()
    audio, scores = interpreter.get_input_details()[0]["index"], interpreter.get_output_details()[0]["index"]

    def plain(window: np.ndarray) -> np.ndarray:
        interpreter.set_tensor(audio, window[None])
        interpreter.invoke()
        return interpreter.get_tensor(scores)[0]

    sides = {
        "plain interpreter": lambda batch: np.stack([plain(window) for window in batch]),
        "one window at a time": lambda batch: np.vstack([birdnet.run(window[None])[0] for window in batch]),
        f"{BATCH_SIZE} windows at a time": lambda batch: birdnet.run(batch).probabilities,
    }
    recordings = (read_audio(file, birdnet.description.sampling_rate) for file in args.recordings)
    size = birdnet.num_samples
    windows = np.concatenate([np.pad(samples, (0, -len(samples) % size)) for samples in recordings]).reshape(-1, size)
    seconds = defaultdict[str, float](float)
    difference = 0.0
    for first in range(0, len(windows), BATCH_SIZE):
        results = []
        for name, run in sides.items():
            began = time.process_time()
            results.append(run(windows[first : first + BATCH_SIZE]).astype(np.float64))
            seconds[name] += time.process_time() - began
        logits, _, ours = results
        is_exact = logits < 6  # a probability closer to 1 no longer tells its logit so finely
        difference = max(difference, np.abs(np.log(ours / (1 - ours)) - logits)[is_exact].max())
    for name, taken in seconds.items():
        print(f"{name}: {1000 * taken / len(windows):.1f} ms a window, {seconds['plain interpreter'] / taken:.2f} x")
    print(f"On {len(windows)} windows, logits differ by at most {difference:.1e}.")


if __name__ == "__main__":
    main()
