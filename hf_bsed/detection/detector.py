"""`hf_bsed.Detector`, the one owner of "run this model with these options"."""

import copy
import functools
import logging
import os
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..audio.bands import LONGEST_WINDOW
from ..audio.buffer import AudioBuffer
from ..audio.clock import Clock
from ..audio.samples import check_rate
from ..classifiers.classification import Classification, candidate_threshold, classifier_of
from ..classifiers.features import FeatureExtractor
from ..classifiers.loading import name_of, packed, unpacked
from ..classifiers.protocol import Classifier
from ..core.bundled import BOUNDARY_GRAPH
from ..core.errors import AudioError, BsedError, check_number
from ..core.paths import PathLike, digest
from ..core.scale import SECOND_STAGE
from ..core.settings import FINDER_LABEL, Settings, show_notice
from ..core.thresholds import ThresholdTable
from ..loading.resolving import ResolvedModel, is_onnx, resolve
from ..storage.downloads import Downloads
from ..storage.ledger import content_of
from .backends import backend_for, boundary_network
from .boundaries.step import ClassifierEvents
from .choice import LabelChoice
from .decoding.decoder import Decoder
from .detections import DetectionTable
from .examples.sounds import ExampleSound
from .examples.stretches import LiveHearing
from .inputs import shaped_like, sources_in
from .joining import Joining
from .live import LiveNetwork
from .options import Options
from .recordings import Reader, Result, events_of, or_raise
from .steps import Classifying, Correcting, Filtering, FindingExamples, Measuring, Step, TimingLabels, TimingRows
from .streaming import Stream
from .windows import Part, join

logger = logging.getLogger(__name__)

_OLDER_THRESHOLDS = (
    "This model's thresholds were chosen for single notes that the classifier named. Its labels are now timed and "
    "scored in another way, so check their precision again, and save them."
)


class Frames(NamedTuple):
    """Probabilities over a whole recording, `(num_frames, num_labels)`. Frame `t` begins at `t * frame_length` s."""

    presence: NDArray[np.float32]
    onset: NDArray[np.float32]
    offset: NDArray[np.float32]
    labels: list[str]
    frame_length: float


