"""From tags or times, with any checks, to the settings of a model with a probe."""

import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..classifiers.classification import reported_labels
from ..classifiers.loading import name_of
from ..classifiers.probe import Probe
from ..classifiers.protocol import Classifier
from ..core.bundled import FINDER_LABEL
from ..core.errors import LabelError, some
from ..core.scale import SECOND_STAGE
from ..core.settings import SecondStage, Settings
from ..core.thresholds import ThresholdTable, with_operating_points, without_stage
from ..datasets.classes import in_terms_of
from ..datasets.recordings import Recording
from .candidates import Candidates
from .regression import cross_validate, fit
from .rows import Rows, gather_rows
from .thresholds import choose_pivots, naming_accuracy

logger = logging.getLogger(__name__)


class FittedProbe(NamedTuple):
    """`settings` are those of a model with the probe. Its thresholds are not chosen yet."""

    settings: Settings
    probe: Probe
    rows: Rows


def names_events(base: Settings, keeps_labels: bool) -> bool:
    """Whether a probe on this model gives each event its label. A single label that is to be kept is only scored."""
    if base.probe:
        return base.probe.names_events
    return base.names_events or base.labels == [FINDER_LABEL] or (len(base.labels) == 1 and not keeps_labels)


def kept_labels(base: Settings, classifier: Classifier | None) -> list[str]:
    """Those of a model that a new probe or network can keep."""
    settings = base.with_classifier(name_of(classifier)) if classifier else base
    if not settings.second_stage:
        return settings.labels
    return reported_labels(settings, classifier.description.labels if classifier else [])


class ProbeFitter:
    """Fits probes to the candidates of the model with the settings `base`.

    If it `keeps_labels`, that model's labels stay with their thresholds, and its probe is the start of the new one.
    """

    def __init__(self, candidates: Candidates, base: Settings, keeps_labels: bool, names_events: bool) -> None:
        self.candidates = candidates
        self._base = base if keeps_labels else without_stage(base, SECOND_STAGE).changed(second_stage=None)
        self._names_events = names_events
        earlier = self._base.probe
        self._earlier = Probe.of(earlier) if earlier else None
        self.earlier_labels = earlier.labels if earlier else []
        self._keeps_others = keeps_labels and base.keeps_others
        classifier = candidates.classifier
        known = classifier.description.labels if classifier else []
        self._times_classifier = bool(names_events and self._keeps_others and known)
        self._kept_labels = kept_labels(base, classifier) if keeps_labels else []

    def fit(self, recordings: Sequence[Recording], show_progress: bool = True) -> FittedProbe:
        recordings = in_terms_of(self._kept_labels, recordings)
        labels = list(dict.fromkeys([*self.earlier_labels, *sorted({label for r in recordings for label in r.labels})]))
        if not labels:
            raise LabelError("The training recordings hold no right events or tags.")
        refuted = sorted({event["label"] for r in recordings for event in r.absent} - set(labels))
        if refuted and show_progress:
            logger.warning("These have false alarms but no right event, so nothing is learned of: %s", some(refuted))
        rows = gather_rows(self.candidates, recordings, labels, self._names_events, show_progress)
        probe = fit(rows, labels, self._earlier)
        classifier = self.candidates.classifier
        examples = self._base.examples
        stage = SecondStage(
            examples=examples
            and examples.model_copy(update={"sounds": [s for s in examples.sounds if s.label not in labels]}),
            classifier=name_of(classifier) if classifier else None,
            probe=probe.stored(self._names_events, self._keeps_others),
            times_classifier=self._times_classifier,
        )
        return FittedProbe(self._base.with_second_stage(stage), probe, rows)

    def with_thresholds(
        self, fitted: FittedProbe, target_precision: float | None = None, saved: Mapping[str, float] | None = None
    ) -> Settings:
        """The finished settings. Thresholds that a user has `saved`, or the kept ones, stay on the reported scale."""
        held_out = cross_validate(fitted.rows, fitted.probe, self._earlier)
        pivots = choose_pivots(fitted.rows, fitted.probe, held_out, self._names_events, target_precision)
        if saved is None:
            saved = ThresholdTable(self._base, SECOND_STAGE, [] if target_precision else list(pivots)).by_label()
        settings = with_operating_points(fitted.settings, SECOND_STAGE, pivots)
        settings = ThresholdTable(settings, SECOND_STAGE, list(saved)).saved_in(settings, saved)
        classifier = self.candidates.classifier
        accuracy = naming_accuracy(fitted.rows, held_out)
        facts = {
            "terms": classifier and classifier.description.terms,
            "naming_accuracy": accuracy and round(accuracy, 3),
        }
        facts = {name: fact for name, fact in facts.items() if fact is not None}
        return settings.changed(card={**(settings.card or {}), "results": [], "probe": facts})
