"""The second stage's rule: from the features of the network's candidates to labels and scores."""

import itertools
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ..core.errors import BsedError, some
from ..core.events import Event
from ..core.paths import PathLike
from ..core.scale import SECOND_STAGE, to_reported
from ..core.settings import SecondStage, Settings
from ..core.thresholds import ThresholdTable
from ..storage.downloads import Downloads
from .features import Features
from .loading import load_classifier
from .names import names_of
from .probe import Probe
from .protocol import Classifier

#: The network hands over what it scores at least so high, whatever threshold a user sets.
_CANDIDATE = 0.2
_CANDIDATE_AMONG_LABELS = 0.03  # where a low score may only mean doubt about the label
#: Scales the score of every name but an event's best, so that at a threshold of 0.5 an event has one name.
_RUNNER_UP = 0.25
_MOST_NAMES = 20
_AT_ONCE = 200  # events, each with a score for thousands of labels


def raw_scores(
    probabilities: NDArray[np.floating], network_scores: NDArray[np.floating], names_events: bool
) -> NDArray[np.float64]:
    """`probabilities` has a row for each of the network's scores. These count for less if they judge the label too."""
    return probabilities * network_scores.astype(np.float64)[:, None] ** (1 if names_events else 0.5)


def classifier_of(settings: Settings | None, given: PathLike | None, downloads: Downloads) -> Classifier | None:
    """The one that a user names, or else the model's. A probe works only with the one that it was fitted on."""
    stage = (settings.second_stage if settings else None) or SecondStage()
    has_learned = stage.probe or stage.examples
    if given and has_learned and not stage.classifier:
        raise BsedError("This model's labels were learned without a classifier, so it cannot take one.")
    remembered = None if given and not has_learned else stage.classifier
    return load_classifier(given, remembered, downloads) if given or remembered else None


def candidate_threshold(settings: Settings, decoder: str | None = None) -> float | None:
    """The network's, under a second stage. A median filter keeps its own, as its boundaries move with them."""
    if (decoder or settings.decoder) == "median":
        return None
    return _CANDIDATE if len(settings.labels) == 1 else _CANDIDATE_AMONG_LABELS


def reported_labels(settings: Settings, classifier_labels: Iterable[str] = ()) -> list[str]:
    """Those of a model with a second stage: the classifier's or the network's, and those that it has learned."""
    others = classifier_labels if settings.names_events else settings.labels
    probe = settings.probe
    kept = others if settings.keeps_others else ()
    return list(dict.fromkeys([*kept, *(probe.labels if probe else ()), *settings.example_labels]))


class Classification:
    """Holds no state. Only `sought` labels compete for an event; by default all."""

    def __init__(self, settings: Settings, classifier: Classifier | None, sought: Iterable[str] | None = None) -> None:
        if stage := settings.second_stage:  # examples have a step of their own
            settings = settings.changed(second_stage=stage.model_copy(update={"examples": None}))
        self.names_events = settings.names_events
        self._probe = Probe.of(settings.probe) if settings.probe else None
        # Only a probe of format 2 can have the classifier name the other events. Later ones leave those to it alone.
        is_asked = classifier and not settings.times_classifier and (not settings.probe or settings.probe.keeps_others)
        known = classifier.description.labels if classifier and is_asked else []
        self.labels = reported_labels(settings, known)
        self._ids = {label: index for index, label in enumerate(self.labels)}
        self._probe_ids = np.array([self._ids[label] for label in self._probe.labels] if self._probe else [], np.intp)
        self._network_ids = np.array([self._ids.get(label, -1) for label in settings.labels])
        self._classified = self._from_classifier(known)
        self._pivots = ThresholdTable(settings, SECOND_STAGE, self.labels).pivots
        sought = set(self.labels if sought is None else sought)
        self._is_sought = np.array([label in sought for label in self.labels])

    def _from_classifier(self, known: list[str]) -> NDArray[np.intp]:
        """Two rows: the ids of the labels that the classifier itself judges, and its own ids for them."""
        if self.names_events:
            pairs = [(self._ids[label], index) for index, label in enumerate(known)]
        elif self._probe:
            pairs = []
        else:
            names = names_of(known)
            pairs = [(self._ids[label], known.index(found[0])) for label in self.labels if (found := names.find(label))]
            if not pairs:
                raise BsedError(
                    f"The classifier knows none of the model's labels ({some(self.labels)}). For the classifier's own "
                    "labels, leave out --model; for the model's, train with --classifier."
                )
        return np.array(pairs, dtype=np.intp).reshape(-1, 2).T

    def scores(self, features: Features) -> NDArray[np.float64]:
        """On the reported scale, `(num_events, num_labels)`. A label that an event cannot have gets -1."""
        probabilities = np.full((len(features.spans), len(self.labels)), np.nan, dtype=np.float32)
        ours, theirs = self._classified
        probabilities[:, ours] = features.probabilities[:, theirs].clip(0, 1)[features.windows]
        if self.names_events:  # unlike a probe, a classifier has not learned to doubt a gust that the finder half hears
            probabilities *= features.network_scores[:, None]
        if self._probe:
            probabilities[:, self._probe_ids] = self._probe.probabilities(features)
        scores = to_reported(raw_scores(probabilities, features.network_scores, self.names_events), self._pivots)
        if self.names_events:
            return np.where(self._is_sought, self._with_one_name(scores), -1)
        scores = np.where(np.isnan(scores), features.network_scores[:, None], scores)
        is_own_label = self._network_ids[features.network_labels, None] == np.arange(len(self.labels))
        return np.where(is_own_label & self._is_sought, scores, -1)

    def _with_one_name(self, scores: NDArray[np.float64]) -> NDArray[np.float64]:
        rows = np.arange(len(scores))
        competing = np.where(self._is_sought, scores, -1)
        best = competing.argmax(1)
        factors = np.full(scores.shape, _RUNNER_UP)
        if self._probe:  # a user's label gives way to none of the classifier's, which may mean the same sound
            learned = self._probe_ids[competing[:, self._probe_ids].argmax(1)]
            factors[rows, learned] = 1
            best = np.where(competing[rows, learned] >= 0.5, learned, best)
        factors[rows, best] = 1
        return scores * factors

    def events(self, features: Features, thresholds: NDArray[np.float64]) -> list[Event]:
        """Those that reach the reported `thresholds` of their labels."""
        events = []
        some_events = (features.at(slice(row, row + _AT_ONCE)) for row in range(0, len(features.spans), _AT_ONCE))
        all_scores = itertools.chain.from_iterable(map(self.scores, some_events))
        for (start, end), scores in zip(features.spans.tolist(), all_scores, strict=True):
            ids = np.flatnonzero(scores >= thresholds)
            if len(ids) > _MOST_NAMES:
                ids = ids[np.argpartition(-scores[ids], _MOST_NAMES)[:_MOST_NAMES]]
            events += [{"label": self.labels[i], "score": float(scores[i]), "start": start, "end": end} for i in ids]
        return events
