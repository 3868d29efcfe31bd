"""The rounds of training. Each has distillation data of its own, and goes on from the weights of the one before."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from corpus.labels import ALARM, HORN, LABELS, PHONE

from .learner import LookAlikes
from .split import Row

#: The sounds that apps ask for most.
_MAIN_LABELS = LABELS[:24]


@dataclass(frozen=True)
class Round:
    """What sets a round apart.

    Args:
        pair_files: their numbers, which fix their contents.
        settings: changes to the recipe.
        generated_weight: how often a generated clip is drawn, against a recorded one of its label.
        main_weight: how often a main label is drawn, against another.
        look_alikes: for a label, those that the teachers take for it. Beside them, their word on it does not count.
    """

    pair_files: range
    settings: Mapping[str, Any] = field(default_factory=dict)
    generated_weight: float = 1.0
    main_weight: float = 1.0
    look_alikes: LookAlikes = field(default_factory=dict)

    def weighted(self, rows: list[Row]) -> list[Row]:
        """The rows with this round's weights. What a label's generated clips lose, its recorded ones gain."""
        by_group: dict[str, dict[str, float]] = defaultdict(dict)
        for row in rows:
            by_group[row["label"]][row["group"]] = self.generated_weight if row["source"] == "synthesis" else 1.0
        means = {label: sum(own.values()) / len(own) for label, own in by_group.items()}

        def factor(label: str, group: str) -> float:
            return by_group[label][group] / means[label] * (self.main_weight if label in _MAIN_LABELS else 1.0)

        return [{**row, "weight": row["weight"] * factor(row["label"], row["group"])} for row in rows]


ROUNDS = [
    Round(range(40)),
    Round(
        range(40, 76),
        {"steps": 6000, "learning_rate": 1.3e-3, "head_learning_rate": 1.3e-3, "proposal_learning_rate": 6e-3},
        generated_weight=0.3,
        main_weight=1.5,
        look_alikes={ALARM: (PHONE, HORN, "Siren", "Doorbell")},
    ),
]
