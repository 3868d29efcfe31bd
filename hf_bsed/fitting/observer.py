"""The first stage's candidates in the training recordings, and their cues. Both are cached between runs."""

import contextlib
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..audio.samples import Samples
from ..audio.sources import native_rate, read_blocks
from ..classifiers.classification import candidate_threshold
from ..classifiers.features import Cue, Listener
from ..classifiers.protocol import Classifier, Prediction
from ..core.events import Event, Span
from ..core.paths import digest, stamp
from ..datasets.recordings import Recording
from ..detection.backends.protocol import Backend
from ..detection.detector import Detector, or_raise
from ..detection.options import Options
from ..storage.atomic import atomic_path
from ..storage.cache import cache_folder
from ..training.store import content_of

#: Change it with anything that changes candidates or cues.
_CACHE_LAYOUT = 2
_FAINTEST = 0.005  # of the chances that are kept; it gives a score under any that the review page shows
_UNLABELLED_SECONDS = 120  # that are heard of a recording

Arrays = dict[str, np.ndarray]


class Observer:
    """Unless it `hears_all`, it hears only the beginning of an unlabelled recording."""

    def __init__(self, backend: Backend, classifier: Classifier | None, hears_all: bool = False) -> None:
        self._hears_all = hears_all
        self.backend = backend
        self.classifier = classifier
        self.settings = backend.settings.model_copy(update={"second_stage": None})
        self._detector = Detector(backend, Options(threshold=candidate_threshold(self.settings)), self.settings)
        self._network = (backend.identity(), self._detector.thresholds)
        self._folder = cache_folder() / "embeddings"

    def candidates(self, recording: Recording) -> tuple[list[Event], float]:
        """With the seconds that were heard."""
        labels = self.settings.labels

        def find() -> Arrays:
            result = or_raise(next(self._detector.detect([_heard(recording, self._span(recording))])))
            rows = [(labels.index(e["label"]), e["score"], e["start"], e["end"]) for e in result.events]
            return {"events": np.array(rows), "duration": np.array(result.duration)}

        found = self._cached(find, recording, (self._network, self._span(recording)))
        events = [
            {"label": labels[int(label)], "score": score, "start": start, "end": end}
            for label, score, start, end in found["events"].tolist()
        ]
        return events, float(found["duration"])

    def cues(self, recording: Recording, events: Sequence[Event]) -> list[Cue]:
        """In the order of `events`. The classifier's faintest chances are 0."""
        if not events:
            return []
        spans = [(event["start"], event["end"]) for event in events]
        hearing = self.classifier and (
            self.classifier.checksum,
            self.classifier.num_samples,
            self.classifier.description.model_dump(exclude={"name", "labels", "terms"}),
        )
        about = (hearing, self.settings.sampling_rate, spans)
        found = self._cached(lambda: self._listen(recording, events), recording, about)
        answers = [Prediction(*pair) for pair in zip(self._chances(found), found["embeddings"], strict=True)]
        return [
            Cue(event, shape, answers[window] if answers else None)
            for event, shape, window in zip(events, found["shapes"], found["windows"], strict=True)
        ]

    def _chances(self, found: Arrays) -> np.ndarray:
        num_labels = len(self.classifier.description.labels) if self.classifier else 0
        chances = np.zeros((len(found["embeddings"]), num_labels), np.float32)
        chances.flat[found["places"]] = found["chances"]
        return chances

    def _listen(self, recording: Recording, events: Sequence[Event]) -> Arrays:
        listener = Listener(self.classifier, self.settings.sampling_rate)
        waiting = sorted(({**e, "place": place} for place, e in enumerate(events)), key=lambda event: -event["end"])
        source = _heard(recording, self._span(recording))
        rate = native_rate(source)
        cues = []
        for block in read_blocks(source, rate, quiet=True):
            listener.tape.add(block, rate)
            ended = []
            while waiting and waiting[-1]["end"] <= listener.tape.end:
                ended.append(waiting.pop())
            cues += listener.take(ended, listener.tape.end)
            if len(cues) == len(events):
                break
        cues = sorted(cues + listener.take(waiting), key=lambda cue: cue.event["place"])
        answers = {id(cue.answer): cue.answer for cue in cues if cue.answer}
        numbers = {key: number for number, key in enumerate(answers)}
        chances = np.array([answer.probabilities for answer in answers.values()], np.float32)
        places = np.flatnonzero(chances >= _FAINTEST)
        return {
            "shapes": np.array([cue.shape for cue in cues]),
            "embeddings": np.array([answer.embedding for answer in answers.values()]),
            "places": places,
            "chances": chances.flat[places],
            "windows": np.array([numbers.get(id(cue.answer), 0) for cue in cues]),
        }

    def _span(self, recording: Recording) -> Span | None:
        is_cut = recording.supervision == "nothing" and not self._hears_all
        return (0, _UNLABELLED_SECONDS) if is_cut else recording.region

    def _cached(self, compute: Callable[[], Arrays], recording: Recording, about: object) -> Arrays:
        path = self._folder / f"{digest(_CACHE_LAYOUT, _version(recording.source), recording.region, about)}.npz"
        with contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(path) as saved:
            return dict(saved)
        arrays = compute()
        with contextlib.suppress(OSError), atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
        return arrays


def _version(source: Any) -> object:
    if isinstance(source, dict) and not any(source.get(key) is not None for key in ("array", "raw", "bytes")):
        source = source["path"]
    if isinstance(source, str | os.PathLike):
        return stamp(source)
    return content_of(source), native_rate(source)


def _heard(recording: Recording, span: Span | None) -> Any:
    """The part of a recording that counts, at its own rate."""
    source = recording.source
    if span is None:
        return source
    rate = native_rate(source)
    first, stop = (round(time * rate) for time in span)
    samples = np.concatenate(list(_between(read_blocks(source, rate, name=recording.name), first, stop)))
    return {"array": samples, "sampling_rate": rate, "path": recording.name}


def _between(blocks: Iterator[Samples], first: int, stop: int) -> Iterator[Samples]:
    position = 0
    for block in blocks:
        yield block[max(first - position, 0) : stop - position].copy()
        position += len(block)
        if position >= stop:
            return
