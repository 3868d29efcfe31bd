"""YAMNet's opinion of a doubtful label."""

from pathlib import Path

import numpy as np
import torch

from .clip import Samples, at_peak
from .labels import YAMNET_CLASSES
from .yamnet import PATCH_HOP_SAMPLES, PATCH_SAMPLES, Yamnet


class Checker:
    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise FileNotFoundError(f"YAMNet is not at {path}. Take it from tensorflow/tflite-support; see --yamnet.")
        self.model = Yamnet(path)

    def score(self, samples: Samples, *labels: str, num_patches: int = 3) -> float:
        """The greatest probability of any of `labels` in the clip's loudest patches."""
        padded = np.pad(at_peak(samples, 0.5), (0, max(PATCH_SAMPLES - len(samples), 0)))
        patches = torch.from_numpy(padded).unfold(0, PATCH_SAMPLES, PATCH_HOP_SAMPLES)
        loudest = patches[patches.var(1).argsort(descending=True)[:num_patches]]
        classes = [self.model.labels.index(name) for label in labels for name in YAMNET_CLASSES[label]]
        return float(self.model(loudest)[..., classes].max())

    def agrees(self, samples: Samples, label: str) -> bool:
        """False if the label is plainly wrong. The bar is low, so that hard examples stay."""
        return self.score(samples, label) >= (0.2 if label in ("Music", "Speech") else 0.03)
