"""Training on scenes with YAMNet as a teacher of whatever a clip's own class says nothing about."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from hf_bsed import BsedForSoundEventDetection
from hf_bsed.nn.losses import soft_loss
from hf_bsed.nn.targets import PAD_LABEL
from hf_bsed.training.learner import Batch, Learner
from hf_bsed.training.plan import Plan

from .labels import ALARM, YAMNET_CLASSES
from .yamnet import Yamnet

_PATCH, _HOP = 24, 12  # frames of 40 ms in one of YAMNet's patches, and between two
#: From these scores on, the teacher's word makes a label unknown: where no labelled event sounds, and where one does.
_DOUBT_ALONE, _DOUBT_BESIDE = 0.15, 0.5


class TaughtLearner(Learner):
    """The teacher hears each finished scene. Its boundaries are useless, so it only speaks of whole patches.

    A label that it hears and the scene lacks is unknown frame by frame, and its peak in a patch follows the teacher.
    An auxiliary head learns all of the teacher's classes.
    """

    def __init__(self, teacher: Yamnet, model: BsedForSoundEventDetection, plan: Plan, *_: int) -> None:
        super().__init__(model, plan)
        self._teacher = [teacher]  # in a list, so that checkpoints do not hold its weights
        # YAMNet's own Alarm covers sirens, telephones and doorbells, which have labels of their own here.
        members = [
            [name in YAMNET_CLASSES[k] and name != ALARM for name in teacher.labels] for k in model.config.labels
        ]
        self.members: Tensor
        self.register_buffer("members", torch.tensor(members), persistent=False)
        self.classes = nn.Sequential(
            nn.Linear(model.encoder.width, 512), nn.ReLU(), nn.Linear(512, len(teacher.labels))
        )
        nn.init.constant_(self.classes[-1].bias, -6.0)  # type: ignore[arg-type]

    def forward(self, batch: Batch) -> Tensor:
        ids = batch.labels[..., :1]  # the teacher's classes take the place of the mixer's auxiliary labels
        ids = ids.masked_fill(ids >= self.model.config.num_labels, PAD_LABEL)
        batch = batch._replace(labels=torch.cat([ids, batch.labels[..., 1:]], dim=-1))
        with torch.no_grad():  # YAMNet depends on the level
            heard = self._teacher[0].to(batch.windows.device)(
                batch.windows / (2 * batch.windows.abs().amax(1, True) + 1e-3)
            )
        scores = (heard[:, :, None] * self.members).amax(-1)
        embeddings, count = self.embed(batch), heard.shape[1]
        targets = self.targets(batch.labels, batch.lengths, self.model.config.num_labels)

        def pooled(frames: Tensor, pool: object = F.max_pool1d) -> Tensor:
            return pool(frames.float().mT, _PATCH, _HOP).mT[:, :count]  # type: ignore[operator]

        is_beside = pooled(targets.presence.any(2, keepdim=True)) > 0
        doubted = ~targets.presence.any(1, keepdim=True) & (
            scores > torch.where(is_beside, _DOUBT_BESIDE, _DOUBT_ALONE)
        )
        hops = (torch.arange(embeddings.shape[1], device=scores.device) // _HOP).clamp(max=count)
        unknown = doubted[:, hops.clamp(max=count - 1)] | doubted[:, (hops - 1).clamp(min=0)]
        output = self.model.head(embeddings, batch.lengths, batch.labels, ~unknown)
        assert output.loss is not None and output.presence is not None
        is_audio = pooled(targets.valid[..., None], F.avg_pool1d) > 0.5
        soft = soft_loss(pooled(output.presence), scores, doubted & ~is_beside & is_audio)
        logits = self.classes(pooled(embeddings, F.avg_pool1d)).float()
        classes = (F.binary_cross_entropy_with_logits(logits, heard, reduction="none") * is_audio).mean()
        return output.loss + soft + self.plan.auxiliary_weight * classes


class RefiningLearner(Learner):
    """Goes on without the teacher. The first two stages, which cost the most and have settled, stay as they are."""

    def __init__(self, model: BsedForSoundEventDetection, plan: Plan, *_: int) -> None:
        super().__init__(model, plan)
        for stage in range(2):
            model.encoder.get_submodule(f"stages.{stage}").requires_grad_(False)
