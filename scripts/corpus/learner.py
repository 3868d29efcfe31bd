"""Training on labelled scenes and unlabelled collages, with YAMNet as a teacher of whatever no label says."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from hf_bsed import BsedForSoundEventDetection
from hf_bsed.nn import red
from hf_bsed.nn.losses import soft_loss
from hf_bsed.nn.targets import PAD_LABEL
from hf_bsed.training.learner import Batch, Learner
from hf_bsed.training.plan import Plan
from hf_bsed.training.spectral_augmentation import augment

from .collage import Collages
from .labels import ALARM, YAMNET_CLASSES
from .yamnet import Yamnet

_PATCH = 24  # frames of 40 ms in one of YAMNet's patches
#: From these scores on, the teacher's word makes a label unknown: where no labelled event sounds, and where one does.
_DOUBT_ALONE, _DOUBT_BESIDE = 0.15, 0.5
_TEMPERATURE = 2  # brings out the classes that a sound only resembles
#: For each new scene, a step has this many earlier scenes, new collages and earlier collages.
_REPLAYS, _COLLAGES, _COLLAGE_REPLAYS = 5, 1, 2
_KEPT_STEPS = 1000  # whose windows may be replayed
_MOST_EVENTS = 160  # in a scene
_FOLLOWING = 1.0  # the weight of the labels' loss on collages


def _by_patch(frames: Tensor, count: int) -> Tensor:
    return frames[:, : count * _PATCH].float().unflatten(1, (count, _PATCH))


def _patch_scores(presence: Tensor, count: int) -> Tensor:
    """Each patch's presence by linear softmax pooling, which sharpens boundaries where a maximum would make spikes."""
    frames = _by_patch(presence, count)
    return frames.square().sum(2) / frames.sum(2).clamp_min(1e-12)


class _Replays:
    """Making a window costs more than learning from it, so each comes `times` more. Checkpoints do not hold them."""

    def __init__(self, times: int) -> None:
        self._times = times
        self._kept: list[Tensor] = []
        self._count = 0

    def __call__(self, *parts: Tensor) -> list[Tensor]:
        """The rows of each of `parts`, and then some earlier ones."""
        size = len(parts[0])
        self._kept = self._kept or [part.new_empty(_KEPT_STEPS * size, *part.shape[1:]) for part in parts]
        for kept, part in zip(self._kept, parts, strict=True):
            kept[self._count % _KEPT_STEPS * size :][:size] = part
        self._count += 1
        drawn = torch.randint(min(self._count, _KEPT_STEPS) * size, (self._times * size,), device=parts[0].device)
        return [torch.cat([part, kept[drawn]]) for kept, part in zip(self._kept, parts, strict=True)]


