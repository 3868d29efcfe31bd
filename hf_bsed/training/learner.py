"""One training step's computation: from a batch of examples to the loss."""

import functools
import tempfile
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..core.timing import Timing
from ..detection.backends.protocol import padded
from ..model.modeling import BsedForSoundEventDetection
from ..nn.losses import soft_loss, tag_loss
from ..nn.targets import PAD_LABEL, Targets, encode_targets
from .plan import Plan
from .sampling.example import Example
from .spectral_augmentation import augment


class Batch(NamedTuple):
    """Zero-padded windows, their lengths in samples, their events, and their `Example.slot`s.

    If some labels are unknown, also each `Example.prior`, and the probability of each tag, `(batch_size, num_labels)`.
    """

    windows: Tensor
    lengths: Tensor
    labels: Tensor
    slots: list[int]
    priors: Tensor | None = None
    tags: Tensor | None = None

    def to(self, device: torch.device) -> "Batch":
        values: list[Any] = [v.to(device, non_blocking=True) if isinstance(v, Tensor) else v for v in self]
        return Batch(*values)


def collate(examples: Sequence[Example], label_ids: dict[str, int], timing: Timing) -> Batch:
    """Pad examples into a batch."""
    windows = torch.from_numpy(padded([example.samples for example in examples], timing.window_samples))
    labels = np.full((len(examples), max(len(e.events) for e in examples) + 1, 3), PAD_LABEL, dtype=np.float32)
    for row, example in enumerate(examples):
        for place, event in enumerate(example.events):
            labels[row, place] = label_ids[event["label"]], event["start"], event["end"]
    lengths = torch.tensor([len(example.samples) for example in examples])
    batch = Batch(windows, lengths, torch.from_numpy(labels), [example.slot for example in examples])
    if all(example.prior is None for example in examples):
        return batch
    priors = torch.zeros(len(examples), timing.num_frames, len(label_ids))
    tags = torch.zeros(len(examples), len(label_ids))
    for row, example in enumerate(examples):
        priors[row] = 0 if example.prior is None else torch.from_numpy(example.prior)
        for label, probability in example.tags:
            tags[row, label_ids[label]] = probability
    return batch._replace(priors=priors, tags=tags)


class Learner(nn.Module):
    """The model with what only training needs: augmentation and a frozen encoder's cache.

    With `num_slots`, each of that many windows is encoded once and kept, as float16, in a scratch file.
    """

    def __init__(self, model: BsedForSoundEventDetection, plan: Plan, num_slots: int = 0) -> None:
        super().__init__()
        self.model = model
        self.plan = plan
        model.encoder.requires_grad_(not plan.freeze_encoder)
        self._cached: set[int] = set()
        self._cache = None
        if num_slots:
            shape = (num_slots, model.config.timing.num_frames, model.encoder.width)
            with tempfile.TemporaryFile() as file:
                self._cache = np.memmap(file, dtype=np.float16, mode="w+", shape=shape)

    def train(self, mode: bool = True) -> "Learner":
        super().train(mode)
        for part in self.model.encoder.modules():
            if {weight.requires_grad for weight in part.parameters()} == {False}:
                part.eval()
        return self

    def embed(self, batch: Batch) -> Tensor:
        if self._cache is None:
            return self.model.embed(
                batch.windows, functools.partial(augment, encoder=self.model.encoder, plan=self.plan)
            )
        for row, slot in enumerate(batch.slots):
            if slot not in self._cached:  # one at a time, so that the values do not depend on the batch
                self._cache[slot] = self.model.embed(batch.windows[row : row + 1])[0].half().cpu().numpy()
                self._cached.add(slot)
        return torch.from_numpy(np.array(self._cache[batch.slots])).to(batch.windows)

    def targets(self, labels: Tensor, lengths: Tensor, num_labels: int) -> Targets:
        timing = self.model.config.timing
        return encode_targets(
            labels, timing.num_frames, num_labels, timing.frame_length, lengths / timing.sampling_rate
        )

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        """The weighted terms of the loss."""
        known = None if batch.priors is None else batch.priors == 0
        output = self.model.head(self.embed(batch), batch.lengths, batch.labels, known)
        terms = output.loss_terms
        presence = output.presence
        assert terms is not None and presence is not None
        if batch.priors is not None and batch.tags is not None:
            targets = self.targets(batch.labels, batch.lengths, self.model.config.num_labels)
            is_open = ~targets.presence & targets.valid[..., None]
            known_share = (~batch.priors.isnan()).float().mean().clamp_min(1e-3)
            terms["guesses"] = soft_loss(presence, batch.priors, is_open & (batch.priors > 0)) / known_share
            terms["tags"] = tag_loss(torch.where(is_open & (batch.priors != 0), presence, 0), batch.tags)
        return terms
