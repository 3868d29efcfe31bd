"""Several encoders of one kind under one head, for labels that are few or noisy."""

from collections.abc import Sequence
from itertools import chain

import torch
from torch import Tensor, nn

from ._contract import Encoder


class Ensemble(Encoder):
    """Averages its members' embeddings, and so the logits of a linear head.

    Training runs each member's trunk alone, on windows of its own, so that they memorise different slips of the
    labels. The head that they share is what makes their embeddings comparable.
    """

    def __init__(self, members: Sequence[Encoder]) -> None:
        super().__init__(members[0].timing)
        self.members, self.width = nn.ModuleList(members), members[0].width

    def front_end(self, waveforms: Tensor) -> Tensor:
        return members_of(self)[0].front_end(waveforms)

    def trunk(self, features: Tensor) -> Tensor:
        return torch.stack([member.trunk(features) for member in members_of(self)]).mean(0)

    def layer_groups(self) -> list[list[nn.Parameter]]:
        layers = zip(*(member.layer_groups() for member in members_of(self)), strict=True)
        return [list(chain.from_iterable(layer)) for layer in layers]

    def apply_gain(self, features: Tensor, decibels: Tensor) -> Tensor:
        return members_of(self)[0].apply_gain(features, decibels)


def members_of(encoder: Encoder) -> list[Encoder]:
    """The members of an ensemble, or a single encoder alone."""
    return list(encoder.members) if isinstance(encoder, Ensemble) else [encoder]  # type: ignore[arg-type]
