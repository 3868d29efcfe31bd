"""One training step's computation: from a batch of examples to the loss."""

import tempfile
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..data.examples import Example
from ..model.modeling import BsedForSoundEventDetection
from ..nn.targets import PAD_LABEL, encode_targets
from .augment import augment
from .recipe import Recipe


class Batch(NamedTuple):
    """Zero-padded windows, their lengths in samples, their events, and their `Example.slot`s."""

    windows: Tensor
    lengths: Tensor
    labels: Tensor
    slots: list[int]


def collate(examples: Sequence[Example], label_ids: dict[str, int], window_samples: int) -> Batch:
    """Pad examples into a batch."""
    windows = np.zeros((len(examples), window_samples), dtype=np.float32)
    labels = np.full((len(examples), max(len(e.events) for e in examples) + 1, 3), PAD_LABEL, dtype=np.float32)
    for row, example in enumerate(examples):
        windows[row, : len(example.samples)] = example.samples
        for place, event in enumerate(example.events):
            labels[row, place] = label_ids[event["label"]], event["start"], event["end"]
    lengths = torch.tensor([len(example.samples) for example in examples])
    return Batch(torch.from_numpy(windows), lengths, torch.from_numpy(labels), [e.slot for e in examples])


class Learner(nn.Module):
    """The model with what only training needs: augmentation, an auxiliary head and a frozen encoder's cache.

    Label ids beyond the model's belong to the auxiliary head. With `num_slots`, each of that many windows is
    encoded once and kept, as float16, in a scratch file.
    """

    def __init__(
        self, model: BsedForSoundEventDetection, recipe: Recipe, num_auxiliary: int = 0, num_slots: int = 0
    ) -> None:
        super().__init__()
        self.model, self.recipe = model, recipe
        model.encoder.requires_grad_(not recipe.freeze_encoder)
        self.auxiliary = nn.Linear(model.encoder.width, num_auxiliary) if num_auxiliary else None
        if self.auxiliary is not None:
            nn.init.constant_(self.auxiliary.bias, -4.0)
        self._cached: set[int] = set()
        self._cache = None
        if num_slots:
            shape = (num_slots, model.config.timing.num_frames, model.encoder.width)
            with tempfile.TemporaryFile() as file:
                self._cache = np.memmap(file, dtype=np.float16, mode="w+", shape=shape)

    def train(self, mode: bool = True) -> "Learner":
        super().train(mode)
        self.model.encoder.train(mode and not self.recipe.freeze_encoder)
        return self

    def _embed(self, windows: Tensor, slots: list[int]) -> Tensor:
        encoder = self.model.encoder
        if self._cache is None:
            return encoder.trunk(augment(self.model._features(windows), encoder, self.recipe))
        for row, slot in enumerate(slots):
            if slot not in self._cached:  # one at a time, so that the values do not depend on the batch
                self._cache[slot] = encoder.trunk(self.model._features(windows[row : row + 1]))[0].half().cpu().numpy()
                self._cached.add(slot)
        return torch.from_numpy(np.array(self._cache[slots])).to(windows)

    def forward(self, windows: Tensor, lengths: Tensor, labels: Tensor, slots: list[int]) -> Tensor:
        config = self.model.config
        embeddings = self._embed(windows, slots)
        ids, times = labels[..., :1], labels[..., 1:]
        is_target = ids < config.num_labels
        own = torch.cat([ids.masked_fill(~is_target, PAD_LABEL), times], dim=-1)
        loss = self.model._from_embeddings(embeddings, lengths, own).loss
        assert loss is not None
        if self.auxiliary is None:
            return loss
        others = torch.cat([(ids - config.num_labels).masked_fill(is_target, PAD_LABEL), times], dim=-1)
        timing, logits = config.timing, self.auxiliary(embeddings).float()
        targets = encode_targets(
            others, timing.num_frames, logits.shape[-1], timing.frame_length, lengths / timing.sampling_rate
        )
        extra = F.binary_cross_entropy_with_logits(logits[targets.valid], targets.presence[targets.valid].float())
        return loss + self.recipe.auxiliary_weight * extra
