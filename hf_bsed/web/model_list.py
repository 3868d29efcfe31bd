"""The models of a review: which there are, which is in use, and which it is compared with."""

import threading
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..classifiers.loading import source_of
from ..core.errors import BsedError
from ..detection.detector import Detector
from ..fitting.examples.fitter import ExampleFitter
from ..fitting.examples.listening import Listening
from ..storage.cache import shared_cache
from .analysis import Analysis
from .catalogue import Catalogue
from .checks import Check, Checks
from .learning import Learning
from .memory import Memory, ModelNote
from .verdicts import Verdicts

#: Begins a model's identity in the notes. One without it was worked out in another way, and cannot be compared.
_FORMAT = "2:"


class Opened(NamedTuple):
    """A model that runs over the folder. `number` is its place among the notes."""

    number: int
    analysis: Analysis
    verdicts: Verdicts


class ModelList:
    """A model takes over only through `use`."""

    def __init__(
        self,
        catalogue: Catalogue,
        checks: Checks,
        memory: Memory,
        species_list: str | None,
        unit: str | None,
        place: Mapping[str, Any] = {},
    ) -> None:
        self._catalogue = catalogue
        self._checks = checks
        self._memory = memory
        self._species_list = species_list
        self._unit = unit
        self._place = place
        self._lock = threading.RLock()
        self._listenings: dict[str, Listening] = {}
        self.in_use: Opened | None = None
        self.rival: Opened | None = None
        self.learning: Learning | None = None

    def begin(self, model: str | None, classifier: str | None) -> None:
        """Return to the models of the last run, unless the command names another than it did then."""
        notes = self._memory.notes
        asked = notes.asked
        if model or classifier or asked is None:
            loaded = Detector(model, classifier=classifier).classifier if classifier else None
            asked = self._find(model or ("calls" if loaded else "default"), source_of(loaded) if loaded else None)
        is_same = asked == notes.asked and notes.in_use is not None
        try:
            self.use(notes.in_use if is_same and notes.in_use is not None else asked)
            self.compare(notes.rival if is_same else None)
        except BsedError as error:
            if not is_same or (self.in_use is None and notes.in_use == asked):
                raise
            self._catalogue.notes.append(f"A model of the last review cannot be used: {error}")
            self.use(self.in_use.number if self.in_use else asked)
        with self._memory.changing() as notes:
            notes.asked = asked

    def close(self) -> None:
        for part in (self.learning, *(opened.analysis for opened in (self.in_use, self.rival) if opened)):
            if part:
                part.close()

    def note(self, number: int) -> ModelNote:
        if not 0 <= number < len(self._memory.notes.models):
            raise BsedError("There is no such model. Reload the page.")
        return self._memory.notes.models[number]

    def source(self, number: int) -> str:
        return self._memory.resolved(self.note(number).source)

    def _find(self, source: str, classifier: str | None) -> int:
        stored = self._memory.stored(source)
        for number, note in enumerate(self._memory.notes.models):
            if (note.source, note.classifier) == (stored, classifier):
                return number
        Detector(source, classifier=classifier)  # a slip is not remembered
        with self._memory.changing() as notes:
            notes.models.append(ModelNote(source=stored, classifier=classifier, base=len(notes.models)))
        return len(notes.models) - 1

    def add(self, folder: Path, origin: str, trained_on: Iterable[Check], base: int | None = None) -> int:
        """Note a model before it is made, so that a kill cannot part it from what it was trained on."""
        source = self._memory.stored_path(folder)
        with self._memory.changing() as notes:
            number = next((n for n, note in enumerate(notes.models) if note.source == source), len(notes.models))
            note = ModelNote(source=source, origin=origin, base=number if base is None else base)
            notes.models[number : number + 1] = [note.model_copy(update={"trained_on": list(trained_on)})]
        return number

    def use(self, number: int) -> None:
        with self._lock:
            if self.in_use and self.in_use.number == number:
                return
            was_rival = self.rival is not None and self.rival.number == number
            opened = self.rival if self.rival and was_rival else self._open(number)
            with self._memory.changing() as notes:
                notes.in_use = number
                notes.rival = self.in_use.number if self.in_use and was_rival else None
            ended = [] if was_rival else [self.in_use, self.rival]
            self.rival = self.in_use if was_rival else None
            self.in_use = opened
            for earlier in filter(None, ended):
                earlier.analysis.close()
            if self.learning:
                self.learning.close()
            self.learning = None
            if opened.analysis.detector.classification or opened.analysis.detector.settings.examples or notes.searched:
                self.start_learning()
            self._catalogue.changed()

    def compare(self, number: int | None) -> None:
        with self._lock:
            if number in (self.in_use and self.in_use.number, self.rival and self.rival.number) and number is not None:
                return
            opened = None if number is None else self._open(number)
            with self._memory.changing() as notes:
                notes.rival = number
            if self.rival:
                self.rival.analysis.close()
            self.rival = opened
            self._catalogue.changed()

    def _detector(self, number: int) -> Detector:
        detector = Detector(self.source(number), classifier=self.note(number).classifier)
        if self._unit and detector.unit:
            detector = detector.with_options(unit=self._unit)
        if detector.classifier:
            detector = detector.with_options(**self._place)
        if self._species_list and detector.has_second_stage and detector.settings.keeps_others:
            return detector.with_options(species_list=self._species_list)
        return detector

    def _open(self, number: int) -> Opened:
        detector = self._detector(number)
        identity = _FORMAT + detector.model_identity()
        note = self.note(number)
        has_changed = note.identity is not None and note.identity.startswith(_FORMAT) and note.identity != identity
        is_unknown = has_changed or (note.identity is None and note.origin == "given")
        with self._memory.changing() as notes:
            notes.models[number].identity = identity
            if is_unknown and _may_have_learned_from_checks(detector):
                everything = [check for file_checks in self._checks.by_recording.values() for check in file_checks]
                notes.models[number].trained_on = list({*note.trained_on, *everything})
        analysis = Analysis(self._catalogue, detector, shared_cache())
        analysis.add(self._catalogue.recordings.values())
        return Opened(number, analysis, Verdicts(self._catalogue))

    def start_learning(self) -> Learning:
        """A model without a second stage, or a table, learns without a classifier, and keeps no labels."""
        with self._lock:
            if self.learning:
                return self.learning
            analysis = self.in_use.analysis if self.in_use else None
            has_stage = analysis is not None and analysis.detector.has_second_stage
            base = (
                self._detector(self.note(self.in_use.number).base) if self.in_use and has_stage else Detector("calls")
            )
            listening = Listening(base.classifier, hears_all=True)
            fitter = ExampleFitter(base, self._listenings.setdefault(listening.identity, listening), has_stage)
            known = set(analysis.detector.labels if analysis else self._catalogue.labels)

            def left_alone() -> Collection[str]:
                return known - set(self._memory.notes.searched)

            self.learning = Learning(
                self._catalogue,
                self._checks,
                fitter,
                left_alone,
                lambda: not (analysis and analysis.remaining),
            )
            return self.learning

    def listing(self) -> list[dict[str, Any]]:
        """For the page. A model whose folder is gone, or not yet written, is left out."""
        rows = []
        for number, note in enumerate(self._memory.notes.models):
            path = Path(self.source(number))
            if note.source.startswith("./") and not (path.is_file() or (path / "config.json").exists()):
                continue
            name = path.name if note.source.startswith("./") else note.source
            rows.append(
                {
                    "number": number,
                    "name": f"{name} with a classifier" if note.classifier else name,
                    "source": self.source(number),
                    "origin": note.origin,
                    "trainedOn": len(note.trained_on),
                }
            )
        return rows


def _may_have_learned_from_checks(detector: Detector) -> bool:
    """Of a model from elsewhere, nothing says which checks it had. So all that exist by now count as used."""
    card = detector.settings.card or {}
    return "checks" in card.get("training_data", {}).get("kinds", {})
