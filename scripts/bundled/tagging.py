"""Turning the auxiliary head, which learned only from the teachers, into the model's tagger.

On unfamiliar recordings that head tells better what sounds than the detection head, which learned from mixtures.
"""

import copy
from collections.abc import Mapping
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from hf_bsed import BsedForSoundEventDetection
from hf_bsed.nn.tagger import Tagger

from .distillation import DistillationData

_SIZE = 512
#: The teachers are deaf to some labels and sure of others. So each label's logit is shifted, until this share of its
#: events in the scenes gets more than an even chance.
_LET_THROUGH = 0.65
_ALWAYS = 12.0  # a logit


@torch.no_grad()
def sample(model: Any, pairs: DistillationData, most: int = 1600) -> tuple[Tensor, Tensor]:
    """What a tagger would read in so many pairs' scenes and collages, and whether each label sounds in each.

    The shapes are `(num_windows, num_stretches, width)` and `(num_windows, num_labels)`. Collages have no labels.
    """
    stretches, truth = [], []
    for first in range(0, min(most, pairs.num_fixed_windows), 4):
        examples = [pairs[number] for number in range(first, first + 4)]
        features = pairs.read([example.slot for example in examples])[0]
        stretches.append(Tagger.stretches(model.encoder.trunk(features)))
        heard = [{event["label"] for event in example.events} for example in examples] + [set()] * len(examples)
        truth += [[label in own for label in model.config.labels] for own in heard]
    return torch.cat(stretches), torch.tensor(truth)


@torch.no_grad()
def calibrate(tagger: Tagger, stretches: Tensor, truth: Tensor) -> None:
    """Shift the tagger's logits, on what `sample` gives."""
    best = torch.cat([tagger.logits(part).amax(1) for part in stretches.split(256)])
    middles = best.where(truth, torch.nan).nanquantile(1 - _LET_THROUGH, 0).nan_to_num()
    tagger.output.bias.sub_(middles)


@torch.no_grad()
def exempt(tagger: Tagger, label: int) -> None:
    """Make the tagger agree with this label everywhere."""
    tagger.output.weight[label] = 0
    tagger.output.bias[label] = _ALWAYS


def with_tagger(model: Any, head: Mapping[str, Tensor], stretches: Tensor, steps: int = 3000) -> Any:
    """The model with a tagger that follows `head`, as training saved it, on these mean embeddings."""
    config = copy.deepcopy(model.config)
    config.tagger_size = _SIZE
    result = BsedForSoundEventDetection(config).eval()
    result.load_state_dict(model.state_dict(), strict=False)
    tagger: Any = result.tagger
    targets = torch.cat([_label_logits(head, part) for part in stretches.split(4096)]).sigmoid()
    _begin(tagger, head, stretches)
    optimizer = torch.optim.Adam(tagger.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 2e-3, total_steps=steps)
    for _ in range(steps):
        rows = torch.randint(len(stretches), (512,))
        F.binary_cross_entropy_with_logits(tagger.logits(stretches[rows]), targets[rows]).backward()
        optimizer.step()
        optimizer.zero_grad()
        schedule.step()
    return result


def _hidden(head: Mapping[str, Tensor], stretches: Tensor) -> Tensor:
    return F.linear(stretches, head["0.weight"], head["0.bias"]).relu()


def _label_logits(head: Mapping[str, Tensor], stretches: Tensor) -> Tensor:
    classes = F.linear(_hidden(head, stretches), head["2.weight"], head["2.bias"])
    return torch.stack([classes[:, own].amax(1) for own in head["members"]], 1)


@torch.no_grad()
def _begin(tagger: Tagger, head: Mapping[str, Tensor], stretches: Tensor) -> None:
    """Start from the hidden units that matter most, and from the mean of each label's classes."""
    shares = head["members"] / head["members"].sum(1, keepdim=True)
    weight = shares @ head["2.weight"]
    sample = stretches[:: len(stretches) // 4096 + 1]
    kept = (_hidden(head, sample).std(0) * weight.norm(dim=0)).topk(_SIZE).indices
    tagger.hidden.load_state_dict({"weight": head["0.weight"][kept], "bias": head["0.bias"][kept]})
    tagger.output.load_state_dict({"weight": weight[:, kept], "bias": shares @ head["2.bias"]})
