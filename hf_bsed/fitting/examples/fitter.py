"""From examples and checks to the settings of a model that has learned from them."""

import contextlib
import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...classifiers.loading import name_of
from ...core.errors import AudioError, LabelError
from ...core.paths import digest
from ...core.scale import NEUTRAL, SECOND_STAGE
from ...core.settings import SecondStage, Settings, StoredExamples
from ...core.thresholds import ThresholdTable, with_operating_points, without_stage
from ...datasets.classes import in_terms_of
from ...datasets.recordings import Recording, summary_of
from ...detection.backends import boundary_network
from ...detection.boundaries.network import Network
from ...detection.detector import Detector
from ...detection.examples.sounds import Evidence, ExampleSound
from ...detection.examples.stretches import iou
from ...evaluation.metrics.matching import MIN_IOU
from ...loading.cards import inherited_facts
from ...storage.cache import Arrays
from .learning import LearnedSound, SoundLearner
from .listening import Listening
from .marks import Mark, Surroundings, listed
from .weighing import biased

logger = logging.getLogger(__name__)

#: Seconds of other audio that all labels together search, and the least and most of each.
_SEARCHED = 1200
_SEARCHED_BY_ONE = (60, 400)
_MISSED = 3  # right events that a model must miss before the examples take a label over
_MOST_TRIED = 12
_FOUND = 0.05  # the score from which a model has not missed an event; the review page shows those
_CONTEXT = 6.0  # seconds
_LEEWAY = 0.5  # logits
_UNLIKE = 0.4  # likeness of voiceprints
_LESS_LIKE = 0.6  # of the median likeness
_ODD_LENGTH = 10.0  # times the median


class FittedExamples(NamedTuple):
    """`sounds` are all that were learned, also those that the model with these `settings` has no use for."""

    settings: Settings
    sounds: list[ExampleSound]
    pivots: dict[str, float]


