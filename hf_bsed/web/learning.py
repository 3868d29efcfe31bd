"""Learning from the checks while the user listens. Its suggestions change the queue's order and nothing else."""

import contextlib
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from ..core.errors import AudioError, BsedError
from ..core.events import Event
from ..core.paths import digest
from ..core.scale import to_reported
from ..datasets.recordings import Recording, recordings_of
from ..detection.backends import boundary_network
from ..detection.examples.sounds import ExampleSound
from ..detection.examples.step import ExampleEvents, by_pace
from ..fitting.examples.fitter import ExampleFitter, FittedExamples
from .analysis import Stopped, unlabelled
from .catalogue import Catalogue, Detections, ListedRecording
from .checks import STRETCH, Check, Checks

logger = logging.getLogger(__name__)

_SUGGESTIONS = 3000  # of a label in the whole folder, besides those already checked
_LEAST = 24  # of a label in each recording, as the best matches that fill a grid may all lie in one
_ENOUGH_RIGHT = 3  # before a fit knows a label better than a model without a second stage does
_REFIT_AFTER = 5.0  # seconds, while more recordings are being heard


class Learned(NamedTuple):
    """A fit, with what it was made from."""

    fitted: FittedExamples
    checks: list[Check]
    recordings: list[Recording]


class Learning:
    """`latest` is the fit behind the suggestions, and so the one that is saved.

    Args:
        left_alone: gives the labels whose order stays the model's while they have few right checks.
        may_listen: tells when the cores are free for the recordings that have not been heard.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        checks: Checks,
        fitter: ExampleFitter,
        left_alone: Callable[[], Collection[str]],
        may_listen: Callable[[], bool],
    ) -> None:
        self._catalogue = catalogue
        self._checks = checks
        self.fitter = fitter
        self._listening = fitter.listening
        #: The likeliest events of a sound in a recording, by their ids. They hold until the sound changes.
        self._found: dict[tuple[str, str], list[Event]] = {}
        self.latest: Learned | None = None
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
        return len(self._unheard())

    def _unheard(self) -> list[ListedRecording]:
        recordings = self._catalogue.recordings.values()
        return [r for r in recordings if r.name not in self._listening.heard and r.id not in self._unreadable]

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
        return self._checks.revision, self._requests, len(self._listening.heard)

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

    def _go_on(self) -> None:
        if self._is_closed:
            raise Stopped

    def _listen(self) -> None:
        for recording in self._unheard()[:1]:
            try:
                self._listening.of(unlabelled(self._catalogue, recording), self._go_on)
            except (AudioError, OSError) as error:
                recording.fail(error)
                self._unreadable.add(recording.id)

    def _refit(self) -> None:
        try:
            self.latest, self.suggestions = self._fit()
            self.problem = None
        except Stopped:
            raise
        except Exception as error:  # the page must not wait for ever
            self.problem = f"Learning from the checks failed: {error if isinstance(error, BsedError) else repr(error)}"
            logger.warning("%s", self.problem)
        self.revision += 1

    def _fit(self) -> tuple[Learned | None, tuple[frozenset[str], dict[str, Detections]]]:
        usable = {id: r for id, r in self._catalogue.recordings.items() if not r.problem and r.path.exists()}
        checks = {id: own for id, own in self._checks.by_recording.items() if id in usable and own}
        all_checks = [check for own in checks.values() for check in own]
        rights = Counter(check.label for check in all_checks if check.verdict == "right")
        if not (rights or (checks and self.fitter.kept_labels)):
            return None, (frozenset(), {})
        heard = {
            id: unlabelled(self._catalogue, r)
            for id, r in sorted(usable.items())
            if id in checks or r.name in self._listening.heard
        }
        recordings = [r for id in heard for r in (self._checked(id, checks[id]) if id in checks else [heard[id]])]
        left_alone = self._left_alone()
        fitted = self.fitter.fit(recordings, also=lambda label: label not in left_alone, is_quiet=True)
        sounds = [
            sound
            for sound in fitted.sounds
            if sound.label not in left_alone
            or sound.label in self.fitter.kept_labels
            or rights[sound.label] >= _ENOUGH_RIGHT
        ]
        count = max(_SUGGESTIONS // len(usable), _LEAST)
        names = {sound: digest(sound.stored()) for sound in sounds}
        self._found = {key: events for key, events in self._found.items() if key[1] in names.values()}
        suggestions = {}
        for id, recording in heard.items():
            self._go_on()
            if new := [sound for sound in sounds if (id, names[sound]) not in self._found]:
                found = self._likeliest(new, recording, count + len(checks.get(id, ())))
                self._found |= {(id, names[sound]): found[sound.label] for sound in new}
            suggestions[id] = self._catalogue.pack(
                {**event, "score": to_reported(event["score"], fitted.pivots[sound.label])}
                for sound in sounds
                for event in self._found[id, names[sound]]
            )
        return Learned(fitted, all_checks, recordings), (frozenset(sound.label for sound in sounds), suggestions)

    def _checked(self, id: str, checks: Sequence[Check]) -> list[Recording]:
        def events(verdict: str) -> list[dict[str, object]]:
            return [{"label": c.label, "start": c.start, "end": c.end} for c in checks if c.verdict == verdict]

        listed = self._catalogue.get(id)
        regions = [{"start": c.start, "end": c.end} for c in checks if c.label == STRETCH]
        row = {"audio": self._catalogue.source(listed), "filename": listed.name, "checked": True, "regions": regions}
        return recordings_of([{**row, "events": events("right"), "absent": events("wrong")}])

    def _likeliest(self, sounds: Sequence[ExampleSound], recording: Recording, count: int) -> dict[str, list[Event]]:
        """By label, with raw scores."""
        found: dict[str, list[Event]] = {sound.label: [] for sound in sounds}
        with contextlib.suppress(AudioError):  # the fit has reported it
            hearing = self._listening.of(recording, self._go_on)
            for own in by_pace(sounds):
                for event in ExampleEvents(own, hearing, boundary_network(), dict.fromkeys(found, 0.0)).advance(True):
                    found[event["label"]].append(event)
        return {label: sorted(events, key=lambda e: -e["score"])[:count] for label, events in found.items()}
