"""Learning one sound: its templates, its probes, its unit, and the weights of its evidence."""

import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...classifiers.features import Matrix
from ...classifiers.names import names_of
from ...classifiers.probe import sigmoid
from ...detection.boundaries.network import Network
from ...detection.examples.sounds import (
    ExampleSound,
    best_apart,
    compressed,
    embedding_inputs,
    is_of_unit,
    timed_events,
)
from ...detection.examples.stretches import Pace, Spans, Stretch, common, iou
from ...detection.examples.templates import Aspect, TemplateView, overall
from ..regression import solve
from .marks import HeardStretch, Mark, Surroundings
from .weighing import ENOUGH_WINDOWS, usual_weights, weighed

_MOST_MARKS = 40  # of each verdict
_MOST_TEMPLATES = 20
_WRONG_TIMES = 4  # as many of false alarms, each of which gives a few
_MOST_NEGATIVES = 1200
_FOLDS = 5
_COLUMNS = (4, 12)
_IN_BAND = 0.25  # of the examples' strongest rise, from which a band is theirs
_SPARE_BANDS = 5
#: An example's start and end are moved by these shares of its length, as a candidate's would be.
_SHIFTS = np.array([(0, 0), (0.1, 0.1), (-0.1, -0.1), (0.1, -0.1), (-0.1, 0.1)])
#: What the examples weigh together, what each false alarm weighs, and the most that all other sounds do.
_EXAMPLES = 30.0
_FALSE_ALARM = 4.0
_PRESUMED = 240.0
_NEARBY = 0.3  # the weight of a sound in a recording that has an example
_ALIKE = 0.6  # the likeness from which a sound elsewhere may well be another event
_HEARD = -3.0  # the mean logit from which a classifier hears one of its labels in the examples
_BELOW = 0.1
_LIKELIEST = 0.98
_NO_EVENTS = np.zeros((0, 3))


class LearnedSound(NamedTuple):
    """`likeness` is that of the voiceprint of each of the `marks` to the nearest of the others."""

    sound: ExampleSound
    marks: list[Mark]
    likeness: Matrix


class _Sample(NamedTuple):
    """A stretch's candidates. `doubt` is low for those that may be further events."""

    place: HeardStretch
    spans: Spans
    described: Matrix
    doubt: Matrix