class ExampleFitter:
    """Makes models from the network of `base`, with its classifier.

    If it `keeps_labels`, those of `base` stay with their thresholds. One that came from examples learns on. Any other
    is reported as before, but for what is like its false alarms, unless `base` misses most of its right events.
    """

    def __init__(self, base: Detector, listening: Listening, keeps_labels: bool) -> None:
        self.listening = listening
        self.base = base
        settings = base.settings
        keeps_labels = keeps_labels and base.has_second_stage
        if not keeps_labels:
            settings = without_stage(settings, SECOND_STAGE).changed(second_stage=None)
        self._settings = settings
        self.kept_labels = base.labels if keeps_labels else []
        stored = settings.examples or StoredExamples(keeps_others=keeps_labels)
        self._keeps_others = stored.keeps_others
        self._earlier = {sound.label: ExampleSound.of(sound) for sound in stored.sounds}
        self._earlier_false_alarms = {sound.label: ExampleSound.of(sound) for sound in stored.false_alarms}
        self._learned: dict[str, LearnedSound] = {}

    def fit(
        self, recordings: Sequence[Recording], also: Callable[[str], bool] = lambda label: False, is_quiet: bool = False
    ) -> FittedExamples:
        """`also` tells the kept labels whose sounds are wanted even if the model does without."""
        heard = Surroundings(self.listening, in_terms_of(self.kept_labels, recordings), not is_quiet)
        own = {
            k
            for k, marks in heard.right.items()
            if k not in self.kept_labels or k in self._earlier or self._misses(marks)
        }
        own |= self._earlier.keys()
        corrected = sorted(heard.wrong.keys() & set(self.kept_labels) - own)
        if not (own or self.kept_labels):
            causes = f": {listed(heard.faults)}" if heard.faults else ""
            raise LabelError(f"There is no right event to learn from{causes}.")
        labels = sorted(own | set(filter(also, heard.right)))
        seconds = float(np.clip(_SEARCHED / max(len(labels) + len(corrected), 1), *_SEARCHED_BY_ONE))
        before, self._learned = self._learned, {}
        audio = digest([(recording.name, recording.region) for recording in recordings])

        def learn(
            label: str, right: list[Mark], wrong: list[Mark], network: Network | None, earlier: ExampleSound | None
        ) -> LearnedSound:
            """What the last fit learned holds while a label's marks and the recordings stay the same."""
            marks = [[(mark.recording.name, *mark[1:]) for mark in own] for own in (right, wrong)]
            key = digest(label, marks, audio, network is None)
            self._learned[key] = (
                before.get(key) or SoundLearner(label, right, wrong, heard, seconds, network, earlier).learn()
            )
            return self._learned[key]

        learned = [
            learn(k, heard.right.get(k, []), heard.wrong.get(k, []), boundary_network(), self._earlier.get(k))
            for k in labels
            if k in heard.right or k in heard.wrong
        ]
        if not is_quiet:
            _report(heard, learned, heard.wrong.keys() - own - set(self.kept_labels))
        sounds = self._earlier | {each.sound.label: each.sound for each in learned}
        false_alarms = dict(self._earlier_false_alarms)
        for label in corrected:
            right, earlier = heard.right.get(label, []), false_alarms.get(label)
            like_wrong = learn(label, heard.wrong[label], right, None, earlier)
            false_alarms[label] = _sparing(like_wrong, right, heard)
        pivots = {label: NEUTRAL for label in sounds if label not in self._earlier}  # the bias holds the threshold
        stored = StoredExamples(
            sounds=[sound.stored() for label, sound in sounds.items() if label in own],
            false_alarms=[sound.stored() for label, sound in false_alarms.items() if label not in own],
            keeps_others=self._keeps_others,
        )
        settings = self._with(stored, {label: pivot for label, pivot in pivots.items() if label in own})
        table = ThresholdTable(self._settings, SECOND_STAGE, list(self._earlier))
        pivots |= dict(zip(table.labels, table.pivots.tolist(), strict=True))
        return FittedExamples(settings, list(sounds.values()), pivots)

    def _with(self, stored: StoredExamples, pivots: Mapping[str, float]) -> Settings:
        """Saved thresholds stay where they are on the reported scale."""
        classifier = self.listening.classifier
        stage = self._settings.second_stage or SecondStage(classifier=name_of(classifier) if classifier else None)
        saved = ThresholdTable(self._settings, SECOND_STAGE, list(pivots)).by_label()
        settings = self._settings.with_second_stage(stage.model_copy(update={"examples": stored}))
        settings = with_thresholds(with_operating_points(settings, SECOND_STAGE, pivots), saved)
        terms = classifier and classifier.description.terms
        return settings.changed(
            card={**(settings.card or {}), "results": [], "probe": {"terms": terms} if terms else {}}
        )

    def _misses(self, marks: Sequence[Mark]) -> bool:
        """Whether the base model misses most of a label's right events, or gives them in another unit."""
        tried = marks[:_MOST_TRIED]
        num_missed = sum(not self._finds(mark) for mark in tried) if len(tried) >= _MISSED else 0
        return num_missed >= _MISSED and 2 * num_missed > len(tried)

    def _finds(self, mark: Mark) -> bool:
        (label, *_) = (e["label"] for e in mark.recording.events if e["start"] == mark.start)

        def compute() -> Arrays:
            first = max(mark.start // _CONTEXT - 1, 0) * _CONTEXT
            audio = self.listening.around(mark.recording, first, mark.end + _CONTEXT)
            events = []
            with contextlib.suppress(AudioError):
                events = self.base(audio, labels=[label], threshold=_FOUND)
            return {"spans": first + np.array([(e["start"], e["end"]) for e in events]).reshape(-1, 2)}

        key = (self.base.model_identity(), label, mark.start, mark.end)
        return bool((iou(mark.span, self.listening.kept(key, mark.recording, compute)["spans"]) >= MIN_IOU).any())


def _sparing(like_wrong: LearnedSound, right: Sequence[Mark], heard: Surroundings) -> ExampleSound:
    """A sound that scores 0.5 or more for what is like a label's false alarms, and for none of its right events."""
    sound = like_wrong.sound

    def logit(mark: Mark) -> float:
        """As if no right event were a template, since new ones are not."""
        evidence = sound.evidence(heard.around(mark, sound.pace), mark.span, np.zeros((0, 3)))[0]
        evidence[Evidence.LIKE_WRONG] = 0
        return float(evidence @ sound.weights)

    faintest = min(map(logit, like_wrong.marks)) - _LEEWAY
    limit = min(faintest / 2, faintest)
    limit = max([limit, *(logit(mark) + _LEEWAY for mark in right)])
    return replace(sound, weights=biased(sound.weights, -limit))


def described(settings: Settings, source: str, recordings: Sequence[Recording]) -> Settings:
    """With the card of a model that was made from `source` and these recordings."""
    own = {"training_data": summary_of(recordings), "probe": (settings.card or {})["probe"]}
    return settings.changed(card={**inherited_facts(settings.card, source), **own})


def with_thresholds(settings: Settings, thresholds: Mapping[str, float]) -> Settings:
    """They are on the reported scale."""
    return ThresholdTable(settings, SECOND_STAGE, list(thresholds)).saved_in(settings, thresholds)


def _report(heard: Surroundings, learned: Sequence[LearnedSound], refuted: Collection[str]) -> None:
    if heard.faults:
        logger.warning("These examples are left out: %s.", listed(heard.faults))
    if refuted:
        logger.warning("These have only false alarms, so the new model does not report them: %s.", listed(refuted))
    if odd := [f"{mark} ({each.sound.label})" for each in learned for mark in _odd_ones(each)]:
        message = "These examples are unlike the others of their label: %s. Check them, or give them a label apart."
        logger.warning(message, listed(odd))


def _odd_ones(learned: LearnedSound) -> list[Mark]:
    if len(learned.marks) < 2:
        return []
    lengths = np.log([mark.length for mark in learned.marks])
    is_odd = learned.likeness < max(_UNLIKE, _LESS_LIKE * float(np.median(learned.likeness)))
    is_odd |= np.abs(lengths - np.median(lengths)) > np.log(_ODD_LENGTH)
    return [mark for mark, odd in zip(learned.marks, is_odd, strict=True) if odd]
