"""Fitting a layer to the checks while the user listens. Its suggestions change the queue's order and nothing else."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np

from ..classifiers.classification import RUNNER_UP, USUAL_PIVOT, raw_scores
from ..classifiers.probe import Layer
from ..core.errors import AudioError, BsedError
from ..core.settings import SecondStage
from ..datasets.recordings import Recording, recordings_of
from ..detection.decoding.scale import to_reported
from ..fitting.rows import gather_rows
from .catalogue import Catalogue, Detections
from .checks import STRETCH, Check, Checks
from .index import Candidates, Index
from .watching import Stopped

logger = logging.getLogger(__name__)

_SUGGESTIONS = 3000  # of a label in the whole folder, besides those already checked
_LEAST = 3  # of a label in each recording
_ENOUGH_RIGHT = 3  # before a fit knows a label better than the classifier does
_REFIT_AFTER = 5.0  # seconds, while more recordings are being heard


class Learning:
    """`earlier` is the second stage that fits start from.

    Args:
        left_alone: gives the labels whose order stays the model's while they have few right checks.
        may_listen: tells when the cores are free for the recordings that the index lacks.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        checks: Checks,
        index: Index,
        earlier: SecondStage | None,
        names_events: bool,
        left_alone: Callable[[], Collection[str]],
        may_listen: Callable[[], bool],
    ) -> None:
        self._catalogue = catalogue
        self._checks = checks
        self.index = index
        self._earlier = earlier or SecondStage()
        self._earlier_layer = Layer.of(self._earlier.layer) if self._earlier.layer else None
        self._names_events = names_events
        self._left_alone = left_alone
        self._may_listen = may_listen
        #: The labels that the latest fit knows, and its likeliest candidates in each recording.
        self.suggestions: tuple[frozenset[str], dict[str, Detections]] = (frozenset(), {})
        #: Why the latest fit failed.
        self.problem: str | None = None
        self.revision = 0
        self._fitted: tuple[int, int, int] = (-1, 0, 0)
        self._requests = 0
        self._unreadable = set[str]()
        self._change = threading.Condition()
        self._is_closed = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def remaining(self) -> int:
        """The recordings that are yet to be heard."""
        return len(self._catalogue.recordings.keys() - self.index.places.copy().keys() - self._unreadable.copy())

    def wake(self, refit: bool = False) -> None:
        with self._change:
            self._requests += refit
            self._change.notify_all()

    def wait(self, seconds: float) -> bool:
        """Whether the suggestions now rest on all checks, and on all recordings unless an analysis holds those up."""

        def is_current() -> bool:
            if self._may_listen():
                return self._fitted == self._now() and not self.remaining
            return self._fitted[:2] == self._now()[:2]

        with self._change:
            return self._change.wait_for(is_current, seconds)

    def close(self) -> None:
        self._is_closed = True
        self.wake()

    def _now(self) -> tuple[int, int, int]:
        return self._checks.revision, self._requests, len(self.index.places)

    def _work(self) -> None:
        fitted_at = 0.0
        try:
            while not self._is_closed:
                now = self._now()
                has_more = now != self._fitted and (not self.remaining or time.monotonic() > fitted_at + _REFIT_AFTER)
                if now[:2] != self._fitted[:2] or has_more:
                    self._refit()
                    fitted_at = time.monotonic()
                    with self._change:
                        self._fitted = now
                        self._change.notify_all()
                elif self.remaining and self._may_listen():
                    self._listen()
                else:
                    with self._change:
                        self._change.notify_all()
                        if self._now()[:2] == now[:2]:
                            self._change.wait(0.25)
        except Stopped:
            pass

    def _listen(self) -> None:
        waiting = (r for id, r in self._catalogue.recordings.items() if id not in self.index.places)
        if recording := next((r for r in waiting if r.id not in self._unreadable), None):
            try:
                self.index.add(recording)
            except (AudioError, OSError) as error:
                recording.fail(error)
                self._unreadable.add(recording.id)

    def _refit(self) -> None:
        try:
            self.suggestions = self._fit()
            self.problem = None
        except Stopped:
            raise
        except Exception as error:  # the page must not wait for ever
            self.problem = f"Learning from the checks failed: {error if isinstance(error, BsedError) else repr(error)}"
            logger.warning("%s", self.problem)
        self.revision += 1

    def _fit(self) -> tuple[frozenset[str], dict[str, Detections]]:
        usable = {id: r for id, r in self._catalogue.recordings.items() if not r.problem and r.path.exists()}
        checks = {id: file_checks for id, file_checks in self._checks.by_recording.items() if id in usable}
        rights = Counter(c.label for file_checks in checks.values() for c in file_checks if c.verdict == "right")
        kept = self._earlier_layer.labels if self._earlier_layer else []
        labels = list(dict.fromkeys([*kept, *sorted(rights)]))
        if not (checks and labels):
            return frozenset(), {}
        from ..fitting.regression import fit_layer  # slow to import

        recordings = [r for id, file_checks in checks.items() for r in self._checked(id, file_checks)]
        unchecked = (id for id in sorted(self.index.places.copy()) if id in usable and id not in checks)
        recordings += [self.index.unlabelled(usable[id]) for id in unchecked]
        rows = gather_rows(self.index.observer, recordings, labels, self._names_events, show_progress=False)
        layer = fit_layer(rows, labels, self._earlier_layer)
        left_alone = self._left_alone()
        known = frozenset(k for k in labels if k in kept or k not in left_alone or rights[k] >= _ENOUGH_RIGHT)
        count = max(_SUGGESTIONS // len(usable), _LEAST)
        return known, {id: self._likeliest(layer, found, count + len(checks.get(id, ()))) for id, found in self.index}

    def _checked(self, id: str, checks: Sequence[Check]) -> list[Recording]:
        def events(verdict: str) -> list[dict[str, object]]:
            return [{"label": c.label, "start": c.start, "end": c.end} for c in checks if c.verdict == verdict]

        listed = self._catalogue.get(id)
        regions = [{"start": c.start, "end": c.end} for c in checks if c.label == STRETCH]
        row = {"audio": self._catalogue.source(listed), "filename": listed.name, "checked": True, "regions": regions}
        return recordings_of([{**row, "events": events("right"), "absent": events("wrong")}])

    def _likeliest(self, layer: Layer, found: Candidates, count: int) -> Detections:
        start, end, first_scores, first_labels = found.rows.T
        pivots = np.array([self._earlier.pivots.get(label, USUAL_PIVOT) for label in layer.labels])
        scores = to_reported(raw_scores(layer.probabilities(found.measured), first_scores, self._names_events), pivots)
        if self._names_events:
            scores = np.where(scores == scores.max(1, keepdims=True), scores, RUNNER_UP * scores)
        else:
            names = np.array(self.index.observer.settings.labels)[first_labels.astype(int)]
            scores *= names[:, None] == np.array(layer.labels)
        lowest = np.sort(scores, axis=0)[-min(count, len(scores))]
        rows, columns = np.nonzero((scores >= lowest) & (scores > 0))
        codes = np.array([self._catalogue.code(label) for label in layer.labels], np.int32)
        return Detections(start[rows].round(6), end[rows].round(6), scores[rows, columns], codes[columns])