class Detector:
    """Audio in, events out: a list of `{"label", "score", "start", "end"}`, sorted by start, in seconds.

    For a bundled model or an ONNX file it imports no torch. Several threads may call one detector, and it can be
    pickled for other processes.

    Args:
        model: a folder, a Hub id, a short name such as `audioset-beats`, an `.onnx` file, a model object or a pipeline.
            By default the bundled model.
        device, dtype: for a model that runs on torch.
        settings: stand in for the model's own, within this package.
        revision, token, cache_dir, local_files_only: for everything that is downloaded.

    These options may also be given to one call:
        threshold: a number or a dict by label; 0 returns every scored event; `None` uses the model's.
        labels: report only these.
        decoder: `"epn"`, `"csebb"` or `"median"`; by default the model's.
        max_events: the most events of one label in 250 frames.
        max_classes: consider only this many labels in a window, the most active ones.
        merge_gap: join events of one label that are at most this many seconds apart.
        min_length: drop events that are shorter, in seconds, after merging.
        channel: analyse this channel, counted from 0, instead of the mean.
        sampling_rate: of bare arrays; by default the model's.
        max_duration: refuse audio that lasts more seconds.
        batch_size: windows in one forward pass, from one recording or several.
        frequencies: add `low` and `high`, the band in Hz in which an event stands out.
        measure: add those, `peak` in Hz, and `level` and `snr` in dB.
        classifier: says what is heard, or scores a model's events anew: `"birdnet"`, `"yamnet"`, a file or a Hub id.
        unit: of a classifier's own events: `"whole"` songs and bouts, or each `"part"`. The default suits it.
        species_list: the labels that the classifier may give, as a list or a file with one to a row.
        lat, lon: leave out the birds that BirdNET's range model does not expect there.
        sites: the same for recordings in a folder for each site: a table of `site`, `lat` and `lon`, or a dict.
        week: from 1 to 48, or -1 for the whole year. By default each recording's date gives it, if it has one.
        detections: time the rows of this table, or folder of tables, in place of running a classifier.
    """

    def __init__(
        self,
        model: Any = None,
        *,
        device: Any = None,
        dtype: Any = "float32",
        settings: Settings | None = None,
        **options: Any,
    ) -> None:
        if isinstance(source := getattr(model, "detector", model), Detector):
            vars(self).update(vars(source.with_options(**options)))
            return
        self._downloads = Downloads.taken_from(options)
        self._device = device
        self._is_unnamed = model is None
        self.options = Options().updated(**options)
        self.backend = backend_for(
            model, self.options.classifier or self.options.detections, device, dtype, self._downloads
        )
        self._name = model if isinstance(model, str | os.PathLike) else None
        self._own_settings = settings or self.backend.settings
        self._load_classifier()
        self._prepare()

    def _load_classifier(self) -> None:
        downloads = self._downloads if self._is_unnamed else self._downloads.without_revision()
        if table := self.options.detections:
            if (
                self.options.classifier
                or self._own_settings.second_stage
                or self._own_settings.labels != [FINDER_LABEL]
            ):
                raise BsedError("Detections take the place of a classifier and a model. Give only one of them.")
            self.classifier: Classifier | None = table if isinstance(table, DetectionTable) else DetectionTable(table)
        else:
            self.classifier = classifier_of(self._own_settings, self.options.classifier, downloads)
        name = name_of(self.classifier) if self.classifier else None
        self.settings = self._own_settings.with_classifier(name) if name else self._own_settings

    def _prepare(self) -> None:
        """Work out all that follows from the settings and options. `labels` and `thresholds` are the last stage's."""
        options = self.options
        self.timing = self.settings.timing
        self.has_second_stage = self.settings.second_stage is not None
        self.choice = choice = LabelChoice(self.settings, self.classifier, options, self._downloads.without_revision())
        #: The labels that the model knows.
        self.labels = choice.labels
        self.wanted = choice.wanted
        #: Whether events come from the network. A classifier's own labels do without it.
        self._needs_network = bool(self.settings.probe) or not self.settings.names_events
        examples = self.settings.examples
        self._sounds = (
            [ExampleSound.of(sound) for sound in examples.sounds if sound.label in self.wanted] if examples else []
        )
        self._false_alarms = [ExampleSound.of(sound) for sound in examples.false_alarms] if examples else []
        #: The thresholds of the steps before that of the examples, whose labels take the place of theirs.
        self._taken_over = dict.fromkeys(self.settings.example_labels, np.inf)
        self.classification = None
        limits = (options.max_events, options.max_classes)
        if self.has_second_stage:
            if self._needs_network:
                self.classification = Classification(self.settings, self.classifier, choice.sought)
            floor = candidate_threshold(self.settings, options.decoder)
            self.decoder = Decoder(self.settings, options.decoder, floor, None if self._needs_network else [], *limits)
            self.threshold_table = ThresholdTable(self.settings, SECOND_STAGE, self.labels, choice.given)
        else:
            self.decoder = Decoder(self.settings, options.decoder, choice.given, self.wanted, *limits)
            self.threshold_table = self.decoder.thresholds
        self.thresholds = self.threshold_table.by_label()
        self.unit = None
        if self.classifier and self.settings.times_classifier:
            self.unit = options.unit or self.classifier.description.unit
        elif options.unit:
            raise BsedError("Only a classifier's own labels come in wholes or parts. Try --model birdnet or yamnet.")
        if self.classifier and self.unit:  # a probe's label takes the place of the classifier's
            known = self.classifier.description.labels
            learned = dict.fromkeys(self.settings.probe.labels if self.settings.probe else (), np.inf)
            self._timed_limits = choice.limits(self.thresholds | learned | self._taken_over, known)
        show_notice(self._thresholds_notice)

    def __getstate__(self) -> dict[str, Any]:
        """A classifier's runtime cannot be pickled, so its files go in its place."""
        classifier = self.classifier
        files = classifier and packed(classifier, self._downloads)
        return {**vars(self), "classifier": (files, name_of(classifier)) if classifier and files else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if state["classifier"]:
            self.classifier = unpacked(state["classifier"][0], state["classifier"][1], self._downloads)
        else:
            self._load_classifier()

    def __copy__(self) -> "Detector":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def with_options(self, **changes: Any) -> "Detector":
        if not changes:
            return self
        changed = copy.copy(self)
        changed.options = self.options.updated(**changes)
        if (changed.options.classifier, changed.options.detections) != (
            self.options.classifier,
            self.options.detections,
        ):
            if self._is_unnamed:  # which network that means depends on whether there is a classifier
                return Detector(device=self._device, **vars(self._downloads), **vars(changed.options))
            changed._load_classifier()
        changed._prepare()
        return changed

    def with_settings(self, settings: Settings) -> "Detector":
        """The same network and classifier, with another second stage or other thresholds. It serves the package."""
        changed = copy.copy(self)
        changed.settings = changed._own_settings = settings
        changed._prepare()
        return changed

    def save_pretrained(self, folder: PathLike) -> None:
        """Write the model and its card into a folder, without this detector's options. A model there is backed up."""
        from ..loading.saving import save_copy  # the small install lacks what writes the card

        save_copy(self._resolved(), self.settings, Path(folder))

    def push_to_hub(self, repo_id: str, **options: Any) -> str:
        """Upload the same, privately unless `private=False`, and return the commit's address."""
        from ..loading.push import push_files  # the small install lacks the Hub's client, which is slow to import

        source = self._resolved()
        return push_files(lambda folder: source.copy_to(folder, self.settings), self.settings, repo_id, **options)

    def _resolved(self) -> ResolvedModel:
        if not (self._is_unnamed or self._name) or is_onnx(self._name):
            raise BsedError("Only a detector from examples, a folder or the Hub can be saved. Save its model instead.")
        return resolve(self._name, self.options.classifier, self._downloads)

    def __call__(self, inputs: Any, **options: Any) -> Any:
        """Detect events in a path, bytes, a file object, an array, `(rate, array)`, a dict or a `datasets` audio value.

        A list gives a list of results. An iterator, a `Dataset` or one of its columns gives an iterator.
        """
        results = self.with_options(**options).detect(sources_in(inputs))
        return shaped_like(inputs, (or_raise(result).logged().events for result in results))

    def frames(self, audio: Any, **options: Any) -> Frames:
        """The stitched `presence`, `onset` and `offset` (frames × labels), with `labels` and `frame_length`."""
        outputs = self.with_options(**options).analyse(sources_in(audio))
        return shaped_like(audio, (self.stitched(or_raise(parts)) for parts in outputs))

    def embed(self, audio: Any, **options: Any) -> NDArray[np.float32]:
        """The encoder's embedding of each frame, `(num_frames, width)`."""
        outputs = self.with_options(**options).analyse(sources_in(audio), embed=True)
        return shaped_like(audio, (join(or_raise(parts), self.timing.frame_length, "embeddings") for parts in outputs))

    def stream(self, sampling_rate: int | None = None, delay: float = 1.0, **options: Any) -> Stream:
        """Detect events in live audio at `sampling_rate` (by default the model's), at most `delay` seconds late."""
        live = self.with_options(**options, **({"sampling_rate": sampling_rate} if sampling_rate else {}))
        check_number("The delay", delay)
        if live.options.detections:
            raise BsedError("Detections are of recordings, so a stream cannot have them.")
        rate = check_rate(live._reading.sampling_rate, "the stream")
        network = LiveNetwork(live.backend, live.timing, live.decoder, rate, delay) if live._needs_network else None
        return Stream(rate, live.options.channel, network, functools.partial(live.steps, delay=delay))

    # The rest serves the package. Each source gives one result, in order: a bad source gives its error, as a value.

    def steps(
        self, buffer: AudioBuffer, delay: float | None = None, source: Any = None, clock: Clock | None = None
    ) -> list[Step]:
        """Those that follow the network, for one recording. A stream says which `delay` it would like."""
        options = self.options
        steps: list[Step] = []
        is_shared = self.unit and self.settings.examples
        classifier = self.classifier.remembering() if self.classifier and is_shared else self.classifier
        if self.classification:
            shape_rate = self.timing.sampling_rate if self.settings.probe else None
            extractor = FeatureExtractor(buffer, self.classifier, self.settings.labels, shape_rate)
            limits = self.choice.limits(self.thresholds | self._taken_over, self.classification.labels)
            steps.append(Classifying(extractor, self.classification, limits))
        if isinstance(self.classifier, DetectionTable) and self.unit:
            grid = self.classifier.grid(source)
            limits = self.choice.limits(self.thresholds, grid.labels)
            timer = ClassifierEvents(grid, boundary_network(), buffer, limits <= 1, self.unit, limits)
            steps.append(TimingRows(timer, dict(zip(grid.labels, limits.tolist(), strict=True)), grid))
        elif classifier and self.unit:
            limits = self._timed_limits
            timer = ClassifierEvents(classifier, boundary_network(), buffer, limits <= 1, self.unit, limits, delay)
            steps.append(TimingLabels(timer, dict(zip(classifier.description.labels, limits.tolist(), strict=True))))
        if self._false_alarms:
            steps.append(Correcting(self._false_alarms, LiveHearing(buffer, classifier), self.thresholds))
        if self._sounds:
            table = ThresholdTable(self.settings, SECOND_STAGE, [s.label for s in self._sounds], self.choice.given)
            hearing = LiveHearing(buffer, classifier)
            steps.append(FindingExamples(self._sounds, hearing, boundary_network(), table, delay))
        if search := self.choice.search_in(source, clock):
            steps.append(Filtering(search))
        if options.merge_gap is not None or options.min_length:
            steps.append(Joining(options.merge_gap, options.min_length or 0))
        if options.measurements:
            steps.append(Measuring(buffer, LONGEST_WINDOW if self.unit else self.timing.frame_length, options.measure))
        return steps

    @property
    def further_keys(self) -> list[str]:
        """What events have besides their label, times and score."""
        of_classifier = {"whole": ["parts", "classifier_score"], "part": ["classifier_score"], None: []}[self.unit]
        return [*self.options.measurements, *of_classifier]

    def detect(
        self,
        sources: Iterable[Any],
        keep_parts: bool = False,
        read_ahead: bool = False,
        on_part: Callable[[Part], None] | None = None,
        clock: Clock | None = None,
    ) -> Iterator[Result | AudioError]:
        """Each source's events. Without `keep_parts`, memory does not grow with a recording's length.

        `on_part` sees the network's outputs as they come. `clock` finds the dates that a place needs.
        """
        bound = copy.copy(self)
        if isinstance(self.classifier, DetectionTable):
            bound.classifier, sources = self.classifier.for_sources(sources)
        reader = Reader(
            self.settings,
            self._reading,
            lambda buffer, source: bound.steps(buffer, None, source, clock),
            max(self.sampling_rate, self._examples_rate) / 2,
        )
        network = self.backend.run if self._needs_network or keep_parts else None
        for recording, parts in reader.run(network, sources, self._batch_size, read_ahead):
            yield recording.result(parts, self.decoder, keep_parts, on_part)

    def analyse(self, sources: Iterable[Any], embed: bool = False) -> Iterator[list[Part] | AudioError]:
        """All the network's outputs, or its embeddings, for each source."""
        reader = Reader(self.settings, self._reading, lambda buffer, source: [])
        for recording, parts in reader.run(
            self.backend.embed if embed else self.backend.run, sources, self._batch_size
        ):
            try:
                outputs: list[Part] | AudioError = list(parts)
            except AudioError as error:
                outputs = error
            for warning in recording.warnings:
                logger.warning("%s", warning)
            yield outputs

    def decode(self, parts: Iterable[Part]) -> list[dict[str, Any]]:
        """One recording's events from the network's outputs. Steps that read the audio need `detect`."""
        assert not (self.has_second_stage or self.options.measurements)
        buffer = AudioBuffer()
        return events_of(parts, self.decoder, self.steps(buffer), buffer)

    def stitched(self, parts: Sequence[Part]) -> Frames:
        length = self.timing.frame_length
        presence, onset, offset = (join(parts, length, name) for name in Frames._fields[:3])
        return Frames(presence, onset, offset, self.settings.labels, length)

    @property
    def _batch_size(self) -> int:
        return self.options.batch_size or self.backend.batch_size

    @property
    def sampling_rate(self) -> int:
        """That of bare arrays, unless an option says otherwise: the network's, or a lower one of a classifier alone."""
        if self.classifier and not self._needs_network:
            return min(self.timing.sampling_rate, self.classifier.description.sampling_rate)
        return self.timing.sampling_rate

    @property
    def _reading(self) -> Options:
        return (
            self.options
            if self.options.sampling_rate is not None
            else replace(self.options, sampling_rate=self.sampling_rate)
        )

    @property
    def _thresholds_notice(self) -> str | None:
        stage = self.settings.second_stage
        return _OLDER_THRESHOLDS if stage and stage.has_older_thresholds else None

    @property
    def notice(self) -> str | None:
        """The terms of both stages."""
        terms = self.classifier.description.terms if self.classifier else None
        return " ".join(filter(None, [self.settings.notice, terms, self._thresholds_notice])) or None

    @property
    def highest_rate(self) -> int:
        """At which either stage hears."""
        of_classifier = self.classifier.description.sampling_rate if self.classifier else 0
        return max(self.timing.sampling_rate, of_classifier, self._examples_rate)

    @property
    def _examples_rate(self) -> int:
        return max((sound.sampling_rate for sound in self._sounds), default=0)

    def model_identity(self) -> str:
        """Changes when the model or its classifier does, but for the saved thresholds."""
        settings = self.settings.model_dump(exclude={"thresholds", "second_stage", "notice", "card", "format_version"})
        timed = (self.unit or self.settings.examples) and (self.unit, content_of(BOUNDARY_GRAPH))
        classifier = self.classifier and self.classifier.identity
        learned = (self.settings.probe, self.settings.examples) if self.settings.examples else self.settings.probe
        return digest(self.backend.identity(), settings, learned, classifier, timed)

    def identity(self, with_tables: bool = True) -> str:
        """Changes with anything but the audio that changes the events. The tables are those that `told_of` reads."""
        resolved = ("threshold", "labels", "species_list", "classifier", "batch_size", "sites", "detections")
        options = {name: value for name, value in vars(self.options).items() if name not in resolved}
        options["sites"] = self.choice.places and with_tables and self.choice.places.identity
        if self.options.detections and not with_tables:  # a further table may bring further labels
            usual = statistics.mode(self.thresholds.values())
            others = {label: value for label, value in self.thresholds.items() if value != usual}
            species = self.options.species_list
            species = content_of(Path(species)) if isinstance(species, str | os.PathLike) else species
            return digest(content_of(BOUNDARY_GRAPH), usual, others, self.options.labels, species, options)
        return digest(
            self.model_identity(), self.decoder.identity(), self.thresholds, self.wanted, self.choice.sought, options
        )

    def told_of(self, path: PathLike) -> str:
        """Changes with what the sites and the detections say of one recording."""
        try:
            place = self.choice.place_of(path)
            grid = self.classifier.grid(path) if isinstance(self.classifier, DetectionTable) else None
        except AudioError:
            return ""
        return digest(place, grid and grid.identity)
