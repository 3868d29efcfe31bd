"""The pools of a review: the detections of the model in use, those of its rival, and the suggestions of the fit."""

import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from weakref import WeakKeyDictionary

from .catalogue import NOTHING, Catalogue, Detections, ListedRecording, Thresholds
from .checks import Checks
from .memory import Memory
from .model_list import ModelList, Opened
from .queue import DetectionPool, Order, Queued, Stack
from .sound import NotYet
from .verdicts import Verdicts
from .workspace import spelled_out

_PATIENCE = 1.0  # seconds that a request waits for a fit
_FIT_THRESHOLD = 0.5


class Pools:
    """`detections` gives those under review, and `verdicts` judges them."""

    def __init__(
        self,
        catalogue: Catalogue,
        checks: Checks,
        memory: Memory,
        models: ModelList,
        detections: Callable[[ListedRecording, Thresholds], Detections],
        verdicts: Verdicts,
    ) -> None:
        self._catalogue = catalogue
        self._checks = checks
        self._memory = memory
        self._models = models
        self._detections = detections
        self._verdicts = verdicts
        self._suggested_verdicts = Verdicts(catalogue)
        #: The latest stack that each of the verdicts has judged.
        self._stacks = WeakKeyDictionary[Verdicts, Stack]()
        self._lock = threading.Lock()

    def _pool(
        self,
        detections: Callable[[ListedRecording], Detections | None],
        verdicts: Verdicts,
        thresholds: Thresholds,
        models: Sequence[Opened | None] = (),
    ) -> DetectionPool:
        """Of the readable recordings. Verdicts that any of `models` was trained on are marked so."""
        trained_on = defaultdict(list)
        for opened in filter(None, models):
            for check in self._models.note(opened.number).trained_on:
                trained_on[check.recording].append(check)
        parts = [
            (recording, found)
            for recording in self._catalogue.recordings.values()
            if not recording.problem and len((found := detections(recording) or NOTHING).start)
        ]
        with self._lock:
            if (stack := self._stacks.get(verdicts)) is None or not stack.holds(parts):
                stack = self._stacks[verdicts] = Stack(self._catalogue, parts, self._memory.notes.seed)
        checks = self._checks.by_recording
        judged = [verdicts.of(r.id, found, checks.get(r.id, ()), trained_on.get(r.id, ())) for r, found in parts]
        return DetectionPool(stack, judged, thresholds, self._memory.notes.skipped)

    def in_use(self, thresholds: Thresholds, models: Sequence[Opened | None] = ()) -> DetectionPool:
        return self._pool(lambda recording: self._detections(recording, thresholds), self._verdicts, thresholds, models)

    def compared(self, thresholds: Thresholds, rival: Opened) -> tuple[DetectionPool, DetectionPool]:
        """That of the model in use, and the rival's at its own thresholds."""
        both = [self._models.in_use, rival]
        saved = rival.analysis.thresholds
        theirs = {**saved, **spelled_out(self._models.note(rival.number).thresholds, saved)}
        pool = self._pool(lambda recording: rival.analysis.detections(recording, theirs), rival.verdicts, theirs, both)
        return self.in_use(thresholds, both), pool

    def wait_for_fit(self) -> None:
        """Returns once the suggestions rest on every verdict. Recordings that are yet to be heard hold nothing up."""
        learning = self._models.learning
        if learning is None or learning.wait(_PATIENCE):
            return
        usable = (id for id, recording in self._catalogue.recordings.items() if not recording.problem)
        checks = {check for id in usable for check in self._checks.by_recording.get(id, ())}
        is_known = learning.latest is None or checks == set(learning.latest.checks)
        if not (learning.remaining and (is_known or learning.problem)):
            raise NotYet("Learning from your verdicts…")

    def queue(
        self,
        labels: Collection[str] | None,
        recordings: Collection[str] | None,
        order: Order,
        thresholds: Thresholds,
        count: int,
        known: Collection[str],
    ) -> Queued:
        """The fit's suggestions stand in for the detections of the labels that it has learned.

        In the orders by score, they do so only for labels that were searched for, or are not among the model's `known`.
        """
        pool = self.in_use(thresholds, [self._models.in_use] if order == "random" else [])
        learning = self._models.learning
        learned, suggestions = learning.suggestions if learning and order != "random" else (frozenset(), {})
        if order != "spread":
            learned = learned.difference(known) | learned.intersection(self._memory.notes.searched)
        ours = pool.queue(pool.having(labels, recordings) & ~pool.having(learned), order, count)
        if not learned:
            return ours
        limits = dict.fromkeys(learned, _FIT_THRESHOLD)
        suggested = self._pool(lambda recording: suggestions.get(recording.id), self._suggested_verdicts, limits)
        theirs = suggested.queue(suggested.having(labels, recordings) & suggested.having(learned), order, count)
        ranked = ours.ranked + [(rank, {**item, "kind": "suggestion"}) for rank, item in theirs.ranked]
        return Queued(sorted(ranked, key=lambda pair: pair[0])[:count], ours.left + theirs.left)
