"""Which of a model's labels are reported, and from which scores on."""

import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..audio.clock import Clock
from ..audio.sources import source_name
from ..classifiers.classification import reported_labels
from ..classifiers.names import names_of
from ..classifiers.places import Places
from ..classifiers.protocol import Classifier
from ..classifiers.ranges import RangeFilter
from ..core.addresses import Address
from ..core.errors import AudioError, BsedError, some
from ..core.paths import PathLike, nested_path
from ..core.places import LabelSearch, PlaceAndWeek
from ..core.settings import Settings
from ..storage.downloads import Downloads
from .options import Options

logger = logging.getLogger(__name__)


class LabelChoice:
    """A model knows `labels`. Those that can occur are `sought`, and of these the user has `wanted` some.

    `given` are the user's thresholds. With `places`, fewer are sought in each recording, as `search_in` tells.
    """

    def __init__(
        self, settings: Settings, classifier: Classifier | None, options: Options, downloads: Downloads = Downloads()
    ) -> None:
        self._settings = settings
        known = classifier.description.labels if classifier else []
        self.labels = reported_labels(settings, known) if settings.second_stage else settings.labels
        if not self.labels:
            raise BsedError("This classifier has embeddings but no labels. Give it yours with `hf-bsed train`.")
        asked = [options.labels] if isinstance(options.labels, str) else options.labels
        meanings = {name: self._resolve(name) for name in asked or ()}
        named = {label for labels in meanings.values() for label in labels}
        own = set(settings.probe.labels if settings.probe and settings.probe.keeps_others else ())
        own |= set(() if settings.has_only_examples else settings.example_labels)
        if options.species_list is not None:
            if not settings.second_stage:
                raise BsedError("A species list limits a classifier's labels, and there is none. Try --model birdnet.")
            possible = own.union(names_of(self.labels).listed(options.species_list))
        else:
            non_events = classifier.description.non_events if classifier and settings.times_classifier else ()
            possible = set(self.labels).difference(non_events) | own | named
        self.sought = [label for label in self.labels if label in possible]
        if unsought := [name for name, labels in meanings.items() if possible.isdisjoint(labels)]:
            raise BsedError(f"The species list lacks {some(unsought)}, so nothing would be found. Add it to the list.")
        self.wanted = self.sought if asked is None else [label for label in self.sought if label in named]
        self.given = self._given(options.threshold)
        self.places = Places.given(options.lat, options.lon, options.week, options.sites)
        if self.places:
            if not classifier:
                raise BsedError("A place limits a classifier's labels, and there is none. Try --model birdnet.")
            learned = {*(settings.probe.labels if settings.probe else ()), *settings.example_labels}
            self._ranges = RangeFilter([label for label in self.wanted if label not in learned], downloads)
            self._sought_at: dict[PlaceAndWeek, frozenset[str]] = {}
            self._has_warned = False

    @property
    def unfiltered(self) -> list[str]:
        """Of the wanted labels, those that are sought at any place."""
        return [label for label in self.wanted if not self.places or label not in self._ranges.judged]

    def search_in(self, source: Any, clock: Clock | None = None) -> LabelSearch | None:
        """What is sought in a recording, by its folder and its date; `None` without places."""
        if not self.places:
            return None
        name = source_name(source, "")
        is_file = isinstance(name, Address) or os.path.isfile(name)
        try:
            start = (clock or Clock()).start(name, is_file) if name else None
        except AudioError:
            start = None
        return self.search_at(self.places.of(nested_path(name) if is_file else name or "the audio", start))

    def place_of(self, path: PathLike) -> PlaceAndWeek | None:
        """As far as it follows from the folder alone, without a date."""
        return self.places.of(nested_path(path), None) if self.places else None

    def search_at(self, place: PlaceAndWeek) -> LabelSearch:
        if place not in self._sought_at:
            self._sought_at[place] = frozenset(self.wanted) - self._ranges.unexpected(place)
            if not (self._sought_at[place] or self._has_warned):
                self._has_warned = True
                logger.warning(
                    "%s: not expected at a place and week that you gave, so nothing is sought there.", some(self.wanted)
                )
        return LabelSearch(place, self._sought_at[place])

    def _resolve(self, name: str) -> list[str]:
        """The labels that a user means. A card may say which model has one that this one lacks."""
        names = names_of(self.labels)
        if (elsewhere := (self._settings.card or {}).get("labels_elsewhere", {}).get(name)) and not names.find(name):
            raise BsedError(f"This model does not have the label {name!r}. The model {elsewhere} has it.")
        return names.resolve([name])

    def _given(self, threshold: float | Mapping[str, float] | None) -> dict[str, float]:
        if not isinstance(threshold, Mapping):
            return {} if threshold is None else dict.fromkeys(self.labels, threshold)
        known = set(self.labels)
        pairs = (([name] if name in known else self._resolve(name), value) for name, value in threshold.items())
        return {label: value for labels, value in pairs for label in labels}

    def limits(self, thresholds: Mapping[str, float], labels: Sequence[str]) -> NDArray[np.float64]:
        """The threshold of each of `labels`; out of reach for those that are not wanted."""
        wanted = set(self.wanted)
        return np.array([thresholds[label] if label in wanted else np.inf for label in labels])