class TaughtLearner(Learner):
    """The teacher hears each window. Its boundaries are useless, so it only speaks of whole patches.

    An auxiliary head learns all of its classes. In a scene, a label that it hears and the scene lacks is unknown frame
    by frame. In a collage, all labels follow it, except that it cannot lower the label of a clip that is in there.
    """

    def __init__(
        self,
        teacher: Yamnet,
        clips: Sequence[Mapping[str, Any]],
        model: BsedForSoundEventDetection,
        plan: Plan,
        *_: int,
    ) -> None:
        super().__init__(model, plan)
        self._teacher = [teacher]  # in a list, so that checkpoints do not hold its weights
        self._replays, self._collage_replays = _Replays(_REPLAYS), _Replays(_COLLAGE_REPLAYS)
        self.collages = Collages(clips, model.config.labels, plan.timing.window_samples)
        # YAMNet's own Alarm covers sirens, telephones and doorbells, which have labels of their own here.
        members = [
            [name in YAMNET_CLASSES[k] and name != ALARM for name in teacher.labels] for k in model.config.labels
        ]
        self.members: Tensor
        self.register_buffer("members", torch.tensor(members), persistent=False)
        self.is_music: Tensor
        self.register_buffer("is_music", torch.tensor([k == "Music" for k in model.config.labels]), persistent=False)
        self.classes = nn.Sequential(
            nn.Linear(model.encoder.width, 1024), nn.ReLU(), nn.Linear(1024, len(teacher.labels))
        )
        nn.init.constant_(self.classes[-1].bias, -4.0)  # type: ignore[arg-type]

    def taught_head(self) -> dict[str, Tensor]:
        """The auxiliary head's weights, and which of its classes stand for each label."""
        return {name: value.cpu() for name, value in {**self.classes.state_dict(), "members": self.members}.items()}

    def _hear(self, windows: Tensor) -> Tensor:
        levelled = windows / (2 * windows.abs().amax(1, True) + 1e-3)  # YAMNet depends on the level
        return self._teacher[0].to(windows.device)(levelled, every=2)

    @torch.no_grad()
    def _widened(self, batch: Batch) -> tuple[Batch, Tensor, Tensor, Tensor, Tensor]:
        """Scenes and collages, with replays.

        Returns the scenes and whether each has a recorded background or other sound, the collages and the labels of
        their clips, and what the teacher hears in all.
        """
        ids = batch.labels[..., :1]  # the teacher's classes take the place of the mixer's auxiliary labels
        is_busy = (ids >= self.model.config.num_labels).any(1)
        labels = torch.cat([ids.masked_fill(ids >= self.model.config.num_labels, PAD_LABEL), batch.labels[..., 1:]], -1)
        labels = F.pad(labels, (0, 0, 0, _MOST_EVENTS - labels.shape[1]), value=PAD_LABEL)
        with torch.autocast(labels.device.type, enabled=False):
            collages, holds = self.collages(_COLLAGES * len(labels))
        new, heard = self._hear(torch.cat([batch.windows, collages])).split([len(labels), len(collages)])
        windows, lengths, labels, is_busy, new = self._replays(batch.windows, batch.lengths, labels, is_busy, new)
        collages, holds, heard = self._collage_replays(collages, holds, heard)
        labels = labels[:, (labels[..., 0] != PAD_LABEL).any(0)]
        return Batch(windows, lengths, labels, []), is_busy, collages, holds, torch.cat([new, heard])

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        scenes, is_busy, collages, holds, heard = self._widened(batch)
        size, count = len(scenes.windows), heard.shape[1]
        vary = functools.partial(augment, encoder=self.model.encoder, plan=self.plan)
        embeddings = self.model.embed(
            torch.cat([scenes.windows, collages]), lambda features: torch.cat([vary(features[:size]), features[size:]])
        )
        scores = (heard[:, :, None] * self.members).amax(-1)
        scores[:size] *= (is_busy | ~self.is_music)[:, None]  # the teacher takes the mixer's mains hum for music
        middles = (torch.arange(count, device=heard.device) + 0.5) * _PATCH * self.plan.timing.frame_samples
        is_audio = F.pad(middles < scenes.lengths[:, None], (0, 0, 0, len(collages)), value=True)[..., None]
        logits = self.classes(_by_patch(embeddings, count).mean(2)).float()
        softened = (heard.logit(1e-7) / _TEMPERATURE).sigmoid()
        classes = (F.binary_cross_entropy_with_logits(logits, softened, reduction="none") * is_audio).mean()
        return {
            "scenes": self._scene_loss(scenes, embeddings[:size], scores[:size], is_audio[:size]),
            "collages": _FOLLOWING * self._collage_loss(embeddings[size:], scores[size:], holds),
            "auxiliary": self.plan.auxiliary_weight * classes,
        }

    def _scene_loss(self, scenes: Batch, embeddings: Tensor, scores: Tensor, is_audio: Tensor) -> Tensor:
        count = scores.shape[1]
        presence = self.targets(scenes.labels, scenes.lengths, self.model.config.num_labels).presence
        is_beside = _by_patch(presence, count).amax((2, 3))[..., None] > 0
        doubted = ~presence.any(1, keepdim=True) & (scores > torch.where(is_beside, _DOUBT_BESIDE, _DOUBT_ALONE))
        patches = (torch.arange(embeddings.shape[1], device=scores.device) // _PATCH).clamp(max=count - 1)
        output = self.model.head(embeddings, scenes.lengths, scenes.labels, ~doubted[:, patches])
        assert output.loss is not None and output.presence is not None
        return output.loss + soft_loss(_patch_scores(output.presence, count), scores, doubted & ~is_beside & is_audio)

    def _collage_loss(self, embeddings: Tensor, scores: Tensor, holds: Tensor) -> Tensor:
        presence = red(self.model.start_head(embeddings), self.model.end_head(embeddings)).presence
        found = _patch_scores(presence, scores.shape[1])
        return soft_loss(found, scores, ~holds[:, None] | (found < scores))
