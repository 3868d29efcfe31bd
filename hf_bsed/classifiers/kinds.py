"""What a classifier's labels say of its events."""

import re
from collections.abc import Sequence
from typing import Literal

from .names import is_scientific

Unit = Literal["whole", "part"]

_NON_EVENTS = {
    # BirdNET-Analyzer's
    "background",
    "environmental",
    "noise",
    "other",
    "silence",
    # AudioSet's, for places and for what is always there
    "acoustic environment",
    "background noise",
    "channel, environment and background",
    "echo",
    "environmental noise",
    "field recording",
    "inside, large room or hall",
    "inside, public space",
    "inside, small room",
    "outside, rural or natural",
    "outside, urban or manmade",
    "reverberation",
    "unmodified field recording",
}
_LATIN_ENDINGS = ("a", "ae", "ans", "ens", "es", "i", "is", "o", "or", "os", "ps", "um", "us", "x")
_EBIRD_CODE = re.compile(r"[a-z]{6}\d?")
_FEWEST_CODES = 20  # among fewer labels, they may be words


def non_events(labels: Sequence[str]) -> list[str]:
    """Those that name silence, a place or a background, such as `Silence` and `Noise_Noise`."""
    return [label for label in labels if _NON_EVENTS.issuperset(label.casefold().split("_"))]


def usual_unit(labels: Sequence[str]) -> Unit:
    """Whole songs if most labels are species, by their scientific names or eBird's codes; otherwise single sounds."""
    num_species = sum(map(_is_species, labels))
    num_codes = sum(bool(_EBIRD_CODE.fullmatch(label)) for label in labels)
    most = max(num_species, num_codes if num_codes >= _FEWEST_CODES else 0)
    return "whole" if most and 2 * most >= len(labels) - len(non_events(labels)) else "part"


def _is_species(label: str) -> bool:
    """Only its ending tells `Parus major` from `Glass break`, unless a common name follows."""
    first, _, common = label.partition("_")
    return is_scientific(first) and (common not in ("", first) or first.endswith(_LATIN_ENDINGS))