class SoundLearner:
    """Learns from `right` and `wrong` marks.

    Args:
        seconds: of other audio in which it looks for sounds to tell its own from.
        network: without one, the sound is only to judge events that were found in another way.
        earlier: what was learned before. It keeps its view, its unit and its weights.
    """

    def __init__(
        self,
        label: str,
        right: Sequence[Mark],
        wrong: Sequence[Mark],
        surroundings: Surroundings,
        seconds: float,
        network: Network | None,
        earlier: ExampleSound | None = None,
    ) -> None:
        self._label = label
        self._network = network
        self._earlier = earlier
        self._surroundings = surroundings
        self._all_right = right
        self._right = _some(right, _MOST_MARKS)
        lengths = np.array([*(earlier.lengths if earlier else ()), *(mark.length for mark in self._right)])
        self._wrong = _some([mark for mark in wrong if is_of_unit(mark.length, lengths)], _MOST_MARKS)
        self._pace = Pace.for_sound(earlier.speed if earlier else surroundings.speed_for(right), lengths.max())
        self._view = earlier.view if earlier else self._choose_view(float(np.median(lengths)))
        self._background = surroundings.background(self._pace)
        heard = np.cumsum([(stretch.end - stretch.start) * stretch.speed for _, stretch in self._background])
        self._searched = self._background[: heard.searchsorted(seconds) + 1]
        names = list(dict.fromkeys(mark.recording.name for mark in self._right))
        self._is_from_several = len(names) > 2
        groups = [names.index(mark.recording.name) for mark in self._right] if self._is_from_several else None
        self._folds = np.array(groups or range(len(self._right)), np.intp) % _FOLDS

    def learn(self) -> LearnedSound:
        learned = self._learn_from_marks()
        sound = learned.sound
        wrong = np.vstack([sound.wrong, *(self._candidates_at(mark, sound) for mark in self._wrong)])
        return learned._replace(sound=replace(sound, wrong=_templates(wrong, _WRONG_TIMES)))

    def _candidates_at(self, mark: Mark, sound: ExampleSound) -> Matrix:
        """Those that would take a false alarm's place, if only its own span were a template."""
        stretch = self._around(mark)
        spans = np.vstack([sound.peaks(stretch), self._timed(stretch, sound)(sound.unit)[:, :2]])
        return self._view.describe(stretch, spans[iou(mark.span, spans)[0] >= 0.5])

    def _learn_from_marks(self) -> LearnedSound:
        templates = self._described(self._right)
        plain = self._plain_sound(templates)
        if not self._right:  # false alarms alone would only turn the probes down, so they serve as templates
            return LearnedSound(plain, [], np.zeros(0, np.float32))
        bar = self._bar(templates)
        samples = [self._sample(place, plain, bar) for place in self._searched]
        centre, embedding_probes = self._embedding_probes(samples)
        sound, *partial = (
            replace(plain, shape_probe=shape, voice_probe=voice, centre=centre, embedding_probe=embedding)
            for shape, voice, embedding in zip(*self._span_probes(samples), embedding_probes, strict=True)
        )
        if self._earlier:
            return LearnedSound(sound, self._right, np.ones(len(templates), np.float32))
        partial = [replace(each, right=_templates(templates[self._folds != n])) for n, each in enumerate(partial)]
        judges = [partial[fold] if partial else sound for fold in self._folds]
        timed = [self._timed(self._around(mark), judge) for mark, judge in zip(self._right, judges, strict=True)]
        fits = [
            [iou(m.span, t(unit)).max(initial=0) for unit in (0, 1)] for m, t in zip(self._right, timed, strict=True)
        ]
        unit = int(np.mean(fits, 0).argmax())
        num_windows = sum(len(stretch.windows) for _, stretch in self._background)
        alike = self._typical(templates, "patch"), self._typical(templates, "amplitudes")
        usual = usual_weights(float(np.mean(fits, 0)[unit]), *alike, num_windows)
        sound = replace(sound, unit=unit, weights=usual)
        held_out = [
            self._evidence_near(mark, judge, own(unit))
            for mark, judge, own in zip(self._right, judges, timed, strict=True)
        ]
        seen = [self._evidence_near(mark, sound, own(unit)) for mark, own in zip(self._right, timed, strict=True)]
        others, doubt = map(np.concatenate, zip(*(self._other_events(s, sound) for s in samples), strict=True))
        weights = weighed(usual, held_out, seen, others, doubt)
        return LearnedSound(replace(sound, weights=weights), self._right, self._nearest(templates, "voice"))

    def _around(self, mark: Mark) -> Stretch:
        return self._surroundings.around(mark, self._pace)

    def _described(self, marks: Sequence[Mark], shifts: np.ndarray = _SHIFTS[:1]) -> Matrix:
        rows = [self._view.describe(self._around(mark), mark.span + mark.length * shifts) for mark in marks]
        return np.vstack([np.zeros((0, self._view.size), np.float32), *rows])

    def _choose_view(self, length: float) -> TemplateView:
        """The bands in which most examples rise above their stretches. What sounds beside one of them counts little."""
        rises = []
        for mark in self._right:
            stretch = self._around(mark)
            first = min(int((mark.start - stretch.start) / stretch.column_length), len(stretch.power) - 1)
            stop = min(first + int(mark.length / stretch.column_length) + 1, len(stretch.power))
            inside = (stretch.sums[stop] - stretch.sums[first]) / (stop - first)
            rise = np.expm1((inside - stretch.sums[-1] / len(stretch.power) / 2 - 0.3).clip(0) / 4)
            rises.append(np.convolve(rise / (rise.max() + 1e-9), [1, 2, 1], "same"))
        rise = np.cbrt(rises).mean(0) ** 3
        bands = np.flatnonzero(rise >= _IN_BAND * rise.max()).tolist()
        columns = int(np.clip(length / stretch.column_length, *_COLUMNS))
        return TemplateView(max(bands[0] - _SPARE_BANDS, 0), min(bands[-1] + 1 + _SPARE_BANDS, len(rise)), columns)

    def _plain_sound(self, templates: Matrix) -> ExampleSound:
        """With its templates, but without new probes."""
        wrong = self._described(self._wrong)
        if earlier := self._earlier:
            right, wrong = np.vstack([earlier.right, templates]), np.vstack([earlier.wrong, wrong])
            return replace(earlier, right=_templates(right), wrong=_templates(wrong, _WRONG_TIMES))
        nothing = np.zeros(0, np.float32)
        probes = (nothing, nothing, nothing, nothing)
        right, wrong = _templates(templates), _templates(wrong, _WRONG_TIMES)
        return ExampleSound(self._label, self._pace.speed, self._view, 0, right, wrong, *probes, nothing, self._akin())

    def _nearest(self, templates: Matrix, aspect: Aspect) -> Matrix:
        """Each one's likeness to the nearest of the others."""
        return (self._view.likeness(templates, templates, aspect) - 2 * np.eye(len(templates), dtype="f")).max(1)

    def _typical(self, templates: Matrix, aspect: Aspect) -> float:
        return float(np.median(self._nearest(templates, aspect))) if len(templates) > 1 else _ALIKE

    def _bar(self, templates: Matrix) -> float:
        """About the likeness that a further event would have."""
        if len(templates) < 2:
            return _ALIKE
        likeness = self._view.likeness(templates, templates)[~np.eye(len(templates), dtype=bool)]
        return float(np.quantile(overall(likeness.reshape(len(templates), -1)), 0.25))

    def _marked(self, place: HeardStretch) -> Spans:
        return np.array([m[1:] for m in self._all_right if m.recording is place.recording]).reshape(-1, 2)

    def _sample(self, place: HeardStretch, plain: ExampleSound, bar: float) -> _Sample:
        spans = plain.peaks(place.stretch)
        marked = self._marked(place)
        spans = spans[iou(spans, marked).max(1, initial=0) < 0.3]
        described = self._view.describe(place.stretch, spans)
        likeness = overall(self._view.likeness(described, plain.right))
        doubt = sigmoid(((bar - _BELOW if len(marked) else max(bar, _ALIKE)) - likeness) / 0.04)
        doubt = np.ones_like(doubt) if place.recording.is_complete else doubt * (_NEARBY if len(marked) else 1)
        return _Sample(place, spans, described, doubt)

    def _span_probes(self, samples: Sequence[_Sample]) -> list[Matrix]:
        """Those of the shapes, and those of the voiceprints."""
        presumed = np.vstack([sample.described for sample in samples])
        doubt = np.concatenate([sample.doubt for sample in samples])
        rows = np.random.default_rng(0).permutation(len(doubt))[:_MOST_NEGATIVES]
        described = (self._described(self._right, _SHIFTS), self._described(self._wrong), presumed[rows])
        owners = np.arange(len(self._right)).repeat(len(_SHIFTS))
        priors = (self._earlier.shape_probe, self._earlier.voice_probe) if self._earlier else (None, None)
        return [
            self._probes([inputs(each) for each in described], owners, doubt[rows], prior)
            for inputs, prior in zip((self._view.shape_inputs, self._view.voice_inputs), priors, strict=True)
        ]

    def _embedding_probes(self, samples: Sequence[_Sample]) -> tuple[Matrix, Matrix]:
        """And the centre of the embeddings."""
        embeddings = np.vstack([stretch.embeddings for _, stretch in self._background])
        if not embeddings.size:
            return np.zeros(0, np.float32), np.zeros((1 + self._num_partial, 1), np.float32)
        centre = self._earlier.centre if self._earlier else compressed(embeddings).mean(0)
        doubt = []
        for number, place in enumerate(self._background):
            windows, marked = place.stretch.windows, self._marked(place)
            own = np.full(len(windows), _NEARBY if len(marked) else 1.0)
            if number < len(samples):
                own = np.where(common(windows, samples[number].spans) > 0, samples[number].doubt, 1).min(1, initial=1)
            doubt.append(own * ~common(windows, marked).any(1))
        right, wrong = (
            [self._around(mark).embeddings[self._windows_of(mark)] for mark in marks]
            for marks in (self._right, self._wrong)
        )
        wrong = [rows for rows in wrong if not any((row == own).all(1).any() for own in right for row in rows)]
        if self._is_from_several:  # what goes on beside an example is mostly more of the same
            right = [np.vstack([own, self._beside(mark)]) for own, mark in zip(right, self._right, strict=True)]
        inputs = [embedding_inputs(np.vstack([embeddings[:0], *rows]), centre) for rows in (right, wrong, [embeddings])]
        owners = np.arange(len(right)).repeat([len(rows) for rows in right])
        prior = self._earlier.embedding_probe if self._earlier else None
        probes = self._probes(inputs, owners, np.concatenate(doubt), prior)
        return centre, probes if self._earlier else probes * min(len(embeddings) / ENOUGH_WINDOWS, 1)

    def _windows_of(self, mark: Mark) -> np.ndarray:
        shares = common(mark.span, self._around(mark).windows)[0]
        return shares >= 0.6 * shares.max(initial=0)

    def _beside(self, mark: Mark) -> Matrix:
        """The embeddings of its windows and of their neighbours."""
        return self._around(mark).embeddings[np.convolve(self._windows_of(mark), [1, 1, 1])[1:-1] > 0]

    def _akin(self) -> int | None:
        """The classifier's label of that name; or of those that it hears in the examples, the rarest elsewhere."""
        known = self._surroundings.classifier_labels
        if not (self._network and known):
            return None
        if named := names_of(known).find(self._label):
            return known.index(named[0])
        heard = np.mean([self._around(m).logits[self._windows_of(m)].max(0) for m in self._right], 0, dtype=float)
        numbers = np.flatnonzero(heard >= _HEARD)
        elsewhere = np.vstack([stretch.logits[:, numbers] for _, stretch in self._background]).mean(0, dtype=float)
        return int(numbers[(heard[numbers] - elsewhere / 2).argmax()]) if len(numbers) else None

    @property
    def _num_partial(self) -> int:
        return self._folds.max() + 1 if len(self._right) > 1 and not self._earlier else 0

    def _probes(self, inputs: Sequence[Matrix], owners: np.ndarray, doubt: Matrix, prior: Matrix | None) -> Matrix:
        """One from all examples, and then one without each fold.

        `inputs` are the right, the wrong and the presumed rows, and `owners` the marks of the right ones.
        """
        right, wrong, presumed = inputs
        positives = (self._folds[owners, None] != np.arange(-1, self._num_partial)) / np.bincount(owners)[owners, None]
        # Earlier examples speak only through the prior, so new ones get no more than their share.
        share = len(self._right) / (len(self._right) + (len(self._earlier.right) if self._earlier else 0))
        positives = positives * share * _EXAMPLES / positives.sum(0).clip(1e-9)
        doubt = doubt * share * min(_PRESUMED / max(doubt.sum(), 1e-9), _FALSE_ALARM)
        negatives = np.concatenate([np.zeros(len(right)), np.full(len(wrong), _FALSE_ALARM), doubt])
        positives = np.pad(positives, ((0, len(negatives) - len(right)), (0, 0)))
        start = np.zeros(right.shape[1], np.float32) if prior is None else prior
        count = positives.shape[1]
        probes = solve(
            np.vstack([right, wrong, presumed], dtype=np.float32),
            positives.astype(np.float32),
            np.tile(negatives[:, None], count).astype(np.float32),
            np.tile(start[:, None], count),
        ).T
        if prior is not None and len(presumed):  # the threshold stays, so the likeliest other sounds must stay too
            probes[0, -1] -= np.quantile(presumed @ probes[0], _LIKELIEST) - np.quantile(presumed @ prior, _LIKELIEST)
        return probes

    def _timed(self, stretch: Stretch, sound: ExampleSound) -> Callable[[int], np.ndarray]:
        return timed_events(self._network, stretch, [sound])[0] if self._network else lambda unit: _NO_EVENTS

    def _evidence_near(self, mark: Mark, judge: ExampleSound, timed: np.ndarray) -> Matrix:
        """Of the candidates that would count as finding it."""
        stretch = self._around(mark)
        spans = np.vstack([judge.peaks(stretch), timed[:, :2]]) if self._network else mark.span
        spans = spans[iou(spans, mark.span)[:, 0] >= 0.3]
        return judge.evidence(stretch, spans if len(spans) else mark.span, timed)

    def _other_events(self, sample: _Sample, sound: ExampleSound) -> tuple[Matrix, Matrix]:
        """The evidence of the events that would be found in a sample, and the doubt of each."""
        stretch = sample.place.stretch
        timed = self._timed(stretch, sound)(sound.unit)
        further = timed[iou(timed, self._marked(sample.place)).max(1, initial=0) < 0.3, :2]
        spans = np.vstack([sample.spans, further])
        described = np.vstack([sample.described, self._view.describe(stretch, further)])
        evidence = sound.evidence(stretch, spans, timed, described)
        rows, spans = best_apart(spans, evidence @ sound.weights)
        return evidence[rows], np.where(iou(spans, sample.spans) >= 0.3, sample.doubt, 1).min(1, initial=1)


def _some(marks: Sequence[Mark], count: int) -> list[Mark]:
    return [marks[n] for n in sorted(random.Random(0).sample(range(len(marks)), min(len(marks), count)))]


def _templates(described: Matrix, times: int = 1) -> Matrix:
    count = min(len(described), times * _MOST_TEMPLATES)
    return described[np.linspace(0, len(described) - 1, count).astype(int)]
