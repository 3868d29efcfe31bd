"""Labels' thresholds and pivots, as a model's settings keep them for each stage."""

from collections.abc import Mapping, Sequence

import numpy as np

from .scale import NEUTRAL, SECOND_STAGE, SECOND_STAGE_PIVOT, to_raw, to_reported
from .settings import Settings


class ThresholdTable:
    """The `pivots`, `raw` thresholds and `reported` thresholds of the `labels` of one stage of a model.

    `given` replace the saved thresholds, and are on the reported scale.
    """

    def __init__(
        self, settings: Settings, stage: str, labels: Sequence[str], given: Mapping[str, float] | None = None
    ) -> None:
        self.stage = stage
        self.labels = labels
        pivots = (settings.score_pivots or {}).get(stage, {})
        saved = (settings.thresholds or {}).get(stage, {})
        usual = SECOND_STAGE_PIVOT if stage == SECOND_STAGE else NEUTRAL
        self.pivots = np.array([pivots.get(label, usual) for label in labels])
        saved_raw = np.array([saved.get(label, np.nan) for label in labels], dtype=np.float64)
        saved_raw = np.where(np.isnan(saved_raw), self.pivots, saved_raw)
        asked = np.array([(given or {}).get(label, np.nan) for label in labels], dtype=np.float64)
        self.raw = np.where(np.isnan(asked), saved_raw, to_raw(asked, self.pivots))
        self.reported = np.where(np.isnan(asked), to_reported(saved_raw, self.pivots).round(12), asked)

    def by_label(self) -> dict[str, float]:
        """On the reported scale."""
        return dict(zip(self.labels, self.reported.tolist(), strict=True))

    def saved_in(self, settings: Settings, thresholds: Mapping[str, float]) -> Settings:
        """The settings with these thresholds, which are on the reported scale."""
        pivots = dict(zip(self.labels, self.pivots.tolist(), strict=True))
        raw = {label: round(to_raw(value, pivots[label]), 15) for label, value in thresholds.items()}
        return settings.changed(thresholds=_updated(settings.thresholds, self.stage, raw))


def with_operating_points(settings: Settings, stage: str, raw: Mapping[str, float]) -> Settings:
    """The settings with these thresholds. Unless the model reports raw scores, each is from now on reported as 0.5."""
    reports_raw = settings.score_pivots is None and stage != SECOND_STAGE
    pivots = None if reports_raw else _updated(settings.score_pivots, stage, raw)
    return settings.changed(thresholds=_updated(settings.thresholds, stage, raw), score_pivots=pivots)


def without_stage(settings: Settings, stage: str) -> Settings:
    tables = {"thresholds": settings.thresholds, "score_pivots": settings.score_pivots}
    return settings.changed(
        **{name: table and {k: v for k, v in table.items() if k != stage} for name, table in tables.items()}
    )


def _updated(
    by_stage: dict[str, dict[str, float]] | None, stage: str, values: Mapping[str, float]
) -> dict[str, dict[str, float]]:
    by_stage = by_stage or {}
    return {**by_stage, stage: {**by_stage.get(stage, {}), **values}}
