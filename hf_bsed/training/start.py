"""The model that a run starts with: fresh, or carrying over what another one knows."""

import copy
import logging
from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F

from ..core.errors import BsedError, some
from ..core.settings import Decoding, Settings
from ..datasets.recordings import Recording
from ..encoders import encoder_class, encoder_for
from ..loading.cards import inherited_facts
from ..loading.resolving import resolve
from ..model.configuration import BsedConfig
from ..model.modeling import BsedForSoundEventDetection
from . import checkpoint
from .plan import Plan
from .recipe import Recipe

logger = logging.getLogger(__name__)


def load_start(recipe: Recipe) -> tuple[Recipe, BsedForSoundEventDetection | None]:
    """The model that `start_from` names. If it is another library's, only its encoder is used: the recipe says so."""
    if not recipe.start_from:
        return recipe, None
    start = resolve(recipe.start_from)
    kind = start.config.get("model_type")
    if kind == BsedConfig.model_type:
        base = start.load()
        keeps_head = recipe.keep_labels and recipe.head != base.config.head
        return recipe.model_copy(update={"head": base.config.head} if keeps_head else {}), base
    if recipe.keep_labels:
        raise BsedError(f"{recipe.start_from} is no sound event detector, so it has no labels to keep.")
    foreign = {"encoder": encoder_for(kind, recipe.start_from), "encoder_weights": recipe.start_from}
    return recipe.model_copy(update=foreign), None


def build_model(plan: Plan, labels: list[str], base: BsedForSoundEventDetection | None) -> BsedForSoundEventDetection:
    """A model for `labels` with the plan's settings, and the weights of `base` wherever they apply."""
    settings = plan.model_dump(include=set(Settings.model_fields) - {"card"})
    encoder_weights = None
    settings["score_pivots"] = {}
    settings["proposal_fitting"] = plan.proposal_fitting and plan.proposal_network is not None
    if plan.encoder_weights and base is None:
        options, encoder_weights = encoder_class(plan.encoder).pretrained(plan.encoder_weights)
        settings["encoder_options"] = {**options, **plan.encoder_options}
    if base is not None and plan.keep_labels:
        settings |= {name: copy.deepcopy(getattr(base.config, name)) for name in Decoding.model_fields}
        settings["tagger_size"] = base.config.tagger_size
        first_new = (
            [base.config.num_labels] if plan.proposal_network == "shared" and labels != base.config.labels else []
        )
        settings["proposal_branches"] = [*(base.config.proposal_branches or []), *first_new] or None
    model = BsedForSoundEventDetection(BsedConfig(id2label=dict(enumerate(labels)), **settings))
    if encoder_weights is not None:
        model.encoder.load_state_dict(encoder_weights)
    if base is not None:
        _inherit(model, base, plan)
        if lost := [k for k in base.config.labels if k not in labels and k != "untrained"]:
            logger.warning(
                "The new model drops %d labels of %s, which the training data lacks: %s. --keep-labels keeps them.",
                *(len(lost), plan.start_from, some(lost)),
            )
    return model


def _new_branches(part: torch.nn.Module | None, old: torch.nn.Module | None) -> list[torch.nn.Module]:
    """Those that an encoder or a proposal network has gained."""
    return list(getattr(part, "branches", []))[len(getattr(old, "branches", [])) :]


def freeze_for_fixed_labels(model: BsedForSoundEventDetection, base: BsedForSoundEventDetection) -> None:
    """Let only the heads and new branches learn, so that the labels without a loss stay exactly as they are."""
    model.encoder.requires_grad_(False)
    if model.config.proposal_network in ("shared", "single"):
        model.get_submodule("proposals").requires_grad_(False)
    if model.tagger is not None:
        model.tagger.hidden.requires_grad_(False)
    for branch in _new_branches(model.encoder, base.encoder) + _new_branches(model.proposals, base.proposals):
        branch.requires_grad_(True)


