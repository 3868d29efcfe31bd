"""The formats of `config.json`, and reading earlier ones.

Format 2 added the second stage, with thresholds of its own on the reported scale. Format 3 has those in the same two
tables as the network's, and times a classifier's labels where format 2 named a network's events. A model without a
second stage is still written in format 1, which every release reads.
"""

from collections.abc import Mapping
from typing import Any

from .errors import BsedError
from .scale import SECOND_STAGE, SECOND_STAGE_PIVOT, to_raw

FORMAT_VERSION = 3


def migrated(config: Mapping[str, Any]) -> Mapping[str, Any]:
    """The contents of a `config.json`, in a format that is written today."""
    version = config.get("format_version", 1)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise BsedError(
            f"This model is in format {version}, and this hf-bsed reads formats up to {FORMAT_VERSION}. "
            "Upgrade hf-bsed."
        )
    if version != 2 or not config.get("second_stage"):
        return config
    try:
        return _from_format_2(config)
    except (AttributeError, TypeError, ZeroDivisionError) as error:
        raise BsedError(f"The setting second_stage is damaged: {error}.") from error


def _from_format_2(config: Mapping[str, Any]) -> dict[str, Any]:
    stage = config["second_stage"]
    pivots = stage.get("pivots", {})
    thresholds = {
        label: to_raw(threshold, pivots.get(label, SECOND_STAGE_PIVOT))
        for label, threshold in stage.get("thresholds", {}).items()
    }
    is_naming = stage.get("layer") is None and len(config.get("id2label") or ()) == 1
    card = config.get("card")
    return {
        **config,
        "format_version": 3,
        "second_stage": {
            "classifier": stage.get("classifier"),
            "probe": stage.get("layer"),
            "times_classifier": is_naming,
            "has_older_thresholds": is_naming and bool(thresholds),
        },
        "thresholds": {**(config.get("thresholds") or {}), SECOND_STAGE: thresholds},
        "score_pivots": {**(config.get("score_pivots") or {}), SECOND_STAGE: pivots},
        "card": card and {"probe" if name == "layer" else name: fact for name, fact in card.items()},
    }
