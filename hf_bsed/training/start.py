"""The model that a run starts with: fresh, or carrying over what another one knows."""

import logging
from dataclasses import replace

import torch

from ..core.errors import BsedError
from ..encoders import encoder_class
from ..model.configuration import BsedConfig
from ..model.modeling import BsedForSoundEventDetection
from .recipe import Recipe

logger = logging.getLogger(__name__)

_MODEL_SETTINGS = [
    "encoder",
    "encoder_options",
    "sampling_rate",
    "window_length",
    "frame_length",
    "head",
    "boundary_loss_weight",
    "proposal_network",
    "proposal_hidden_size",
    "iou_loss_weight",
    "max_events",
    "max_event_length",
    "notice",
]


def build_model(
    recipe: Recipe, labels: list[str], base: BsedForSoundEventDetection | None
) -> BsedForSoundEventDetection:
    """A model for `labels` with the recipe's settings, and the weights of `base` wherever they apply."""
    encoder_weights = None
    if recipe.encoder_weights and base is None:
        options, encoder_weights = encoder_class(recipe.encoder or "").pretrained(recipe.encoder_weights)
        recipe = replace(recipe, encoder_options={**options, **(recipe.encoder_options or {})})
    settings = {name: getattr(recipe, name) for name in _MODEL_SETTINGS}
    model = BsedForSoundEventDetection(BsedConfig(id2label=dict(enumerate(labels)), **settings))
    if encoder_weights is not None:
        model.encoder.load_state_dict(encoder_weights)
    if base is not None:
        _inherit(model, base, recipe)
    return model


@torch.no_grad()
def _inherit(model: BsedForSoundEventDetection, base: BsedForSoundEventDetection, recipe: Recipe) -> None:
    new, old = model.config, base.config
    new.notice = new.notice or old.notice
    try:
        fresh = model.encoder.load_state_dict(base.encoder.state_dict(), strict=False).missing_keys
        if new.encoder != old.encoder:
            raise RuntimeError("another encoder")
    except RuntimeError as error:
        asked = f"{new.encoder}, {new.encoder_options}"
        raise BsedError(f"{recipe.start_from}: its {old.encoder} encoder is not the recipe's ({asked}).") from error
    if fresh:  # such as a GRU on top; the old heads read other embeddings
        logger.info(
            "%d tensors of the encoder are not in %s and start untrained, as do the heads.",
            len(fresh),
            recipe.start_from,
        )
        return
    old_ids = {label: index for index, label in enumerate(old.labels)}
    shared = [(index, old_ids[label]) for index, label in enumerate(new.labels) if label in old_ids]

    # A frame-wise logit z is the start logit z with the end logit -z.
    known = {"red": [("start_head", 1), ("end_head", 1)], "frame": [("frame_head", 1), ("frame_head", -1)]}
    wanted = {"red": ["start_head", "end_head"], "frame": ["frame_head"]}
    for name, (source, sign) in zip(wanted.get(new.head, []), known.get(old.head, []), strict=False):
        for ours, theirs in zip(getattr(model, name).parameters(), getattr(base, source).parameters(), strict=True):
            ours[[i for i, _ in shared]] = sign * theirs[[j for _, j in shared]]

    if model.proposals is None or base.proposals is None:
        return
    if (new.proposal_network, new.proposal_hidden_size) != (old.proposal_network, old.proposal_hidden_size):
        return
    if new.proposal_network == "shared" or new.labels == old.labels:
        model.proposals.load_state_dict(base.proposals.state_dict())
    elif new.proposal_network == "per_class":
        for part in ("grus", "outputs"):
            for i, j in shared:
                model.proposals.get_submodule(f"{part}.{i}").load_state_dict(
                    base.proposals.get_submodule(f"{part}.{j}").state_dict()
                )
