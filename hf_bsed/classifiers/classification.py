"""From the first stage's candidates and their cues to the events that users see."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ..core.errors import BsedError, check_number, some
from ..core.events import Event
from ..core.paths import PathLike, digest
from ..core.settings import SecondStage, Settings
from ..detection.decoding.decoder import Decoder, Threshold
from ..detection.decoding.scale import to_reported
from .features import Cue, Listener
from .loading import load_classifier
from .names import Names
from .probe import Layer, by_window
from .protocol import Classifier

#: The first stage hands over what it scores at least so high, whatever threshold a user sets.
_CANDIDATE = 0.2
_CANDIDATE_AMONG_LABELS = 0.03  # where a low score may only mean doubt about the label
#: The raw score that is reported as 0.5, for a label that a classifier gives by itself.
USUAL_PIVOT = 0.12
#: Scales the score of every name but an event's best, so that at a threshold of 0.5 an event has one name.
RUNNER_UP = 0.25
_MOST_NAMES = 20


def raw_scores(
    chances: NDArray[np.floating], first_scores: NDArray[np.floating], names_events: bool
) -> NDArray[np.float64]:
    """`chances` has a row for each of the first stage's scores. These count for less if they judge the label too."""
    return chances * first_scores.astype(np.float64)[:, None] ** (1 if names_events else 0.5)


def classifier_of(stage: SecondStage | None, given: PathLike | None) -> Classifier | None:
    """The one that a user names, or else the model's. A layer works only with the one that it was fitted on."""
    remembered = stage.classifier if stage else None
    if given and stage and stage.layer and not remembered:
        raise BsedError("This model's labels were learned without a classifier, so it cannot take one.")
    if given and not (stage and stage.layer):
        remembered = None
    return load_classifier(given, remembered) if given or remembered else None


def candidate_threshold(settings: Settings, decoder: str | None = None) -> float | None:
    """The first stage's. A median filter keeps its own, as its boundaries move with them."""
    if (decoder or settings.decoder) == "median":
        return None
    return _CANDIDATE if len(settings.labels) == 1 else _CANDIDATE_AMONG_LABELS


def saved_thresholds(settings: Settings) -> dict[str, float]:
    """Of the labels that a model reports, but for those that only its classifier knows."""
    stage = settings.second_stage
    if stage is None:
        return dict(zip(settings.labels, Decoder(settings).thresholds.tolist(), strict=True))
    layer = stage.layer
    has_others = len(settings.labels) > 1 if layer is None else layer.keeps_others and not layer.names_events
    labels = [*(settings.labels if has_others else []), *(layer.labels if layer else [])]
    return {label: stage.thresholds.get(label, 0.5) for label in labels}


@functools.lru_cache(maxsize=4)
def _names(labels: tuple[str, ...]) -> Names:
    return Names(labels)


