"""Distillation: the labels teach the scenes, and the teachers whatever no label says."""

from collections.abc import Mapping

import torch
import torch.nn.functional as F
from corpus.labels import BABY, LABELS
from torch import Tensor, nn

from hf_bsed import BsedForSoundEventDetection
from hf_bsed.nn import red
from hf_bsed.nn.losses import soft_loss
from hf_bsed.training.learner import Batch, Learner
from hf_bsed.training.plan import Plan
from hf_bsed.training.spectral_augmentation import augment

from .distillation import NUM_PATCHES, TIMING, DistillationData
from .teachers import PATCH_SAMPLES, pooled

LookAlikes = Mapping[str, tuple[str, ...]]

PATCH_FRAMES = PATCH_SAMPLES // TIMING.frame_samples
#: From these scores on, the teachers' word makes a label unknown: where no labelled event sounds, and where one does.
_DOUBT_ALONE, _DOUBT_BESIDE = 0.15, 0.5
#: The teachers hear these by mistake, in hum, sneezes, screams and meows. Scores up to these count for nothing.
_IGNORED = {"Music": 0.7, "Cough": 1.0, "Siren": 1.0, BABY: 1.0}
_TEMPERATURE = 2  # brings out the classes that a sound only resembles


def by_patch(frames: Tensor) -> Tensor:
    return frames[:, : NUM_PATCHES * PATCH_FRAMES].float().unflatten(1, (NUM_PATCHES, PATCH_FRAMES))


def label_scores(heard: Tensor, members: Tensor) -> Tensor:
    """Each label's probability, which is that of its likeliest class."""
    return torch.stack([heard[..., own].amax(-1) for own in members], -1).sigmoid()


def without_look_alikes(scores: Tensor, holds: Tensor, look_alikes: LookAlikes) -> Tensor:
    """The scores, with none for a label in a window that holds one of its look-alikes and not the label itself."""
    is_mistaken = torch.zeros_like(holds)
    for label, others in look_alikes.items():
        is_mistaken[:, LABELS.index(label)] = holds[:, [LABELS.index(other) for other in others]].any(1)
    return scores * ~(is_mistaken & ~holds)[:, None]


class DistillationLearner(Learner):
    """An auxiliary head learns all of the teachers' classes; `members` says which stand for each label.

    In a scene, a label that they hear and the scene lacks is unknown frame by frame. In a collage, all labels follow
    them, except that they cannot lower the label of a clip that is in there.
    """

    members: Tensor
    ignored: Tensor

    def __init__(
        self,
        model: BsedForSoundEventDetection,
        plan: Plan,
        pairs: DistillationData,
        members: Tensor,
        look_alikes: LookAlikes,
    ) -> None:
        super().__init__(model, plan)
        self.pairs = pairs
        self.look_alikes = look_alikes
        self.register_buffer("members", members, persistent=False)
        self.register_buffer("ignored", torch.tensor([_IGNORED.get(k, 0.0) for k in LABELS]), persistent=False)
        output = nn.Linear(1024, members.shape[1])
        nn.init.constant_(output.bias, -4.0)
        self.classes = nn.Sequential(nn.Linear(model.encoder.width, 1024), nn.ReLU(), output)

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        size = len(batch.slots)
        features, heard, holds = (part.to(batch.lengths.device) for part in self.pairs.read(batch.slots))
        with torch.autocast(features.device.type, enabled=False):
            features[:size] = augment(features[:size], self.model.encoder, self.plan)
        embeddings = self.model.encoder.trunk(features)
        presence = self.targets(batch.labels, batch.lengths, len(LABELS)).presence
        held = torch.cat([presence.any(1), holds])
        scores = without_look_alikes(label_scores(heard, self.members), held, self.look_alikes)
        middles = (torch.arange(NUM_PATCHES, device=heard.device) + 0.5) * PATCH_SAMPLES
        is_audio = F.pad(middles < batch.lengths[:, None], (0, 0, 0, size), value=True)[..., None]
        logits = self.classes(by_patch(embeddings).mean(2)).float()
        errors = F.binary_cross_entropy_with_logits(logits, (heard / _TEMPERATURE).sigmoid(), reduction="none")
        return {
            "scenes": self._scene_loss(batch, presence, embeddings[:size], scores[:size], is_audio[:size]),
            "collages": self._collage_loss(embeddings[size:], scores[size:], holds),
            "auxiliary": self.plan.auxiliary_weight * (errors * is_audio).mean(),
        }

    def _scene_loss(
        self, scenes: Batch, presence: Tensor, embeddings: Tensor, scores: Tensor, is_audio: Tensor
    ) -> Tensor:
        is_beside = by_patch(presence).amax((2, 3))[..., None] > 0
        bar = torch.where(is_beside, _DOUBT_BESIDE, _DOUBT_ALONE).maximum(self.ignored)
        doubted = ~presence.any(1, keepdim=True) & (scores > bar)
        patches = (torch.arange(TIMING.num_frames, device=scores.device) // PATCH_FRAMES).clamp(max=NUM_PATCHES - 1)
        output = self.model.head(embeddings, scenes.lengths, scenes.labels, ~doubted[:, patches])
        assert output.loss is not None and output.presence is not None
        found = pooled(output.presence, NUM_PATCHES, PATCH_FRAMES)
        return output.loss + soft_loss(found, scores, doubted & ~is_beside & is_audio)

    def _collage_loss(self, embeddings: Tensor, scores: Tensor, holds: Tensor) -> Tensor:
        presence = red(self.model.start_head(embeddings), self.model.end_head(embeddings)).presence
        found = pooled(presence, NUM_PATCHES, PATCH_FRAMES)
        return soft_loss(found, scores, ~holds[:, None] | (found < scores))
