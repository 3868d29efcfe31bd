"""Training on scenes with YAMNet as a teacher of whatever a clip's own class says nothing about."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from hf_bsed import BsedForSoundEventDetection
from hf_bsed.nn.losses import soft_loss
from hf_bsed.nn.targets import PAD_LABEL
from hf_bsed.training.learner import Batch, Learner
from hf_bsed.training.plan import Plan

from .labels import ALARM, YAMNET_CLASSES
from .yamnet import Yamnet

_PATCH = 24  # frames of 40 ms in one of YAMNet's patches
#: From these scores on, the teacher's word makes a label unknown: where no labelled event sounds, and where one does.
_DOUBT_ALONE, _DOUBT_BESIDE = 0.15, 0.5
_TEMPERATURE = 2  # brings out the classes that a sound only resembles
_REPLAYS, _WAITING = 2, 2400


class _Scene(NamedTuple):
    window: Tensor
    length: Tensor
    labels: Tensor
    heard: Tensor


class TaughtLearner(Learner):
    """The teacher hears each finished scene. Its boundaries are useless, so it only speaks of whole patches.

    A label that it hears and the scene lacks is unknown frame by frame, and its peak in a patch follows the teacher.
    An auxiliary head learns all of the teacher's classes.

    Mixing and hearing a scene cost more than learning from it, so each is replayed in later steps. Checkpoints do not
    hold the waiting scenes, so a resumed run differs from an unbroken one. The encoder's first two stages, which cost
    the most, stay as they are in the starting model.
    """

    def __init__(self, teacher: Yamnet, model: BsedForSoundEventDetection, plan: Plan, *_: int) -> None:
        super().__init__(model, plan)
        self._teacher = [teacher]  # in a list, so that checkpoints do not hold its weights
        self._waiting: list[_Scene] = []
        for stage in range(2 if plan.start_from else 0):
            model.encoder.get_submodule(f"stages.{stage}").requires_grad_(False)
        # YAMNet's own Alarm covers sirens, telephones and doorbells, which have labels of their own here.
        members = [
            [name in YAMNET_CLASSES[k] and name != ALARM for name in teacher.labels] for k in model.config.labels
        ]
        self.members: Tensor
        self.register_buffer("members", torch.tensor(members), persistent=False)
        self.classes = nn.Sequential(
            nn.Linear(model.encoder.width, 512), nn.ReLU(), nn.Linear(512, len(teacher.labels))
        )
        nn.init.constant_(self.classes[-1].bias, -4.0)  # type: ignore[arg-type]

    @torch.no_grad()
    def _with_replays(self, batch: Batch) -> tuple[Batch, Tensor]:
        """The batch's scenes and some earlier ones, with what the teacher heard in each patch."""
        ids = batch.labels[..., :1]  # the teacher's classes take the place of the mixer's auxiliary labels
        labels = torch.cat([ids.masked_fill(ids >= self.model.config.num_labels, PAD_LABEL), batch.labels[..., 1:]], -1)
        levelled = batch.windows / (2 * batch.windows.abs().amax(1, True) + 1e-3)  # YAMNet depends on the level
        heard = self._teacher[0].to(levelled.device)(levelled, every=2)
        fresh = [
            _Scene(*(part.clone() for part in row))
            for row in zip(batch.windows, batch.lengths, labels, heard, strict=True)
        ]
        drawn = torch.randperm(len(self._waiting))[: _REPLAYS * len(fresh)].sort(descending=True).values.tolist()
        take = self._waiting.pop if len(self._waiting) >= _WAITING else self._waiting.__getitem__
        windows, lengths, events, patches = zip(*fresh, *map(take, drawn), strict=True)
        self._waiting += _REPLAYS * fresh
        labels = pad_sequence(list(events), batch_first=True, padding_value=PAD_LABEL)
        return Batch(torch.stack(windows), torch.stack(lengths), labels, []), torch.stack(patches)

    def forward(self, batch: Batch) -> Tensor:
        batch, heard = self._with_replays(batch)
        scores = torch.stack([heard[..., own].amax(-1) for own in self.members], -1)
        embeddings, count = self.embed(batch), heard.shape[1]
        targets = self.targets(batch.labels, batch.lengths, self.model.config.num_labels)

        def pooled(frames: Tensor) -> Tensor:
            return frames[:, : count * _PATCH].float().unflatten(1, (count, _PATCH))

        is_beside = pooled(targets.presence).amax((2, 3))[..., None] > 0
        doubted = ~targets.presence.any(1, keepdim=True) & (
            scores > torch.where(is_beside, _DOUBT_BESIDE, _DOUBT_ALONE)
        )
        patches = (torch.arange(embeddings.shape[1], device=scores.device) // _PATCH).clamp(max=count - 1)
        output = self.model.head(embeddings, batch.lengths, batch.labels, ~doubted[:, patches])
        assert output.loss is not None and output.presence is not None
        is_audio = pooled(targets.valid[..., None]).mean(2) > 0.5
        soft = soft_loss(pooled(output.presence).amax(2), scores, doubted & ~is_beside & is_audio)
        logits = self.classes(pooled(embeddings).mean(2)).float()
        softened = (heard.logit(1e-7) / _TEMPERATURE).sigmoid()
        classes = (F.binary_cross_entropy_with_logits(logits, softened, reduction="none") * is_audio).mean()
        return output.loss + soft + self.plan.auxiliary_weight * classes