class Namer:
    """Holds no state. It `names_events` of a first stage with one label; those of any other it scores anew."""

    def __init__(
        self,
        settings: Settings,
        classifier: Classifier | None,
        threshold: Threshold = None,
        labels: str | Iterable[str] | None = None,
        species_list: PathLike | Iterable[str] | None = None,
    ) -> None:
        self._stage = stage = settings.second_stage or SecondStage()
        self.classifier = classifier
        self._layer = Layer.of(stage.layer) if stage.layer else None
        self._shape_rate = settings.sampling_rate if stage.layer else None
        self.names_events = stage.layer.names_events if stage.layer else len(settings.labels) == 1

        known = self.classifier.description.labels if self.classifier else []
        self._others = known if self.names_events else settings.labels
        if stage.layer and not stage.layer.keeps_others:
            self._others = []
        learned = self._layer.labels if self._layer else []
        self.labels = list(dict.fromkeys([*self._others, *learned]))
        if not self.labels:
            raise BsedError("This classifier has embeddings but no labels. Give it yours with `hf-bsed train`.")
        self._ids = {label: index for index, label in enumerate(self.labels)}
        self._learned_ids = [self._ids[label] for label in learned]
        self._known_ids = self._from_classifier(known)
        self.names = _names(tuple(self.labels))

        self._pivots = np.array([stage.pivots.get(label, USUAL_PIVOT) for label in self.labels])
        self.thresholds = {label: stage.thresholds.get(label, 0.5) for label in self.labels}
        self.thresholds |= self._given_thresholds(threshold)
        self._thresholds = np.array(list(self.thresholds.values()))
        self._is_possible = self._mask(self.names.listed(species_list) if species_list is not None else None)
        self._is_possible[self._learned_ids if self._others else []] = True
        asked = [labels] if isinstance(labels, str) else labels
        self._is_wanted = self._is_possible & self._mask(None if asked is None else self.names.resolve(asked))
        self.wanted = [self.labels[index] for index in np.flatnonzero(self._is_wanted)]

    def _from_classifier(self, known: list[str]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The ids of the labels that the classifier itself judges, and its own ids for them."""
        if self.names_events:
            pairs = [(self._ids[label], index) for index, label in enumerate(self._others)]
        elif self._layer:
            pairs = []
        else:
            names = _names(tuple(known))
            pairs = [(self._ids[label], known.index(found[0])) for label in self.labels if (found := names.find(label))]
            if not pairs:
                raise BsedError(
                    f"The classifier knows none of the model's labels ({some(self.labels)}). For the classifier's own "
                    "labels, use --model calls; for the model's, train with --classifier."
                )
        ours, theirs = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        return ours, theirs

    def _given_thresholds(self, threshold: Threshold) -> dict[str, float]:
        if threshold is None:
            return {}
        for value in set(threshold.values()) if isinstance(threshold, Mapping) else [threshold]:
            check_number("A threshold", -1 if value is None else value, 1)
        if not isinstance(threshold, Mapping):
            return dict.fromkeys(self.labels, threshold)
        return {label: value for name, value in threshold.items() for label in self.names.resolve([name])}

    def _mask(self, labels: Iterable[str] | None) -> NDArray[np.bool_]:
        mask = np.full(len(self.labels), labels is None)
        mask[[self._ids[label] for label in labels or ()]] = True
        return mask

    def identity(self) -> str:
        checksum = self.classifier and self.classifier.checksum
        return digest(
            self._stage.model_dump(exclude={"thresholds", "classifier"}),
            checksum,
            self.labels,
            self._is_possible.tobytes(),
        )

    def listener(self) -> Listener:
        return Listener(self.classifier, self._shape_rate)

    def events(self, cues: Sequence[Cue]) -> list[Event]:
        """Those that reach their thresholds."""
        if not cues:
            return []
        chances = np.full((len(cues), len(self.labels)), np.nan, dtype=np.float32)
        ours, theirs = self._known_ids
        for row, cue in zip(chances, cues, strict=True):
            if cue.answer:
                row[ours] = cue.answer.probabilities[theirs].clip(0, 1)
        first_scores = np.array([cue.event["score"] for cue in cues])
        if self.names_events:  # unlike a layer, a classifier has not learned to doubt a gust that the finder half hears
            chances *= first_scores[:, None]
        if self._layer:
            chances[:, self._learned_ids] = self._layer.probabilities(by_window(cues))
        scores = to_reported(raw_scores(chances, first_scores, self.names_events), self._pivots)
        judge = self._named if self.names_events else self._rescored
        return [event for cue, row in zip(cues, scores, strict=True) for event in judge(cue.event, row)]

    def _named(self, event: Event, scores: NDArray[np.float64]) -> list[Event]:
        possible = np.where(self._is_possible, scores, -1)
        best = [int(possible.argmax())]
        if self._learned_ids:  # a user's label gives way to none of the classifier's, which may mean the same sound
            learned = self._learned_ids[possible[self._learned_ids].argmax()]
            best = [learned] if possible[learned] >= 0.5 else [learned, *best]
        factors = np.full(len(scores), RUNNER_UP)
        factors[best] = 1
        scores = scores * factors
        ids = np.flatnonzero(self._is_wanted & (scores >= self._thresholds))
        if len(ids) > _MOST_NAMES:
            ids = ids[np.argpartition(-scores[ids], _MOST_NAMES)[:_MOST_NAMES]]
        return [{**event, "label": self.labels[index], "score": float(scores[index])} for index in ids]

    def _rescored(self, event: Event, scores: NDArray[np.float64]) -> list[Event]:
        index = self._ids.get(event["label"])
        if index is None or not self._is_wanted[index]:
            return []
        score = event["score"] if math.isnan(scores[index]) else float(scores[index])
        return [{**event, "score": score}] if score >= self._thresholds[index] else []
