"""Keeping what a config says of its weights true, when they are trained further outside this package."""

import copy
import logging

import torch
from torch import Tensor, nn

from .configuration import BsedConfig

logger = logging.getLogger(__name__)

#: The facts of a card that hold for anything made from its weights.
INHERITED_FACTS = ("license", "credit", "sources")
_TUNED = ("thresholds", "score_pivots")
_SAMPLED = 64  # values of each tensor


def _sample(model: nn.Module) -> dict[str, Tensor]:
    return {
        name: weight.detach().flatten()[:: weight.numel() // _SAMPLED + 1].to("cpu", torch.float32, copy=True)
        for name, weight in model.named_parameters()
        if not weight.is_meta
    }


def _is_same(before: Tensor, now: Tensor) -> bool:
    """A change of precision does not count."""
    return any(torch.equal(before.to(dtype).float(), now) for dtype in (torch.float32, torch.float16, torch.bfloat16))


class Provenance:
    """What a model's weights were when it was loaded, and what its config said of them."""

    def __init__(self, model: nn.Module, config: BsedConfig) -> None:
        self._weights = _sample(model)
        self._labels = config.labels
        self._said = copy.deepcopy({name: getattr(config, name) for name in (*_TUNED, "second_stage", "card")})

    def has_changed(self, model: nn.Module, config: BsedConfig) -> bool:
        now = _sample(model)
        if config.labels != self._labels or now.keys() != self._weights.keys():
            return True
        return not all(_is_same(before, now[name]) for name, before in self._weights.items())

    def forget(self, config: BsedConfig) -> None:
        """Take out of `config` what was said of the loaded weights. What the user has set since then stays."""
        for name in _TUNED:
            if getattr(config, name) == self._said[name]:
                setattr(config, name, None)
        if config.second_stage and config.second_stage == self._said["second_stage"]:
            config.second_stage = None
            logger.warning("The network has changed, so the second stage that was fitted to it is dropped.")
        loaded = self._said["card"] or {}
        if config.card:
            config.card = {
                name: fact for name, fact in config.card.items() if name in INHERITED_FACTS or fact != loaded.get(name)
            }
        if self._said["thresholds"]:
            logger.warning("The labels or weights have changed, so the saved thresholds and results are dropped.")


def names_other_labels(config: BsedConfig) -> bool:
    """Whether `config` has thresholds for labels that it no longer has."""
    return any(by_label.keys() - set(config.labels) for by_label in (config.thresholds or {}).values())
