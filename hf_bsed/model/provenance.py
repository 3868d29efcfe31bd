"""Keeping a config true of its weights, when they are relabelled or trained further outside this package.

Saving changes no setting, so a saved model reports what it did before. Only what its card claims can go.
"""

import copy
import logging
from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor, nn
from transformers import PreTrainedConfig, PreTrainedModel

from ..core.scale import SECOND_STAGE
from ..loading.cards import INHERITED_FACTS

logger = logging.getLogger(__name__)

_BY_STAGE_AND_LABEL = ("thresholds", "score_pivots")
_BY_LABEL = ("median_length", "csebb")
_SAMPLED = 64  # values of each tensor


class FollowsLabels:
    """For a config: what was tuned for an output stays with that output when `id2label` gives it another name."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "id2label" and value and vars(self).get(name):
            old, new = _in_order(vars(self)[name]), _in_order(value)
            if old != new:
                _relabel(self, dict(zip(old, new, strict=True)) if len(old) == len(new) else dict.fromkeys(old))
        super().__setattr__(name, value)


def _in_order(id2label: Mapping[Any, str]) -> list[str]:
    return [id2label[index] for index in sorted(id2label, key=int)]


def _relabel(config: Any, names: Mapping[str, str | None]) -> None:
    """`names` has each label's new name, or `None` if its head is gone."""

    def renamed(by_label: dict[str, Any]) -> dict[str, Any]:
        return {new: value for label, value in by_label.items() if (new := names.get(label, label)) is not None}

    for field in _BY_STAGE_AND_LABEL:
        if tables := getattr(config, field):
            kept = {stage: table for stage in tables if stage != SECOND_STAGE and (table := renamed(tables[stage]))}
            setattr(config, field, kept or None)
    for field in _BY_LABEL:
        if isinstance(table := getattr(config, field), dict):
            setattr(config, field, renamed(table) or None)
    if config.second_stage:
        config.second_stage = None
        logger.warning("The labels or heads are new, so the second stage that was made for the old ones is dropped.")
    _drop_claims(config, config.card)


def _drop_claims(config: PreTrainedConfig, loaded: dict[str, Any] | None) -> None:
    """Take the facts of `loaded` off the card, but for licence and credit. What the user has set since then stays."""
    if config.card and loaded:
        config.card = {
            name: fact for name, fact in config.card.items() if name in INHERITED_FACTS or fact != loaded.get(name)
        }


def account_for_new_weights(config: PreTrainedConfig, names: Iterable[str]) -> None:
    """`names` are the tensors that a checkpoint did not fill. A new tagger or proposal network keeps the scale."""
    parts = {name.partition(".")[0] for name in names}
    if parts - {"proposals", "tagger"}:
        _relabel(config, dict.fromkeys(config.labels))
    elif parts:
        _drop_claims(config, config.card)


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
    """What a model's weights were when it was loaded, and what its card said of them."""

    def __init__(self, model: PreTrainedModel) -> None:
        self._weights = _sample(model)
        self._labels = model.config.labels
        self._card = copy.deepcopy(model.config.card)

    def drop_outdated_claims(self, model: PreTrainedModel) -> None:
        now = _sample(model)
        is_alike = model.config.labels == self._labels and now.keys() == self._weights.keys()
        if not (is_alike and all(_is_same(before, now[name]) for name, before in self._weights.items())):
            _drop_claims(model.config, self._card)