def card_facts(
    plan: Recipe, summary: dict[str, Any], recordings: Sequence[Recording], base: BsedConfig | None
) -> dict[str, Any]:
    """What the card says of a run. `recordings` have their labels as given, before any `classes`."""
    facts = inherited_facts(base.card if base else None, plan.start_from or plan.encoder_weights)
    if plan.classes:
        facts["source_labels"] = sorted({label for recording in recordings for label in recording.labels})
    # Some of these may be local paths.
    hidden = checkpoint.FREE_SETTINGS - {"target_precision", "gradient_accumulation"} | {
        "rooms",
        "start_from",
        "encoder_weights",
        "teacher",
        "classifier",
    }
    settings = plan.model_dump(exclude=set(hidden), exclude_none=True, exclude_unset=not isinstance(plan, Plan))
    return {**facts, "training_data": summary, "settings": settings, **copy.deepcopy(plan.card or {})}


@torch.no_grad()
def _inherit(model: BsedForSoundEventDetection, base: BsedForSoundEventDetection, plan: Plan) -> None:
    new = model.config
    old = base.config
    new.notice = new.notice or old.notice
    try:
        missing = model.encoder.load_state_dict(base.encoder.state_dict(), strict=False).missing_keys
        fresh = [name for name in missing if not name.startswith("branches.")]
        for branch in _new_branches(model.encoder, base.encoder):
            branch.load_state_dict(base.encoder.state_dict(), strict=False)
        if new.encoder != old.encoder:
            raise RuntimeError("another encoder")
    except RuntimeError as error:
        asked = f"{new.encoder}, {new.encoder_options}"
        raise BsedError(f"{plan.start_from}: its {old.encoder} encoder is not the recipe's ({asked}).") from error
    if fresh:  # such as a GRU on top; the old heads read other embeddings
        logger.info(
            "%d tensors of the encoder are not in %s and start untrained, as do the heads.",
            len(fresh),
            plan.start_from,
        )
        return
    old_ids = {label: index for index, label in enumerate(old.labels)}
    shared = {index: old_ids[label] for index, label in enumerate(new.labels) if label in old_ids}
    _inherit_heads(model, base, shared)
    _inherit_proposals(model, base, shared, plan)


def _inherit_heads(model: BsedForSoundEventDetection, base: BsedForSoundEventDetection, shared: dict[int, int]) -> None:
    """`shared` gives the old id of each label that both have."""
    # A frame-wise logit z is the start logit z with the end logit -z.
    known = {"red": [("start_head", 1), ("end_head", 1)], "frame": [("frame_head", 1), ("frame_head", -1)]}
    wanted = {"red": ["start_head", "end_head"], "frame": ["frame_head"]}
    for name, (source, sign) in zip(wanted.get(model.config.head, []), known.get(base.config.head, []), strict=False):
        for ours, theirs in zip(getattr(model, name).parameters(), getattr(base, source).parameters(), strict=True):
            widened = F.pad(theirs, (0, ours.shape[1] - theirs.shape[1])) if ours.ndim > 1 else theirs
            ours[list(shared)] = sign * widened[list(shared.values())]

    if model.tagger is not None and base.tagger is not None:  # the kept labels come first; a branch's inputs come last
        model.tagger.hidden.weight.zero_()
        for ours, theirs in zip(model.tagger.parameters(), base.tagger.parameters(), strict=True):
            ours[tuple(map(slice, theirs.shape))] = theirs


def _inherit_proposals(
    model: BsedForSoundEventDetection, base: BsedForSoundEventDetection, shared: dict[int, int], plan: Plan
) -> None:
    new = model.config
    old = base.config
    if model.proposals is None or base.proposals is None:
        return
    if plan.keep_labels and new.proposal_network == "single" and new.labels != old.labels:
        raise BsedError(f"{plan.start_from}: its `single` proposal network reads all labels, so none can be added.")
    if (new.proposal_network, new.proposal_hidden_size) != (old.proposal_network, old.proposal_hidden_size):
        return
    if new.proposal_network == "shared" or new.labels == old.labels:
        for network in (model.proposals, *_new_branches(model.proposals, base.proposals)):
            network.load_state_dict(base.proposals.state_dict(), strict=False)
    elif new.proposal_network == "per_class":
        for part in ("grus", "outputs"):
            for new_id, old_id in shared.items():
                weights = base.proposals.get_submodule(f"{part}.{old_id}").state_dict()
                model.proposals.get_submodule(f"{part}.{new_id}").load_state_dict(weights)
