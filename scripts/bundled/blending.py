"""Averaging the weights of two rounds, which gives back some of what the later one forgot."""

from collections.abc import Mapping

from torch import Tensor

_EARLIER_SHARE = 0.35


def blended(earlier: Mapping[str, Tensor], later: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Counters and masks are the later round's."""
    return {
        name: weight.lerp(earlier[name], _EARLIER_SHARE) if weight.is_floating_point() else weight
        for name, weight in later.items()
    }
