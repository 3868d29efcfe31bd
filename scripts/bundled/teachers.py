"""What YAMNet and GPVAD hear in a window, averaged. Together they rank real clips better than either."""

from pathlib import Path

import torch
from corpus.labels import ALARM, LABELS, YAMNET_CLASSES
from corpus.yamnet import PATCH_HOP_SAMPLES, Yamnet
from torch import Tensor

from .gpvad import FRAME_SAMPLES, Gpvad, plain_name

#: Their boundaries are too coarse to learn from, so they only speak of whole patches.
PATCH_SAMPLES = 2 * PATCH_HOP_SAMPLES


def pooled(frames: Tensor, count: int, size: int) -> Tensor:
    """Probabilities for `count` patches of `size` frames, by linear softmax, as a maximum would teach spikes."""
    patches = frames[:, : count * size].float().unflatten(1, (count, size))
    return patches.square().sum(2) / patches.sum(2).clamp_min(1e-12)


def members_of(classes: list[str]) -> Tensor:
    """Which classes stand for each label. The class Alarm covers sirens and telephones, which are labels here."""
    return torch.tensor([[name in YAMNET_CLASSES[label] and name != ALARM for name in classes] for label in LABELS])


class Teachers:
    def __init__(self, yamnet: Path, clones: Path, bfloat16: bool) -> None:
        self._yamnet = Yamnet(yamnet)
        self._gpvad = Gpvad(clones)
        self._bfloat16 = bfloat16
        self._shared = [self._gpvad.labels.index(plain_name(name)) for name in self._yamnet.labels]

    @torch.no_grad()
    def __call__(self, windows: Tensor) -> Tensor:
        """Probabilities of YAMNet's classes, `(batch_size, num_patches, 521)`."""
        levelled = windows / (2 * windows.abs().amax(1, True) + 1e-3)  # both depend on the level
        with torch.autocast("cpu", torch.bfloat16, self._bfloat16):
            first = self._yamnet(levelled, every=2)
            frames = self._gpvad(levelled)[..., self._shared]
        return (first + pooled(frames, first.shape[1], PATCH_SAMPLES // FRAME_SAMPLES)) / 2
